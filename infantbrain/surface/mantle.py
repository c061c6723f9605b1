"""One hemisphere's white matter and cortex, as the two maps of shares that its surfaces are fitted to."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import polar

from infantbrain.domain.structures import OUTER_CSF, PAIRED, Part
from infantbrain.domain.tissues import GM, WM
from infantbrain.geometry.grid import Grid, Volume, bounding_box
from infantbrain.geometry.resample import resample
from infantbrain.geometry.separable import dilate, smooth
from infantbrain.geometry.transforms import Affine
from infantbrain.segmentation.tissues import Tissues

SIDES = ("L", "R")

# The white surface encloses these. Where it runs over them, it is the medial wall.
_DEEP = (
    *(Part.VENTRICLES, Part.THALAMUS, Part.CAUDATE, Part.PUTAMEN, Part.PALLIDUM, Part.ACCUMBENS),
    *(Part.HIPPOCAMPUS, Part.AMYGDALA, Part.VENTRAL_DIENCEPHALON),
)
_VOXEL_IN_FRAME_MM, _MARGIN_VOXELS = 1.0, 4
_STEP, _STEP_BLUR_VOXELS = 0.97, 0.47


@dataclass(frozen=True, eq=False)
class Mantle:
    inner: Volume  # the share of white matter and all that it encloses
    outer: Volume  # the same with the cortex
    deep: Volume  # the share of the deep structures
    grid: Grid  # of cubes, on which the mesh is made


def has_mantle(structures: np.ndarray, side: str) -> bool:
    return all(
        (structures == PAIRED[part][SIDES.index(side)]).any() for part in (Part.WHITE_MATTER, Part.CORTEX)
    )


def mantle_of(tissues: Tissues, structures: np.ndarray, to_frame: Affine, side: str) -> Mantle:
    """The grid follows the brain's pose and size, so that every scan gets about as many vertices."""
    codes = {part: left if side == "L" else right for part, (left, right, _, _) in PAIRED.items()}
    kinds = np.zeros(256, np.uint8)
    kinds[[0, OUTER_CSF]], kinds[codes[Part.CORTEX]], kinds[codes[Part.WHITE_MATTER]] = 1, 2, 3
    kinds[[codes[part] for part in _DEEP]] = 4
    box = bounding_box(kinds[structures] > 1, 2)
    labels = Volume(kinds[structures[box]], Volume(structures, tissues.grid).cropped(box).grid).padded(3)
    white, grey = (np.pad(tissues.share(code)[box], 3) for code in (WM, GM))
    fluid, cortex, is_white, deep = (labels.values == kind for kind in (1, 2, 3, 4))
    own = cortex | is_white | (fluid & dilate(cortex | is_white, 1))
    # Grey matter or fluid in a voxel of white matter beside a deep structure is part of that structure.
    enclosed = deep | (is_white & dilate(deep, 1) & ~dilate(cortex, 1))
    inner = np.where(enclosed, 1, np.where(is_white, np.maximum(white, 0.51), white * own)).astype(np.float32)
    outer = np.maximum(inner, (white + grey) * own)
    inner, outer = _without_steps(inner), _without_steps(outer)
    grid = _upright_grid(labels.grid.points_in(labels.values > 1, at_most=200_000), to_frame)
    box_grid = labels.grid
    return Mantle(Volume(inner, box_grid), Volume(outer, box_grid), Volume(deep, box_grid), grid)


def on_cubes(share: Volume, grid: Grid) -> np.ndarray:
    """A share on the mesh's grid. Much finer voxels are averaged."""
    sigmas = 0.3 * np.sqrt(np.maximum((grid.spacing[0] / share.grid.spacing) ** 2 - 2, 0))
    blurred = Volume(smooth(share.values, sigmas), share.grid) if sigmas.any() else share
    return resample(blurred, grid, interpolation="cubic")


def _without_steps(share: np.ndarray) -> np.ndarray:
    """Blurred where it has no partial volumes, as in the user's labels. Their steps would add to the area."""
    steep = np.logical_or.reduce(
        [np.abs(np.diff(share, axis=axis, append=np.float32(0))) > _STEP for axis in range(3)]
    )
    return np.where(dilate(steep, 1), smooth(share, _STEP_BLUR_VOXELS), share)


def _upright_grid(points: np.ndarray, to_frame: Affine) -> Grid:
    spacing = _VOXEL_IN_FRAME_MM / to_frame.volume_ratio ** (1 / 3)
    axes = polar(to_frame.linear)[0].T
    turned = points @ axes
    low, high = turned.min(axis=0) - _MARGIN_VOXELS * spacing, turned.max(axis=0) + _MARGIN_VOXELS * spacing
    return Grid.of(np.ceil((high - low) / spacing) + 1, [spacing] * 3, axes @ low, axes)
