"""Linear filters that act on each axis in turn: smoothing, shrinking and B-spline evaluation."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from infantbrain._kernels import inline, kernel, threaded
from infantbrain.geometry.grid import Grid, Volume


class Separable:
    """The tensor product of three banded matrices, given for x, y and z, each (outputs, inputs)."""

    def __init__(self, matrices: Sequence[np.ndarray]) -> None:
        self._matrices = list(matrices)
        self._x, self._y, self._z = (_band(matrix) for matrix in matrices)
        self.shape = tuple(len(matrix) for matrix in matrices[::-1])

    def transposed(self) -> "Separable":
        return Separable([matrix.T for matrix in self._matrices])

    def __call__(self, values: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        if out is None:
            out = np.empty((*values.shape[:-3], *self.shape), np.float32)
        source = _channels(values)
        target = out.reshape(-1, *self.shape)
        # The pass along x does not vectorise, so it runs on the smaller of the two arrays.
        if source.size <= target.size:
            middle = np.empty((*source.shape[:3], self.shape[2]), np.float32)
            threaded(_along_x, middle.shape[1], source, *self._x, middle, size=middle.size)
            threaded(_along_zy, self.shape[0], middle, *self._z, *self._y, target, size=target.size)
        else:
            middle = np.empty((*target.shape[:3], source.shape[3]), np.float32)
            threaded(_along_zy, self.shape[0], source, *self._z, *self._y, middle, size=source.size)
            threaded(_along_x, self.shape[0], middle, *self._x, target, size=middle.size)
        return out


def convolve(values: np.ndarray, taps: Sequence[ArrayLike], out: np.ndarray | None = None) -> np.ndarray:
    """Correlate with an odd number of taps along x, y and z. Values beyond the array count as zero."""
    if out is None:
        out = np.empty(values.shape, np.float32)
    source = _channels(values)
    weights = [np.asarray(axis, np.float32) for axis in taps]
    threaded(_convolve, source.shape[1], source, *weights, out.reshape(source.shape), size=source.size)
    return out


def smooth(values: np.ndarray, sigma: ArrayLike, out: np.ndarray | None = None) -> np.ndarray:
    """Gaussian smoothing, with `sigma` in voxels along (x, y, z), and zeros beyond the array."""
    taps = []
    for width in np.broadcast_to(sigma, 3):
        radius = int(3 * width + 0.5)
        weights = np.exp(-0.5 * (np.arange(-radius, radius + 1) / max(width, 1e-6)) ** 2)
        taps.append(weights / weights.sum())
    return convolve(values, taps, out)


def dilate(mask: np.ndarray, voxels: int) -> np.ndarray:
    """Dilation by a cube."""
    return convolve(mask, [np.ones(2 * voxels + 1)] * 3) > 0.5


def blurred(volume: Volume, sigma_mm: float, spacing_mm: float = 0.0) -> Volume:
    """The volume under a Gaussian, thinned along each axis whose voxels are finer than `spacing_mm`."""
    grid = volume.grid
    steps = spacing_mm / grid.spacing
    steps[steps < 1.4] = 1.0
    if (steps == 1).all():
        return Volume(smooth(volume.values, sigma_mm / grid.spacing), grid)
    coarse = grid.coarsened(steps)
    matrices = []
    for centres, count, width in zip(
        axis_indices(coarse, grid), grid.size, sigma_mm / grid.spacing, strict=True
    ):
        distance = (centres[:, None] - np.arange(count)) / max(width, 0.3)
        weights = np.exp(-0.5 * distance**2) * (np.abs(distance) < 3)
        matrices.append(weights / weights.sum(axis=1).max())
    return Volume(Separable(matrices)(volume.values), coarse)


def axis_indices(grid: Grid, within: Grid) -> list[np.ndarray]:
    """For two grids with the same axes: where each plane of `grid` lies among those of `within`."""
    first, steps = within.indices_at(grid.origin), grid.spacing / within.spacing
    return [first[axis] + steps[axis] * np.arange(grid.size[axis]) for axis in range(3)]


def _channels(values: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(values, np.float32).reshape(-1, *values.shape[-3:])


def _band(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's first column, and its weights from there on."""
    used = matrix != 0
    first = used.argmax(axis=1)
    widths = (matrix.shape[1] - used[:, ::-1].argmax(axis=1) - first)[used.any(axis=1)]
    width = int(widths.max(initial=1))
    first = np.minimum(first, matrix.shape[1] - width)
    weights = np.take_along_axis(matrix, first[:, None] + np.arange(width), axis=1)
    return first.astype(np.int64), np.ascontiguousarray(weights, np.float32)


