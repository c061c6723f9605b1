"""From the displacement forest's votes to a deformation that can be inverted (section 2.B.1)."""

import numpy as np

from infantbrain.geometry.grid import Grid, Volume
from infantbrain.geometry.lattice import lattice_over
from infantbrain.geometry.separable import dilate
from infantbrain.geometry.transforms import BSpline
from infantbrain.registration.invertible import unfolded
from infantbrain.registration.thin_plate import thin_plate_spline

JACOBIAN_BOUNDS = 0.3, 3.0

_ROUNDS, _STIFFER = 12, 1.2
_FEWEST = 0.5  # the share of the control points below which no more are dropped


def bounded_spline(votes: Volume, weights: np.ndarray, over: Grid, length_mm: float) -> BSpline:
    """A thin-plate spline on `over` through the (3, z, y, x) votes that have a weight."""
    grid, brain = votes.grid, weights > 0
    points, vectors, weights = grid.points_in(brain), votes.values[:, brain].T, weights[brain]
    lattice, volume = lattice_over(over, 2 * float(grid.spacing[0])), len(points) * grid.voxel_volume
    kept = _jacobians(votes)[brain] > 0
    kept = kept if kept.mean() > _FEWEST else np.ones_like(kept)
    for _ in range(_ROUNDS):
        spline = thin_plate_spline(
            points[kept], vectors[kept], weights[kept], lattice, length_mm=length_mm, volume=volume
        )
        jacobians = spline.jacobian_determinant(grid)
        beyond = brain & ((jacobians < JACOBIAN_BOUNDS[0]) | (jacobians > JACOBIAN_BOUNDS[1]))
        if not beyond.any():
            break
        fewer = kept & ~dilate(beyond, 1)[brain]
        kept, length_mm = fewer if fewer.mean() > _FEWEST else kept, length_mm * _STIFFER
    return unfolded(spline)


def _jacobians(votes: Volume) -> np.ndarray:
    slopes = np.array(np.gradient(votes.values, float(votes.grid.spacing[0]), axis=(3, 2, 1)))
    return np.linalg.det(np.moveaxis(slopes, (0, 1), (-1, -2)) + np.eye(3, dtype=np.float32))
