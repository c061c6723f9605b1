"""From an engine's deformation to a pair that is continuous, folds nowhere, and undoes each other."""

from typing import TypeVar

import numpy as np

from infantbrain.geometry.grid import Grid
from infantbrain.geometry.separable import convolve
from infantbrain.geometry.transforms import Deformation

Kind = TypeVar("Kind", bound=Deformation)

_SMALLEST_JACOBIAN = 0.03  # leaves room for what lies between the samples
_SUSPECT_JACOBIAN = 0.35  # around such a sample, look more closely
_REPAIR_ROUNDS = 40
_INVERSE_TOLERANCE_MM = 0.1
_STEPS_PER_MM = 256


def with_inverse(deformation: Kind, points: np.ndarray, *, refine: bool = True) -> tuple[Kind, Kind]:
    """The deformation without folds, and its inverse, which `refine` makes finer if it errs at `points`."""
    forward = rounded(unfolded(faded(deformation)))
    inverse, steps_per_mm = forward.inverse(), _STEPS_PER_MM
    if forward.cubic and refine:
        error = np.linalg.norm(forward.then(inverse).map_points(points) - points, axis=1)
        if np.percentile(error, 99.9) > _INVERSE_TOLERANCE_MM:
            inverse, steps_per_mm = forward.inverse(_halved(forward.grid)), _STEPS_PER_MM // 4
    return forward, rounded(unfolded(inverse, samples=_samples(forward)), steps_per_mm)


def rounded(deformation: Kind, steps_per_mm: int = _STEPS_PER_MM) -> Kind:
    """Round the vectors to a few micrometres. Further digits are noise, and would fill most of a file."""
    steps = np.rint(deformation.vectors * steps_per_mm) + 0  # adding zero removes the sign of a zero
    return type(deformation)(steps / steps_per_mm, deformation.grid)


def faded(deformation: Kind) -> Kind:
    """Extended until it reaches zero. ITK stops displacing at a field's edge and Slicer does not."""
    vectors, grid = deformation.vectors, deformation.grid
    at_edge = max(float(np.abs(np.take(vectors, [0, -1], axis)).max()) for axis in (1, 2, 3))
    ramp, zeros = int(np.ceil(2 * at_edge / grid.spacing.min())), 3 if deformation.cubic else 1
    width = ramp + zeros
    vectors = np.pad(vectors, [(0, 0)] + [(width, width)] * 3, mode="edge")
    for axis in (1, 2, 3):
        steps = np.arange(vectors.shape[axis])
        share = np.clip((np.minimum(steps, steps[::-1]) - zeros + 1) / (ramp + 1), 0, 1)
        vectors *= share.astype(np.float32).reshape([-1] + [1] * (3 - axis))
    return type(deformation)(vectors, grid.window([-width] * 3, grid.size + 2 * width))


def unfolded(deformation: Kind, *, samples: Grid | None = None) -> Kind:
    """Smoothed wherever it folds or nearly does, and unchanged elsewhere."""
    grid, samples = deformation.grid, samples or _samples(deformation)
    nearby = np.indices((3, 3, 3)).reshape(3, -1).T - 1

    def folding_around(points: np.ndarray, cells: Grid) -> np.ndarray:
        points = (points[:, None] + (cells.points_at(nearby / 3) - cells.origin)).reshape(-1, 3)
        return points[deformation.jacobian_at(points) < _SMALLEST_JACOBIAN]

    suspects = samples.points_in(deformation.jacobian_determinant(samples) < _SUSPECT_JACOBIAN)
    points = folding_around(suspects, samples)
    for attempt in range(_REPAIR_ROUNDS):
        if not len(points):
            break
        nodes = np.zeros(grid.shape, np.float32)
        nodes[tuple(np.clip(np.rint(grid.indices_at(points)).astype(int), 0, grid.size - 1).T[::-1])] = 1
        reach = 1 + attempt // 5  # a stubborn fold needs more room
        share = np.minimum(convolve(nodes, [np.hanning(2 * reach + 3)[1:-1]] * 3), 1)
        vectors = deformation.vectors
        deformation = type(deformation)(
            vectors + share * (convolve(vectors, [(0.25, 0.5, 0.25)] * 3) - vectors), grid
        )
        # Look again wherever that reached, between the first samples too.
        points = folding_around(grid.points_in(convolve(share, [np.ones(3)] * 3) > 0), grid)
    return deformation


def _samples(deformation: Deformation) -> Grid:
    return _halved(deformation.grid) if deformation.cubic else deformation.grid


def _halved(grid: Grid) -> Grid:
    return grid.window([0, 0, 0], 2 * grid.size - 1, 0.5)
