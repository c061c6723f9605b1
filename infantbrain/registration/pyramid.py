"""The two scans at each resolution, and the coarse-to-fine driver of the deformable engines."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from infantbrain.geometry.grid import Grid, Volume
from infantbrain.geometry.resample import resample
from infantbrain.geometry.separable import blurred, dilate
from infantbrain.geometry.transforms import Affine, Transform
from infantbrain.progress import Progress
from infantbrain.registration.level import Level
from infantbrain.registration.masked_image import MaskedImage
from infantbrain.registration.measure import Measure
from infantbrain.registration.metrics import MutualInformation

Estimate = TypeVar("Estimate", bound=Transform)

_MOST_BRAIN_VOXELS = 1_500_000
_MARGIN_VOXELS = 4
_OUTLINE_VOXELS = 2
_SAMPLED_VARIANCE = 0.215  # of a Gaussian of half a voxel, once it is sampled


@dataclass(frozen=True, eq=False)
class Pair:
    fixed: MaskedImage
    moving: MaskedImage
    affine: Affine
    least_spacing: float = 0.0  # for a quick draft
    even_blur: bool = True  # whether to blur the fixed image until it matches the moving one

    @property
    def finest_spacing(self) -> float:
        """The fixed scan's smallest voxel size, enlarged if the brain would have over 1.5 million voxels."""
        affordable = (self.fixed.volume / _MOST_BRAIN_VOXELS) ** (1 / 3)
        return max(float(self.fixed.grid.spacing.min()), affordable, self.least_spacing)

    @property
    def coarse_spacings(self) -> list[float]:
        """Four times and twice the finest spacing, as far as those are under 7 mm."""
        return [self.finest_spacing * step for step in (4, 2) if self.finest_spacing * step < 7]

    def grid(self, spacing: float) -> Grid:
        """An isotropic grid along L, P and S around the fixed brain, on that scan's voxels if possible."""
        anchor = self.fixed.points[0]
        extent = self.fixed.extent
        low = np.floor((extent[0] - anchor) / spacing + 1e-3) - _MARGIN_VOXELS
        high = np.ceil((extent[1] - anchor) / spacing - 1e-3) + _MARGIN_VOXELS
        size = (high - low + 2) // 2 * 2  # even, for the blocks of local correlation
        return Grid.of(size, spacing, anchor + low * spacing)

    def level(self, spacing: float) -> Level:
        grid, scale = self.grid(spacing), abs(self.affine.volume_ratio) ** (1 / 3)
        sigma = 0.5 * spacing
        fixed = resample(blurred(self.fixed.stack, self._fixed_sigma(grid, scale), spacing), grid)
        region = resample(Volume(self.fixed.mask, self.fixed.grid), grid, interpolation="nearest")
        if self.fixed.stripped:
            region = dilate(region, _OUTLINE_VOXELS)
        moving = blurred(self.moving.stack, sigma * scale, spacing * scale / 2)
        return Level(grid, fixed * region, region, moving, self.affine)

    def _fixed_sigma(self, grid: Grid, scale: float) -> float:
        """The blur in mm that makes the fixed image as smooth as the moving one is after interpolation.

        Blur shrinks whatever is convex, so any difference would pass for a loss of white matter.
        """
        spacing, own = float(grid.spacing[0]), self.fixed.grid
        if not self.even_blur or spacing > 1.4 * own.spacing.min():
            return 0.5 * spacing
        offsets = own.indices_at(grid.points_of(np.arange(0, np.prod(grid.shape), 1009))) % 1
        ours = np.mean((1 / 12 + offsets * (1 - offsets)) * own.spacing**2)
        theirs = (1 / 12 + 1 / 6) * np.mean((self.moving.grid.spacing / scale) ** 2)
        return spacing * float(np.sqrt(np.clip(_SAMPLED_VARIANCE + (theirs - ours) / spacing**2, 0.2, 1.0)))


def working_grid(scan: MaskedImage, margin: int = _MARGIN_VOXELS) -> Grid:
    """The finest level's grid, with at least `margin` voxels around the brain."""
    itself = Pair(scan, scan, Affine())
    grid, more = itself.grid(itself.finest_spacing), max(margin - _MARGIN_VOXELS, 0)
    return grid.window([-more] * 3, grid.size + 2 * more)


def coarse_to_fine(
    pair: Pair,
    spacings: Sequence[float],
    solve: Callable[[int, Level, Estimate | None, Progress], Estimate],
    *,
    start: Estimate | None = None,
    measure: Measure,
    progress: Progress,
) -> Estimate:
    """Call `solve(number, level, estimate so far, progress)` at each voxel size in turn.

    An estimate is the deformation of fixed space that precedes the pair's affine transform.
    """
    if measure.metric is MutualInformation:  # it loses more by blur than it gains by evenness
        pair = replace(pair, even_blur=False)
    estimate = start
    parts = progress.split([spacing**-2 for spacing in spacings])
    for number, (spacing, part) in enumerate(zip(spacings, parts, strict=True)):
        part.report(0.0, f"Deformable registration at {spacing:.2g} mm")
        estimate = solve(number, measure.prepare(pair.level(spacing), estimate), estimate, part)
    assert estimate is not None
    return estimate
