"""The non-negative LASSO, by an active set (Lawson and Hanson 1974).

Patches are so alike that coordinate descent would crawl, while a solution has only a few atoms.
"""

import numpy as np

from infantbrain._kernels import inline, kernel

_F = np.float32


@inline
def _dot(a: np.ndarray, b: np.ndarray) -> np.float32:
    total = _F(0)
    for i in range(a.size):
        total += a[i] * b[i]
    return total


@kernel
def solve_lasso(
    atoms: np.ndarray,
    target: np.ndarray,
    sparsity: float,
    ridge: float,
    chosen: np.ndarray,
    weights: np.ndarray,
) -> int:
    """Minimise |target - atoms.T w|² + sparsity |w|₁ + ridge |w|² over w >= 0.

    Returns how many weights are positive. They lead `weights`, and their atoms' indices lead `chosen`.
    The search stops early if those arrays fill up.
    """
    most, count = len(chosen), 0
    gram, factor = np.empty((most, most)), np.empty((most, most))
    right, trial, residual = np.empty(most), np.empty(most), target.copy()
    tolerance = 2e-6 * _dot(target, target) + 1e-12
    for _ in range(3 * most):
        best, steepest = -1, tolerance + sparsity / 2
        for k in range(len(atoms)):
            slope = _dot(atoms[k], residual)
            if slope > steepest and not _among(k, chosen, count):
                best, steepest = k, slope
        if best < 0 or count == most:
            break
        chosen[count], weights[count], right[count] = best, 0, _dot(atoms[best], target) - sparsity / 2
        for i in range(count + 1):
            gram[count, i] = gram[i, count] = _dot(atoms[chosen[i]], atoms[best])
        gram[count, count] = gram[count, count] * (1 + 2e-7) + ridge + 1e-12
        count, factored = count + 1, count
        while count:
            _solve(gram, right, factored, count, factor, trial)
            leaving, step = -1, 1.0
            for i in range(count):
                room = weights[i] / (weights[i] - trial[i] + 1e-30)
                if trial[i] <= 0 and room <= step:
                    leaving, step = i, room
            for i in range(count):
                weights[i] += step * (trial[i] - weights[i])
            if leaving < 0:
                break
            count, factored = count - 1, leaving
            chosen[leaving], weights[leaving], right[leaving] = chosen[count], weights[count], right[count]
            for i in range(count):
                gram[leaving, i] = gram[i, leaving] = gram[count, count if i == leaving else i]
        for n in range(target.size):
            residual[n] = target[n]
        for i in range(count):
            atom, weight = atoms[chosen[i]], _F(weights[i])
            for n in range(target.size):
                residual[n] -= weight * atom[n]
    return count


@inline
def _among(value: int, values: np.ndarray, count: int) -> bool:
    found = False
    for i in range(count):
        found |= values[i] == value
    return found


@kernel
def _solve(
    gram: np.ndarray, right: np.ndarray, factored: int, count: int, factor: np.ndarray, out: np.ndarray
) -> None:
    """By Cholesky's method. The factor's first `factored` rows are still good. Its diagonal is inverted."""
    for i in range(factored, count):
        for j in range(i + 1):
            total = gram[i, j]
            for k in range(j):
                total -= factor[i, k] * factor[j, k]
            factor[i, j] = total * factor[j, j] if j < i else 1 / np.sqrt(max(total, 1e-7 * gram[i, i]))
    for i in range(count):
        total = right[i]
        for k in range(i):
            total -= factor[i, k] * out[k]
        out[i] = total * factor[i, i]
    for i in range(count - 1, -1, -1):
        total = out[i]
        for k in range(i + 1, count):
            total -= factor[k, i] * out[k]
        out[i] = total * factor[i, i]
