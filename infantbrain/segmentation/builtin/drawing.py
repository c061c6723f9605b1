"""Drawing the parts at 1 mm. The atlas says where things are, and the network finds their boundaries."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from infantbrain.domain.structures import HINDBRAIN, Part
from infantbrain.geometry.grid import Grid, Volume
from infantbrain.geometry.lattice import evaluator
from infantbrain.geometry.resample import resample
from infantbrain.geometry.separable import dilate, smooth
from infantbrain.geometry.transforms import Affine, BSpline
from infantbrain.progress import Progress
from infantbrain.segmentation.builtin.atlas import builtin_atlas
from infantbrain.segmentation.builtin.coverage import Views
from infantbrain.segmentation.builtin.frame import (
    CAVITIES,
    CEREBRUM,
    LANDMARKS,
    REGIONS,
    centred_grid,
    doubled,
    grouped,
    shrunk,
    shrunk_grid,
)
from infantbrain.segmentation.builtin.locating import Location
from infantbrain.segmentation.builtin.placing import as_scan, bend_atlas

_MARGIN_MM = 6.0
_REACH_VOXELS = 3  # of 2 mm: how far a deep part may lie from where the atlas has it at all


@dataclass(frozen=True, eq=False)
class Drawing:
    """Everything is in the frame."""

    shares: Volume  # of each part in each voxel
    to_atlas: BSpline
    location: Location
    images: Mapping[str, np.ndarray]  # as the network saw them
    covers: Mapping[str, np.ndarray]  # where each of them shows anything
    coverage: Mapping[str, float]  # and what share of the brain that is

    @cached_property
    def coarse(self) -> Volume:
        """The shares on voxels twice as large."""
        return Volume(shrunk(self.shares.values, 2), shrunk_grid(self.shares.grid, 2))


def draw(
    images: Mapping[str, Volume],
    mask: Volume,
    location: Location,
    *,
    trust_mask: bool,
    passes: int,
    progress: Progress,
) -> Drawing:
    """`mask` is where the scan has signal. Unless we `trust_mask`, it may be more than brain.

    The atlas is registered to the locator's regions for the first pass, and to the drawing so far for each
    later one. Every second pass sees the mirror image, so that they err differently. Their mean is kept.
    """
    first, *others = progress.split([1] * passes)
    first.report(0.0, "Segmenting")
    atlas, hindbrain, to_scan = builtin_atlas(), location.has_hindbrain, location.to_frame.inverse()
    grid, expected = _grid_around(location), atlas.expected(hindbrain=hindbrain)
    half = shrunk_grid(grid, 2)
    shown, values = _framed(images, mask, grid, to_scan)
    if not trust_mask:
        near = Volume(smooth(location.brain.values, 0.9), location.regions.grid)
        shown &= evaluator(near.grid, grid, cubic=False)(near.values) > 0.16

    to_atlas = bend_atlas(
        location.guide, atlas.guide(REGIONS[CAVITIES:], hindbrain=hindbrain), progress=Progress()
    )
    tissue = evaluator(location.regions.grid, grid, cubic=False)(
        location.regions.values[CEREBRUM:].sum(axis=0)
    )
    views = Views(values, shown, tissue)
    seen = resample(Volume(location.seen, location.regions.grid), half, interpolation="nearest")
    priors = _priors(expected, half, to_atlas)
    shares = views.drawn(priors, mirrored=False, progress=first)
    for number, part in enumerate(others, 1):
        drawn = as_scan(Volume(grouped(shrunk(shares, 2), LANDMARKS) / number, half), seen)
        if drawn.mask.any():
            to_atlas = bend_atlas(drawn, atlas.guide(LANDMARKS, hindbrain=hindbrain), progress=Progress())
        priors = _priors(expected, half, to_atlas)
        shares += views.drawn(priors, mirrored=number % 2 == 1, progress=part)
    _confine(shares, priors, hindbrain)
    shares *= views.shown / np.maximum(shares.sum(axis=0), np.float32(1e-12))
    shares[Part.BACKGROUND] += ~views.shown
    return Drawing(Volume(shares, grid), to_atlas, location, values, views.covers, views.coverage)


def _grid_around(location: Location) -> Grid:
    points = location.regions.grid.points_in(location.brain.values > 0.3)
    low, high = points.min(axis=0), points.max(axis=0)
    return centred_grid(np.ceil((high - low + 2 * _MARGIN_MM) / 4) * 4, 1.0, (low + high) / 2)


def _framed(
    images: Mapping[str, Volume], mask: Volume, grid: Grid, to_scan: Affine
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Where the scan shows anything, and its images. The zeros around a brain do not dim its edge."""
    voxel, values = to_scan.volume_ratio ** (1 / 3), {}

    def on_grid(volume: Volume) -> np.ndarray:
        sigmas = 0.45 * np.sqrt(np.maximum((voxel / volume.grid.spacing) ** 2 - 1.5, 0))
        if sigmas.any():
            volume = Volume(smooth(volume.values, sigmas), volume.grid)
        return resample(volume, grid, to_scan, interpolation="cubic")

    filled = on_grid(mask)
    for modality, image in images.items():
        if image.grid.matches(mask.grid):
            values[modality] = on_grid(Volume(image.values * mask.values, image.grid)) / np.maximum(
                filled, 0.5
            )
        else:
            values[modality] = on_grid(image)
    return filled > 0.5, values


def _priors(expected: Volume, grid: Grid, to_atlas: BSpline) -> np.ndarray:
    priors = resample(expected, grid, to_atlas)
    priors[Part.BACKGROUND] = np.clip(1 - priors[1:].sum(axis=0), 0, 1)
    return priors


def _confine(shares: np.ndarray, priors: np.ndarray, hindbrain: bool) -> None:
    """The network sees only its neighbourhood, so it may take a far spot for a deep part. That is undone."""
    shares[Part.OUTER_CSF] += np.float32(1e-6)
    for part in range(Part.THALAMUS, len(Part)):
        possible = dilate(priors[part] > 0.02, _REACH_VOXELS) & (hindbrain or part not in HINDBRAIN)
        shares[part] *= doubled(possible)
