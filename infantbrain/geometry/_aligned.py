"""Short cuts for two grids whose axes are parallel: the work is then done along each axis in turn.

Each gives what the kernels for single points give, several times faster.
"""

import numpy as np

from infantbrain._kernels import threaded
from infantbrain.geometry.grid import Grid
from infantbrain.geometry.separable import Separable

_DRIFT = 1e-6  # voxels by which an axis may stray from one end of a grid to the other
_SLAB = 8  # slices, whose nine derivatives stay in the processor's cache


def positions_within(grid: Grid, other: Grid) -> list[np.ndarray] | None:
    """For x, y and z, the other grid's index at each plane of `grid`. None unless the axes are parallel."""
    matrix = other.to_index @ grid.to_world
    steps = np.diag(matrix)[:3]
    if (np.abs(matrix[:3, :3] - np.diag(steps)) @ grid.size).max() > _DRIFT:
        return None
    # Rounding puts a plane that lies on one of the other's exactly there.
    return [np.round(matrix[a, 3] + steps[a] * np.arange(grid.size[a]), 7) for a in range(3)]


def basis(offsets: np.ndarray, *, cubic: bool) -> np.ndarray:
    """A node's weight at these offsets from it, in a linear or a cubic B-spline."""
    near = np.maximum(1 - np.abs(offsets), 0)
    return (np.maximum(2 - np.abs(offsets), 0) ** 3 - 4 * near**3) / 6 if cubic else near


def interpolated(values: np.ndarray, positions: list[np.ndarray]) -> np.ndarray:
    """The values interpolated linearly at `positions`, with zeros outside the image."""
    matrices = []
    for at, count in zip(positions, values.shape[::-1], strict=False):
        weights = basis(np.clip(at, 0, count - 1)[:, None] - np.arange(count), cubic=False)
        matrices.append(weights * _inside(at, count)[:, None])
    return Separable(matrices)(values)


def nearest(values: np.ndarray, positions: list[np.ndarray]) -> np.ndarray:
    """The values of the voxels nearest to `positions`, with zeros outside the image."""
    for axis, at in zip((-3, -2, -1), positions[::-1], strict=True):
        count = values.shape[axis]
        values = values.take(np.floor(at + 0.5).astype(np.intp), axis, mode="clip")
        np.moveaxis(values, axis, 0)[~_inside(at, count)] = 0
    return values


def spline_jacobian(vectors: np.ndarray, lattice: Grid, positions: list[np.ndarray]) -> np.ndarray:
    """The Jacobian determinant of a cubic B-spline, which is 1 where the spline lacks full support."""
    in_nodes = np.einsum("ij,j...->i...", lattice.to_index[:3, :3].astype(np.float32), vectors)
    x, y, z = (_spline_weights(at, count) for at, count in zip(positions, lattice.size, strict=True))
    out = np.ones([len(at) for at in positions[::-1]], np.float32)

    def fill(start: int, stop: int) -> None:
        for number in range(start, stop):
            slab = slice(number * _SLAB, (number + 1) * _SLAB)
            if not (used := np.flatnonzero(z[0, slab].any(axis=0))).size:
                continue
            planes = slice(used[0], used[-1] + 1)
            nodes, near = np.ascontiguousarray(in_nodes[:, planes]), z[:, slab, planes]
            a, b, c = (Separable([x[i], y[j], near[k]])(nodes) for i, j, k in np.eye(3, dtype=int))
            for axis, slope in enumerate((a, b, c)):
                slope[axis] += 1
            out[slab] = sum(a[n] * (b[n - 2] * c[n - 1] - b[n - 1] * c[n - 2]) for n in range(3))

    threaded(fill, -(-len(out) // _SLAB), size=out.size)
    return out


def _inside(positions: np.ndarray, count: int) -> np.ndarray:
    return (positions >= -0.5) & (positions < count - 0.5)


def _spline_weights(positions: np.ndarray, count: int) -> np.ndarray:
    """(2, position, node): the weights of the value, and of the slope."""
    offset = positions[:, None] - np.arange(count)
    far, near = (np.maximum(reach - np.abs(offset), 0) for reach in (2, 1))
    weights = np.array([basis(offset, cubic=True), np.sign(offset) * (2 * near**2 - far**2 / 2)])
    return weights * ((positions >= 1) & (positions <= count - 2))[:, None]
