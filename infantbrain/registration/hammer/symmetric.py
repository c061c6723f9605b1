"""Hierarchical symmetric HAMMER (Dong 2017, section 2.3.2). The scans' channels are tissue shares."""

import numpy as np

from infantbrain._kernels import kernel, threaded
from infantbrain.geometry.grid import Grid
from infantbrain.geometry.lattice import evaluator, lattice_over
from infantbrain.geometry.transforms import BSpline, Transform
from infantbrain.progress import Progress
from infantbrain.registration.hammer.attributes import attributes, key_points
from infantbrain.registration.hammer.matching import matches
from infantbrain.registration.invertible import unfolded
from infantbrain.registration.level import Level
from infantbrain.registration.measure import Measure
from infantbrain.registration.metrics import SquaredDifferences
from infantbrain.registration.pyramid import Pair, coarse_to_fine
from infantbrain.registration.thin_plate import thin_plate_spline

RADIUS_VOXELS, NODE_VOXELS, MOST_KEY_POINTS = 3.5, 2.5, 40_000
# By level: the share of edge voxels that drive, then their reach and the smoothness of a step, in voxels.
SCHEDULE = ((0.1, 3.8, 3.0), (0.25, 3.2, 2.2), (0.5, 2.5, 1.6), (1.0, 2.3, 1.2), (1.0, 1.8, 1.0))


def register_hammer(
    pair: Pair, voxel_sizes: list[float], *, start: BSpline | None = None, progress: Progress
) -> BSpline:
    """The deformation that precedes the pair's affine transform."""

    def solve(number: int, level: Level, previous: BSpline | None, progress: Progress) -> BSpline:
        lattice = lattice_over(pair.grid(pair.finest_spacing), NODE_VOXELS * level.spacing)
        half = _meet_halfway(level, previous, lattice, pair.fixed.volume, progress)
        whole: Transform = BSpline(-half, lattice).inverse().then(BSpline(half, lattice))
        whole = whole if previous is None else whole.then(previous)
        return unfolded(through_nodes(whole, lattice))

    return coarse_to_fine(
        pair, voxel_sizes, solve, start=start, measure=Measure(SquaredDifferences), progress=progress
    )


def _meet_halfway(
    level: Level, previous: BSpline | None, lattice: Grid, volume: float, progress: Progress
) -> np.ndarray:
    """The control points of h, where x - h(x) in the fixed image matches x + h(x) in the moving one."""
    grid, expand = level.grid, evaluator(lattice, level.grid)
    still = attributes(level.fixed, RADIUS_VOXELS), attributes(level.warped(previous), RADIUS_VOXELS)
    half = np.zeros((3, *lattice.shape), np.float32)
    for number, (share, reach, length) in enumerate(SCHEDULE):
        progress.report(number / len(SCHEDULE))
        field = expand(half)
        fixed, moving = (
            _pulled(each, field, sign / level.spacing) for each, sign in zip(still, (-1, 1), strict=True)
        )
        places, steps, weights = [], [], []
        for source, target, sign in ((fixed, moving, 1), (moving, fixed, -1)):
            keys = key_points(source, share, MOST_KEY_POINTS)
            step, weight = matches(source, target, keys, reach)
            places.append(grid.points_at(keys[:, ::-1] + step / 2))
            steps.append(sign * level.spacing * step / 2)
            weights.append(weight)
        at, by, trust = (np.concatenate(each) for each in (places, steps, weights))
        half += thin_plate_spline(
            at, by, trust, lattice, length_mm=length * level.spacing, volume=volume, iterations=8
        ).vectors
    return half


def through_nodes(transform: Transform, lattice: Grid) -> BSpline:
    """The outermost nodes lie beyond a spline's reach on this lattice, so they repeat their neighbours."""
    inner = transform.displacements(lattice.window([2, 2, 2], lattice.size - 4))
    return BSpline.through(np.pad(inner, [(0, 0)] + [(2, 2)] * 3, mode="edge"), lattice)


def _pulled(vectors: np.ndarray, field: np.ndarray, per_mm: float) -> np.ndarray:
    out = np.empty_like(vectors)
    threaded(_pull, len(out), vectors.view(np.uint64), field, np.float32(per_mm), out.view(np.uint64))
    return out


@kernel
def _pull(
    start: int, stop: int, words: np.ndarray, field: np.ndarray, per_mm: np.float32, out: np.ndarray
) -> None:
    nz, ny, nx, count = words.shape
    for z in range(start, stop):
        for y in range(ny):
            for x in range(nx):
                i = min(max(int(x + 0.5 + per_mm * field[0, z, y, x]), 0), nx - 1)
                j = min(max(int(y + 0.5 + per_mm * field[1, z, y, x]), 0), ny - 1)
                k = min(max(int(z + 0.5 + per_mm * field[2, z, y, x]), 0), nz - 1)
                for n in range(count):
                    out[z, y, x, n] = words[k, j, i, n]
