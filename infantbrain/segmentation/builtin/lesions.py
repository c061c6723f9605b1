"""A part of a brain that fits no tissue, such as a clot or a cyst. The network gives it a label all the same."""

import numpy as np
from scipy import ndimage

from infantbrain.domain.structures import Part
from infantbrain.geometry.grid import Grid, Volume
from infantbrain.geometry.resample import resample
from infantbrain.geometry.separable import smooth
from infantbrain.geometry.transforms import Affine
from infantbrain.segmentation.builtin.atlas import builtin_atlas
from infantbrain.segmentation.builtin.drawing import Drawing
from infantbrain.segmentation.builtin.frame import shrunk, shrunk_grid

_MIRROR = Affine.of(np.diag([-1.0, 1.0, 1.0]))
_BALL = np.square(np.indices((3, 3, 3)) - 1).sum(axis=0) < 3  # in voxels of 2 mm, as all here
# Logarithms of how far a place lies on myelin's side of the usual tissue, and of the other hemisphere.
_BEYOND_ANY, _BEYOND_MOST, _BEYOND_MIRROR = {"t1w": 0.45, "t2w": 0.7}, 0.22, 0.17
_OF_A_VENTRICLE = 0.1  # the share of the atlas's ventricles that fluid must cover to be one


def foreign_part(drawing: Drawing) -> tuple[float, str]:
    """The millilitres of the largest, and where it lies."""
    grid = shrunk_grid(drawing.shares.grid, 2)
    shares = shrunk(drawing.shares.values, 2)
    inside = ndimage.binary_erosion(ndimage.binary_fill_holes(shares[Part.BACKGROUND] < 0.5), iterations=2)
    found = _stray_fluid(shares, grid) & inside
    for modality, image in drawing.images.items():
        shown = inside & (shrunk(drawing.covers[modality], 2) == 1)
        tissue = shown & (shares[Part.CORTEX :].sum(axis=0) > 0.9)
        if np.count_nonzero(tissue) > 1000:
            found |= _denser_than_tissue(Volume(shrunk(image, 2), grid), modality, tissue, shown)
    pieces, count = ndimage.label(found)
    if not count:
        return 0.0, ""
    points = grid.points_in(pieces == 1 + np.bincount(pieces.ravel())[1:].argmax())
    x, y, _ = points.mean(axis=0)
    side = "middle" if abs(x) < 6 else "left" if x > 0 else "right"
    place = side if abs(y) < 20 else f"{side} {'back' if y > 0 else 'front'}"
    return len(points) * grid.voxel_volume / drawing.location.to_frame.volume_ratio / 1000, place


def _denser_than_tissue(image: Volume, modality: str, tissue: np.ndarray, shown: np.ndarray) -> np.ndarray:
    """Brighter on T1w or darker on T2w than any tissue, or than all that lies opposite it, as blood is."""
    logs = np.log(np.maximum(image.values, 0.05 * np.mean(image.values[tissue]) + 1e-9))
    excess = (logs - _level(logs, tissue)) * (1 if modality == "t1w" else -1) * shown
    around = ndimage.maximum_filter(smooth(excess, 0.8), 7)
    opposite = resample(Volume(around, image.grid), image.grid, _MIRROR)
    limit = np.clip(opposite + _BEYOND_MIRROR, _BEYOND_MOST, _BEYOND_ANY[modality])
    return ndimage.binary_opening(excess > limit, _BALL)


def _level(logs: np.ndarray, tissue: np.ndarray) -> np.ndarray:
    """A quadratic through the tissue's intensities, which follows a bias field but no lesion."""
    z, y, x = np.indices(logs.shape, np.float32) / np.float32(max(logs.shape))
    terms = np.array([np.ones_like(x), x, y, z, x * x, y * y, z * z, x * y, x * z, y * z])
    known, values = terms[:, tissue][:, ::7].T.astype(float), logs[tissue][::7]
    kept = np.ones(len(values), bool)
    for _ in range(3):
        weights = np.linalg.lstsq(known[kept], values[kept])[0]
        errors = np.abs(known @ weights - values)
        kept = errors <= 3.5 * np.median(errors)
    return np.tensordot(weights.astype(np.float32), terms, 1)


def _stray_fluid(shares: np.ndarray, grid: Grid) -> np.ndarray:
    """Thick pools where the atlas has the cerebrum's white or deep grey matter, and that are no ventricle."""
    expected = resample(builtin_atlas().priors, grid)
    fluid = shares[: Part.CORTEX].sum(axis=0) * (shares[Part.BACKGROUND] < 0.5) > 0.7
    cores, count = ndimage.label(ndimage.binary_erosion(fluid, _BALL))
    stray = np.zeros(grid.shape, bool)
    ventricles, deep = expected[Part.VENTRICLES], expected[Part.WHITE_MATTER : Part.HIPPOCAMPUS].sum(axis=0)
    for number in np.flatnonzero(np.bincount(cores.ravel(), minlength=count + 1)[1:] > 8) + 1:
        pool = ndimage.binary_dilation(cores == number, _BALL)
        if deep[pool].mean() > 0.45 and ventricles[pool].sum() < _OF_A_VENTRICLE * ventricles.sum():
            stray |= pool
    return stray
