"""Approximating thin-plate splines (Wahba 1990) through any number of points.

The radial basis form needs a dense system as large as the number of points. Here the same energy is
minimised over a lattice, by conjugate gradients in the cosine basis.
"""

import numpy as np

from infantbrain.geometry.grid import Grid
from infantbrain.geometry.transforms import BSpline
from infantbrain.registration.optimiser import dot
from infantbrain.registration.smoothness import from_cosines, spline_spectra, to_cosines

_TOLERANCE = 0.01  # of the first residual
_REACH = 5.0  # in lengths: further than this from any point, the field levels off rather than runs on


def thin_plate_spline(
    points: np.ndarray,
    vectors: np.ndarray,
    weights: np.ndarray,
    lattice: Grid,
    *,
    length_mm: float,
    volume: float,
    iterations: int = 20,
) -> BSpline:
    """Minimise the weighted mean squared misfit plus length⁴ times the bending energy over `volume`.

    `volume` is that which the (n, 3) points fill. Detail much finer than 2π `length_mm` is smoothed away.
    """
    share = weights * (volume / lattice.voxel_volume / max(float(weights.sum()), 1e-30))
    sums = _spread(points, np.vstack([share, share * vectors.T]), lattice)
    mass = sums[:1]
    size, stretch, bend = spline_spectra(lattice)
    stiffness = ((length_mm**4 * bend + (length_mm / _REACH) ** 2 * stretch) / size).astype(np.float32)
    inverse = 1 / (stiffness + np.float32(0.3))
    residual = to_cosines(sums[1:])
    solution, direction = np.zeros_like(residual), inverse * residual
    first = error = dot(residual.ravel(), direction.ravel())
    for _ in range(iterations):
        if error <= _TOLERANCE**2 * first:
            break
        change = to_cosines(mass * from_cosines(direction)) + stiffness * direction
        step = np.float32(error / dot(direction.ravel(), change.ravel()))
        solution += step * direction
        residual -= step * change
        scaled = inverse * residual
        previous, error = error, dot(residual.ravel(), scaled.ravel())
        direction = scaled + np.float32(error / previous) * direction
    return BSpline.through(from_cosines(solution), lattice)


def _spread(points: np.ndarray, values: np.ndarray, lattice: Grid) -> np.ndarray:
    """Share each of the (k, n) values among the eight nodes around its point."""
    indices = np.clip(lattice.indices_at(points), 0, lattice.size - 1.001).T[::-1]
    low = indices.astype(np.intp)
    parts = np.array([1 - (indices - low), indices - low])
    first = np.ravel_multi_index(tuple(low), lattice.shape)
    sums = np.zeros((len(values), np.prod(lattice.shape)), np.float32)
    for z, y, x in np.ndindex(2, 2, 2):
        nodes = first + np.ravel_multi_index((z, y, x), lattice.shape)
        part = parts[z, 0] * parts[y, 1] * parts[x, 2]
        for total, row in zip(sums, values, strict=True):
            total += np.bincount(nodes, part * row, len(total))
    return sums.reshape(-1, *lattice.shape)
