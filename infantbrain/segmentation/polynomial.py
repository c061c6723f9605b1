"""Smooth fields as low-order polynomials of position."""

from itertools import product

import numpy as np
from numpy.polynomial.legendre import legvander


class Polynomials:
    """Fitted at a sample of a volume's voxels, and evaluated there or everywhere."""

    def __init__(self, shape: tuple[int, ...], sample: np.ndarray, degree: int) -> None:
        self._axes = [legvander(np.linspace(-1, 1, count), degree) for count in shape]
        self._powers = np.array([p for p in product(range(degree + 1), repeat=3) if sum(p) <= degree]).T
        indices = np.unravel_index(sample, shape)
        factors = [
            axis[at][:, power] for axis, at, power in zip(self._axes, indices, self._powers, strict=True)
        ]
        self._basis = factors[0] * factors[1] * factors[2]
        self.count = self._basis.shape[1]

    def fit(self, factor: np.ndarray, target: np.ndarray, weight: np.ndarray, *, ridge: float) -> np.ndarray:
        """The least squares of factor * field - target. The `ridge` draws all but the constant to zero."""
        weighted = self._basis * (weight * factor**2)[:, None]
        normal = weighted.T @ self._basis
        penalty = np.diag(normal[0, 0] * ridge * self._powers.any(axis=0) + 1e-9)
        return np.linalg.solve(normal + penalty, np.einsum("n,nk->k", weight * factor * target, self._basis))

    def at_sample(self, coefficients: np.ndarray) -> np.ndarray:
        return np.einsum("nk,k->n", self._basis, coefficients)

    def everywhere(self, coefficients: np.ndarray) -> np.ndarray:
        z, y, x = (axis.astype(np.float32) for axis in self._axes)
        cube = np.zeros((z.shape[1],) * 3, np.float32)
        cube[tuple(self._powers)] = coefficients
        return np.einsum("zyc,xc->zyx", np.einsum("abc,za,yb->zyc", cube, z, y), x)