@inline
def _set_scaled(out: np.ndarray, weight: float, row: np.ndarray) -> None:
    for i in range(out.size):
        out[i] = weight * row[i]


@inline
def _add_scaled(out: np.ndarray, weight: float, row: np.ndarray) -> None:
    for i in range(out.size):
        out[i] += weight * row[i]


@inline
def _combine(out: np.ndarray, rows: np.ndarray, first: int, weights: np.ndarray) -> None:
    """out = the sum of weights[t] * rows[first + t], four rows to a pass."""
    t = 0
    while t + 4 <= weights.size:
        a, b, c, d = weights[t], weights[t + 1], weights[t + 2], weights[t + 3]
        r = first + t
        if t == 0:
            for i in range(out.size):
                out[i] = a * rows[r, i] + b * rows[r + 1, i] + c * rows[r + 2, i] + d * rows[r + 3, i]
        else:
            for i in range(out.size):
                out[i] += a * rows[r, i] + b * rows[r + 1, i] + c * rows[r + 2, i] + d * rows[r + 3, i]
        t += 4
    while t < weights.size:
        a, r = weights[t], first + t
        if t == 0:
            for i in range(out.size):
                out[i] = a * rows[r, i]
        else:
            for i in range(out.size):
                out[i] += a * rows[r, i]
        t += 1


@kernel
def _along_x(
    start: int, stop: int, source: np.ndarray, first: np.ndarray, weights: np.ndarray, out: np.ndarray
) -> None:
    # Turning each slice on its side lets the sums run along memory.
    ny = source.shape[2]
    turned, result = np.empty((source.shape[3], ny), np.float32), np.empty((out.shape[3], ny), np.float32)
    for c in range(source.shape[0]):
        for z in range(start, stop):
            for y in range(ny):
                for x in range(source.shape[3]):
                    turned[x, y] = source[c, z, y, x]
            for x in range(out.shape[3]):
                _combine(result[x], turned, first[x], weights[x])
            for y in range(ny):
                for x in range(out.shape[3]):
                    out[c, z, y, x] = result[x, y]


@kernel
def _along_zy(
    start: int,
    stop: int,
    source: np.ndarray,
    first_z: np.ndarray,
    weights_z: np.ndarray,
    first_y: np.ndarray,
    weights_y: np.ndarray,
    out: np.ndarray,
) -> None:
    channels, nz, ny, nx = source.shape
    plane = np.empty((ny, nx), np.float32)
    for c in range(channels):
        planes = source[c].reshape(nz, ny * nx)
        for z in range(start, stop):
            _combine(plane.reshape(ny * nx), planes, first_z[z], weights_z[z])
            for y in range(out.shape[2]):
                _combine(out[c, z, y], plane, first_y[y], weights_y[y])


@kernel
def _convolve(
    start: int, stop: int, source: np.ndarray, wx: np.ndarray, wy: np.ndarray, wz: np.ndarray, out: np.ndarray
) -> None:
    channels, nz, ny, nx = source.shape
    rx, ry, rz = wx.size // 2, wy.size // 2, wz.size // 2
    plane, row = np.empty((ny, nx), np.float32), np.zeros(nx + 2 * rx, np.float32)
    for c in range(channels):
        planes = source[c].reshape(nz, ny * nx)
        for z in range(start, stop):
            low, high = max(z - rz, 0), min(z + rz + 1, nz)
            _combine(plane.reshape(ny * nx), planes, low, wz[low - z + rz : high - z + rz])
            for y in range(ny):
                low, high = max(y - ry, 0), min(y + ry + 1, ny)
                _combine(row[rx : rx + nx], plane, low, wy[low - y + ry : high - y + ry])
                target = out[c, z, y]
                _set_scaled(target, wx[0], row)
                for t in range(1, wx.size):
                    _add_scaled(target, wx[t], row[t:])
