"""How near the hot kernels and the network come to one core's limits of arithmetic and memory bandwidth."""

import os
import timeit
from collections.abc import Callable
from typing import Any
from unittest.mock import patch

import numpy as np
import onnx

from benchmarks.bench import Bench
from infantbrain.domain.structures import Part
from infantbrain.geometry.grid import Grid
from infantbrain.geometry.lattice import evaluator, lattice_over
from infantbrain.geometry.separable import smooth
from infantbrain.geometry.transforms import Affine
from infantbrain.progress import Progress
from infantbrain.registration.masked_image import MaskedImage
from infantbrain.registration.metrics import LocalCorrelation
from infantbrain.registration.pyramid import Pair
from infantbrain.registration.warp import Warp
from infantbrain.segmentation.builtin.features import condition
from infantbrain.segmentation.builtin.files import read_shipped
from infantbrain.segmentation.builtin.networks import Drawer

_SIDE = 160
_VOXELS_PER_WEIGHT = {"encoders.0": 1, "decoders.0": 1, "head": 1}
_VOXELS_PER_WEIGHT |= dict.fromkeys(("encoders.2", "shrinkers.1", "expanders.1"), 64)  # the rest have 8


@patch.dict(os.environ, INFANTBRAIN_THREADS="1")
def one_core(bench: Bench) -> None:
    """Bytes are the least that must be read and written. Run it with OPENBLAS_NUM_THREADS=1."""
    random, grid = np.random.default_rng(0), Grid.of([_SIDE] * 3, 1.0, (0, 0, 0))
    square, long = random.random((2048, 2048), np.float32), np.ones((2, 1 << 26), np.float32)
    arithmetic = 2 * len(square) ** 3 / _seconds(lambda: square @ square)
    bandwidth = 3 * long[0].nbytes / _seconds(lambda: np.add(long[0], long[1], out=long[0]))
    bench.row("limits", "numpy", {"gflops": round(arithmetic / 1e9), "gb_per_s": round(bandwidth / 1e9)})

    def timed(name: str, work: Callable[[], Any], flops: float, size: float) -> None:
        seconds = _seconds(work)
        shares = {"arithmetic": flops / seconds / arithmetic, "bandwidth": size / seconds / bandwidth}
        bench.row(name, "percent of limit", {key: round(100 * share) for key, share in shares.items()})

    scan = MaskedImage(smooth(random.random((1, *grid.shape)), 1.0), np.ones(grid.shape, bool), grid)
    level = Pair(scan, scan, Affine()).level(1.0)
    voxels, warp, metric = level.voxels, Warp(level), LocalCorrelation(level)
    field, lattice = np.zeros((3, *level.grid.shape), np.float32), lattice_over(level.grid, 2.5)
    spline, nodes = evaluator(lattice, level.grid, cubic=True), np.ones((3, *lattice.shape), np.float32)
    # The operations and the floats for each voxel are counted from the kernels' source.
    timed("warping", lambda: warp(field), 95 * voxels, 4 * 9 * voxels)
    timed("local correlation", lambda: metric.cost(warp.warped), 24 * voxels, 4 * 5 * voxels)
    timed("B-spline", lambda: spline(nodes, field), 3 * 12 * field[0].size, field.nbytes)
    timed("smoothing", lambda: smooth(warp.slopes, 1.5, field[None]), 66 * field.size, 2 * field.nbytes)

    drawer, images = Drawer(condition(["t1w"])), random.random((5, 128, 128, 128), np.float32)
    priors = np.full((len(Part), 64, 64, 64), 0.05, np.float32)
    layers = onnx.load_from_string(read_shipped("drawer.onnx")).graph.initializer
    products = sum(
        count / next((n for start, n in _VOXELS_PER_WEIGHT.items() if name.startswith(start)), 8)
        for name, count in ((each.name.removeprefix("network."), np.prod(each.dims)) for each in layers)
        if name.endswith(".weight")
    )
    size = images.nbytes + 9 * priors.nbytes
    timed("drawing network", lambda: drawer(images, priors, Progress()), 2 * products * images[0].size, size)


def _seconds(work: Callable[[], Any]) -> float:
    return min(timeit.repeat(work, number=1, repeat=3))
