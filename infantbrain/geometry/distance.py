"""Distances to a region's surface, where only the near ones matter. SciPy's take twenty times as long."""

import numpy as np

from infantbrain._kernels import kernel, threaded


def signed_distance(inside: np.ndarray, cap: int) -> np.ndarray:
    """The distance to the surface in voxels: positive inside, ±0.5 next to it, and exact up to `cap`."""
    squares = _lowered(np.array([inside, ~inside], np.float32) * np.float32((cap + 0.5) ** 2), cap)
    return (np.sqrt(squares.max(axis=0)) - np.float32(0.5)) * np.where(inside, np.float32(1), np.float32(-1))


def nearest_marked(marked: np.ndarray, cap: int) -> np.ndarray:
    """Each voxel's nearest marked one, by its place among them from 1. Beyond `cap` voxels it is 0."""
    # Squared distances are whole numbers, so the fraction is free to carry the place.
    squares, scale = np.full((1, *marked.shape), cap**2 + 1.0), 2.0**24
    squares[0][marked] = np.arange(1, np.count_nonzero(marked) + 1) / scale
    return (np.modf(_lowered(squares, cap)[0])[0] * scale).astype(np.float32)


def _lowered(squares: np.ndarray, cap: int) -> np.ndarray:
    """At each voxel, the least of any voxel's value plus the squared distance to it."""
    spare = np.empty_like(squares)
    n, nz, ny, nx = squares.shape
    for outer, count, inner in ((n * nz * ny, nx, 1), (n * nz, ny, nx), (n, nz, ny * nx)):
        threaded(
            _nearest, outer, squares.reshape(outer, -1), inner, min(cap, count - 1), spare.reshape(outer, -1)
        )
        squares, spare = spare, squares
    return squares


@kernel
def _nearest(start: int, stop: int, squares: np.ndarray, stride: int, cap: int, out: np.ndarray) -> None:
    for n in range(start, stop):
        source, best = squares[n], out[n]
        for i in range(source.size):  # assigning a slice takes seconds to compile
            best[i] = source[i]
        for step in range(1, cap + 1):
            cost, shift = np.float32(step * step), step * stride
            ahead, behind = source[shift:], best[shift:]
            for i in range(ahead.size):
                best[i] = min(best[i], ahead[i] + cost)
            for i in range(ahead.size):
                behind[i] = min(behind[i], source[i] + cost)
