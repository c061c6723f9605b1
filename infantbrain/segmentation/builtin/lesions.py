"""A part of a brain that fits no tissue, such as a clot or a cyst. The network labels it all the same."""

import numpy as np
from scipy import ndimage

from infantbrain.domain.structures import Part
from infantbrain.geometry.grid import Grid, Volume
from infantbrain.geometry.masks import filled
from infantbrain.geometry.resample import resample
from infantbrain.geometry.separable import dilate, smooth
from infantbrain.geometry.transforms import Affine
from infantbrain.segmentation.builtin.atlas import builtin_atlas
from infantbrain.segmentation.builtin.drawing import Drawing
from infantbrain.segmentation.builtin.frame import shrunk

_MIRROR = Affine.of(np.diag([-1.0, 1.0, 1.0]))
_BALL = np.square(np.indices((3, 3, 3)) - 1).sum(axis=0) < 3  # in voxels of 2 mm, as all here
# Logarithms of how far a place lies on myelin's side of the usual tissue, and of the other hemisphere.
_BEYOND_ANY, _BEYOND_MOST, _BEYOND_MIRROR = {"t1w": 0.45, "t2w": 0.7}, 0.22, 0.17
_OF_A_VENTRICLE = 0.1  # the overlap with the atlas's ventricles that makes fluid one of them


def foreign_part(drawing: Drawing) -> tuple[float, str]:
    """The millilitres of the largest, and where it lies."""
    shares, grid = drawing.coarse.values, drawing.coarse.grid
    inside = ~dilate(~filled(shares[Part.BACKGROUND] < 0.5), 1)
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
    z, y, x = np.ix_(*(np.arange(count, dtype=np.float32) / max(logs.shape) for count in logs.shape))
    terms = np.broadcast_arrays(np.float32(1), x, y, z, x * x, y * y, z * z, x * y, x * z, y * z)
    some = tuple(each[::17] for each in np.nonzero(tissue))
    known, values = np.column_stack([each[some] for each in terms]).astype(float), logs[some]
    kept = np.ones(len(values), bool)
    for _ in range(3):
        weights = np.linalg.lstsq(known[kept], values[kept])[0]
        errors = np.abs(known @ weights - values)
        kept = errors <= 3.5 * np.median(errors)
    return np.asarray(sum(float(weight) * term for weight, term in zip(weights, terms, strict=True)))


def _stray_fluid(shares: np.ndarray, grid: Grid) -> np.ndarray:
    """Thick pools where the atlas has the cerebrum's white or deep grey matter, and that are no ventricle."""
    atlas = builtin_atlas().priors
    expected = atlas.values[Part.VENTRICLES], atlas.values[Part.WHITE_MATTER : Part.HIPPOCAMPUS].sum(axis=0)
    ventricles, deep = resample(Volume(np.array(expected), atlas.grid), grid)
    fluid = shares[Part.OUTER_CSF] + shares[Part.VENTRICLES] > 0.7
    cores, count = ndimage.label(ndimage.binary_erosion(fluid, _BALL))
    stray = np.zeros(grid.shape, bool)
    for number in np.flatnonzero(np.bincount(cores.ravel(), minlength=count + 1)[1:] > 8) + 1:
        pool = dilate(cores == number, 1) & fluid
        shared = ventricles[pool].sum() / min(np.count_nonzero(pool), ventricles.sum())
        if deep[pool].mean() > 0.45 and shared < _OF_A_VENTRICLE:
            stray |= pool
    return stray
