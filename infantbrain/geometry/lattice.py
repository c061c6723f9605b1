"""Control point lattices: laying one over a grid, evaluating it there, and refining it."""

import numpy as np
from scipy.fft import next_fast_len

from infantbrain.geometry._aligned import basis
from infantbrain.geometry.grid import Grid
from infantbrain.geometry.separable import Separable, axis_indices
from infantbrain.geometry.transforms import BSpline


def lattice_over(grid: Grid, spacing: float) -> Grid:
    """A lattice whose B-splines cover the grid, with sizes that suit the cosine transform."""
    steps = spacing / grid.spacing
    size = [next_fast_len(int(cells) + 4, real=True) for cells in (grid.size - 1) / steps]
    return grid.window(-steps, size, steps)


def evaluator(lattice: Grid, grid: Grid, *, cubic: bool = True) -> Separable:
    """Takes values on the lattice to their spline on a grid with the same axes, repeating the edges."""
    matrices = []
    for positions, count in zip(axis_indices(grid, lattice), lattice.size, strict=True):
        weights = basis(np.clip(positions, 0, count - 1)[:, None] - np.arange(-1, count + 1), cubic=cubic)
        weights[weights < 1e-9] = 0
        matrices.append(_fold_edges(weights))
    return Separable(matrices)


def subdivided(spline: BSpline, lattice: Grid) -> BSpline:
    """The same deformation on its own lattice, or one of half the spacing that includes its nodes."""
    if lattice.matches(spline.grid):
        return spline
    matrices = []
    for positions, count in zip(axis_indices(lattice, spline.grid), spline.grid.size, strict=True):
        half_steps = np.abs(
            np.rint(2 * (np.clip(positions, 0, count - 1)[:, None] - np.arange(-1, count + 1)))
        )
        matrices.append(_fold_edges(np.select([half_steps == n for n in range(3)], [6 / 8, 4 / 8, 1 / 8])))
    return BSpline(Separable(matrices)(spline.vectors), lattice)


def _fold_edges(weights: np.ndarray) -> np.ndarray:
    """Give the weights of the two nodes just beyond the lattice to its edge nodes."""
    weights[:, 1] += weights[:, 0]
    weights[:, -2] += weights[:, -1]
    return weights[:, 1:-1]
