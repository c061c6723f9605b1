"""How well two label maps agree."""

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from infantbrain.domain.tissues import TISSUES
from infantbrain.geometry.grid import Grid, Volume
from infantbrain.geometry.resample import resample
from infantbrain.geometry.transforms import Transform


def dice(one: np.ndarray, other: np.ndarray) -> float:
    """The Dice overlap of two masks. Two empty ones agree."""
    sizes = np.count_nonzero(one) + np.count_nonzero(other)
    return float(2 * np.count_nonzero(one & other) / sizes) if sizes else 1.0


def tissue_dice(one: np.ndarray, other: np.ndarray) -> dict[str, float]:
    scores = {name: dice(one == code, other == code) for name, code in TISSUES.items()}
    return {**scores, "mean": float(np.mean(list(scores.values())))}


def carried_dice(fixed: Volume, moving: Volume, transform: Transform) -> dict[str, float]:
    return tissue_dice(resample(moving, fixed.grid, transform, interpolation="nearest"), fixed.values)


def surface_distance(one: np.ndarray, other: np.ndarray, grid: Grid) -> float:
    """The mean distance in mm from each mask's surface to the other's."""
    here, there = (_faces(mask, grid) for mask in (one, other))
    if not len(here) or not len(there):
        return float("nan")
    return float(np.mean([KDTree(b).query(a)[0].mean() for a, b in ((here, there), (there, here))]))


def distance_to_surface(mask: np.ndarray, grid: Grid) -> np.ndarray:
    """The distance to a mask's surface in mm: positive outside the mask, and negative within."""
    spacing, half = grid.spacing[::-1], grid.spacing.min() / 2
    outside, inside = (ndimage.distance_transform_edt(each, spacing) for each in (~mask, mask))
    return np.where(mask, half - inside, outside - half).astype(np.float32)


def _faces(mask: np.ndarray, grid: Grid) -> np.ndarray:
    """The centres of the faces between voxels in the mask and voxels outside it."""
    found = [np.argwhere(np.diff(mask, axis=axis)) + np.eye(3)[axis] / 2 for axis in range(3)]
    return grid.points_at(np.concatenate(found)[:, ::-1])
