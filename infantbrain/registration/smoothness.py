"""The smoothness of a B-spline. With mirrored edges its energies are diagonal in the cosine basis,
where they are exact and cost next to nothing."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from infantbrain._kernels import thread_count
from infantbrain.geometry.grid import Grid
from infantbrain.geometry.separable import Separable


@dataclass(frozen=True, kw_only=True)
class Stiffness:
    """The weights of the brain's mean squared second derivatives, first derivatives and divergence."""

    bending: float = 0.0
    stretching: float = 0.0
    dilation: float = 0.0
    straying: float = 0.0  # of the squared distance from the start. With it, all are measured from there.


class Divergence:
    """Of a spline, at the inner nodes of its lattice. It couples the axes, so no cosines diagonalise it."""

    def __init__(self, lattice: Grid) -> None:
        def taps(count: int, weights: np.ndarray) -> np.ndarray:
            return np.tensordot(
                weights, [np.eye(count - 2, count, shift) for shift in range(len(weights))], 1
            )

        value, slope = np.array([1, 4, 1]) / 6, np.array([-0.5, 0, 0.5])
        self._slopes = [
            Separable(
                [
                    taps(n, slope / lattice.spacing[a] if a == axis else value)
                    for a, n in enumerate(lattice.size)
                ]
            )
            for axis in range(3)
        ]
        self._transposed = [slope.transposed() for slope in self._slopes]

    def penalty(self, vectors: np.ndarray, weight: float, gradient: np.ndarray) -> float:
        """weight * the sum of its squares. The derivative is added to `gradient`."""
        x, y, z = (slope(component) for slope, component in zip(self._slopes, vectors, strict=True))
        divergence = x + y + z
        for transposed, component in zip(self._transposed, gradient, strict=True):
            component += np.float32(2 * weight) * transposed(divergence)
        return weight * float(np.square(divergence).sum(dtype=np.float64))


def spline_spectra(lattice: Grid) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each cosine of the lattice, its spline's mean square, first and second derivatives squared."""
    products = (  # the inner products of a cubic B-spline, and of its derivatives, with its shifts
        np.array([2416, 2 * 1191, 2 * 120, 2]) / 5040,
        np.array([80, -2 * 15, -2 * 24, -2]) / 120,
        np.array([16, -2 * 9, 0, 2]) / 6,
    )
    x, y, z = (
        [
            (
                np.cos(np.outer(np.pi * np.arange(count) / count, range(4))) @ row / spacing ** (2 * order)
            ).reshape(shape)
            for order, row in enumerate(products)
        ]
        for count, spacing, shape in zip(
            lattice.size, lattice.spacing, [(-1,), (-1, 1), (-1, 1, 1)], strict=True
        )
    )
    stretch = x[1] * y[0] * z[0] + x[0] * y[1] * z[0] + x[0] * y[0] * z[1]
    pure = x[2] * y[0] * z[0] + x[0] * y[2] * z[0] + x[0] * y[0] * z[2]
    mixed = x[1] * y[1] * z[0] + x[1] * y[0] * z[1] + x[0] * y[1] * z[1]
    return x[0] * y[0] * z[0], stretch, pure + 2 * mixed


def to_cosines(values: np.ndarray) -> np.ndarray:
    return fft.dctn(values, axes=(1, 2, 3), norm="ortho", workers=thread_count())


def from_cosines(values: np.ndarray) -> np.ndarray:
    return fft.idctn(values, axes=(1, 2, 3), norm="ortho", workers=thread_count())
