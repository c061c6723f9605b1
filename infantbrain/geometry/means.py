"""Means of transforms (Aljabar 2008)."""

from collections.abc import Iterable, Sequence

import numpy as np
from scipy.linalg import expm, logm, polar

from infantbrain.geometry.grid import Grid
from infantbrain.geometry.transforms import Affine, BSpline, Transform


def frechet_mean(matrices: Sequence[np.ndarray]) -> np.ndarray:
    """Algorithm 1: the matrix from which the logarithms of the others sum to zero."""
    mean = np.eye(3)
    for _ in range(50):
        step = np.mean([logm(np.linalg.solve(mean, matrix)).real for matrix in matrices], axis=0)
        mean = mean @ expm(step)
        if np.linalg.norm(step) < 1e-9:
            break
    return mean


def rigid_part(affine: Affine, centre: np.ndarray) -> Affine:
    """The rotation and translation that follow the scales and shears, which leave `centre` in place."""
    return Affine.of(polar(affine.linear)[0], centre, affine.map_points(centre))


def mean_transform(
    transforms: Iterable[Transform], lattice: Grid, centre: np.ndarray
) -> tuple[BSpline, Affine]:
    """The mean of transforms that share a fixed space and end with their affine part, read one by one.

    Rotation and translation are left out. The local parts precede the affine ones, so they are free
    of them already and are averaged as they stand.
    """
    shapes, total = [], np.zeros((3, *lattice.shape))
    for transform in transforms:
        *local, affine = transform.steps
        assert isinstance(affine, Affine)
        shapes.append(polar(affine.linear)[1])
        for step in local:
            total += step.displacements(lattice)
    return BSpline.through(total / len(shapes), lattice), Affine.of(frechet_mean(shapes), centre, centre)
