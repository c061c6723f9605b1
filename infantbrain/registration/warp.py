"""The moving image under a trial transform, and the chain rule back to that transform."""

import numpy as np

from infantbrain._kernels import kernel, threaded
from infantbrain.geometry.transforms import Affine
from infantbrain.registration.level import Level

_F = np.float32
_NO_DISPLACEMENT = np.empty((0, 0, 0, 0), np.float32)


class Warp:
    """Holds its buffers, so each call overwrites what the last one returned."""

    def __init__(self, level: Level) -> None:
        self._level = level
        self._moving = level.moving.padded(2)  # zeros, so that clamping needs no test
        self._to_index = self._moving.grid.to_index
        self.warped = np.zeros(level.fixed.shape, np.float32)
        # The derivative of each warped channel by the displacement along L, P and S.
        self.slopes = np.zeros((len(level.fixed), 3, *level.grid.shape), np.float32)

    def __call__(self, displacement: np.ndarray | None = None, affine: Affine | None = None) -> np.ndarray:
        level = self._level
        of_point = self._to_index @ (affine or level.affine).matrix
        threaded(
            _warp,
            level.grid.shape[0],
            self._moving.values,
            (of_point @ level.grid.to_world).astype(np.float32),
            of_point.astype(np.float32),
            _NO_DISPLACEMENT if displacement is None else displacement,
            level.weight,
            level.spans,
            self.warped,
            self.slopes,
            size=level.voxels,
        )
        return self.warped

    def pull_back(self, derivative: np.ndarray, out: np.ndarray) -> np.ndarray:
        """From a cost's derivative by the warped image to its derivative by the displacement."""
        level = self._level
        threaded(
            _pull_back, level.grid.shape[0], derivative, self.slopes, level.spans, out, size=level.voxels
        )
        return out

    def moments(self, derivative: np.ndarray) -> np.ndarray:
        """The same derivative for a displacement that is affine in the voxel index, as a 3 x 4 matrix."""
        level = self._level
        sums = np.zeros((level.grid.shape[0], 3, 4))
        threaded(_moments, len(sums), derivative, self.slopes, level.spans, sums, size=level.voxels)
        return sums.sum(axis=0)


@kernel
def _warp(
    start: int,
    stop: int,
    moving: np.ndarray,
    of_index: np.ndarray,
    of_point: np.ndarray,
    displacement: np.ndarray,
    weight: np.ndarray,
    spans: np.ndarray,
    warped: np.ndarray,
    slopes: np.ndarray,
) -> None:
    # Each row is done in short loops that vectorise, around one scalar loop that only gathers.
    channels, nz, ny, nx = moving.shape
    width = weight.shape[2]
    fraction, corner = np.empty((3, width), np.float32), np.empty((8, width), np.float32)
    cell, gradient = np.empty((3, width), np.int32), np.empty((3, width), np.float32)
    limits = (_F(nx - 1.5), _F(ny - 1.5), _F(nz - 1.5))
    one, row, plane = np.uint64(1), np.uint64(nx), np.uint64(nx * ny)
    for z in range(start, stop):
        for y in range(weight.shape[1]):
            first, last = spans[z, y, 0], spans[z, y, 1]
            count = last - first
            if count == 0:
                continue
            for axis in range(3):
                step = of_index[axis, 0]
                base = (
                    step * _F(first)
                    + of_index[axis, 1] * _F(y)
                    + of_index[axis, 2] * _F(z)
                    + of_index[axis, 3]
                )
                position, whole, limit = fraction[axis], cell[axis], limits[axis]
                for i in range(count):
                    position[i] = base + step * _F(np.int32(i))
                if displacement.size:
                    p, q, r = of_point[axis, 0], of_point[axis, 1], of_point[axis, 2]
                    u, v = displacement[0, z, y, first:last], displacement[1, z, y, first:last]
                    w = displacement[2, z, y, first:last]
                    for i in range(count):
                        position[i] += p * u[i] + q * v[i] + r * w[i]
                for i in range(count):
                    clamped = min(max(position[i], _F(0)), limit)
                    whole[i] = np.int32(clamped)
                    position[i] = clamped - _F(np.int32(clamped))
            for c in range(channels):
                flat = moving[c].reshape(-1)
                for i in range(count):
                    at = np.uint64(cell[0, i]) + row * np.uint64(cell[1, i]) + plane * np.uint64(cell[2, i])
                    corner[0, i], corner[1, i] = flat[at], flat[at + one]
                    corner[2, i], corner[3, i] = flat[at + row], flat[at + row + one]
                    at += plane
                    corner[4, i], corner[5, i] = flat[at], flat[at + one]
                    corner[6, i], corner[7, i] = flat[at + row], flat[at + row + one]
                _blend(corner, fraction, weight[z, y, first:last], warped[c, z, y, first:last], gradient)
                for axis in range(3):
                    p, q, r = of_point[0, axis], of_point[1, axis], of_point[2, axis]
                    out = slopes[c, axis, z, y, first:last]
                    for i in range(count):
                        out[i] = p * gradient[0, i] + q * gradient[1, i] + r * gradient[2, i]


@kernel
def _blend(
    corner: np.ndarray, fraction: np.ndarray, weight: np.ndarray, value: np.ndarray, gradient: np.ndarray
) -> None:
    for i in range(value.size):
        fx, fy, fz = fraction[0, i], fraction[1, i], fraction[2, i]
        da, db = corner[1, i] - corner[0, i], corner[3, i] - corner[2, i]
        dc, dd = corner[5, i] - corner[4, i], corner[7, i] - corner[6, i]
        a, b = corner[0, i] + fx * da, corner[2, i] + fx * db
        c, d = corner[4, i] + fx * dc, corner[6, i] + fx * dd
        near, far = a + fy * (b - a), c + fy * (d - c)
        near_dx, far_dx = da + fy * (db - da), dc + fy * (dd - dc)
        value[i] = weight[i] * (near + fz * (far - near))
        gradient[0, i] = weight[i] * (near_dx + fz * (far_dx - near_dx))
        gradient[1, i] = weight[i] * (b - a + fz * (d - c - b + a))
        gradient[2, i] = weight[i] * (far - near)


@kernel
def _pull_back(
    start: int, stop: int, derivative: np.ndarray, slopes: np.ndarray, spans: np.ndarray, out: np.ndarray
) -> None:
    for z in range(start, stop):
        for axis in range(3):
            for y in range(spans.shape[1]):
                first, last = spans[z, y, 0], spans[z, y, 1]
                out[axis, z, y] = 0
                total = out[axis, z, y, first:last]
                for c in range(derivative.shape[0]):
                    d, s = derivative[c, z, y, first:last], slopes[c, axis, z, y, first:last]
                    for i in range(total.size):
                        total[i] += d[i] * s[i]


@kernel
def _moments(
    start: int, stop: int, derivative: np.ndarray, slopes: np.ndarray, spans: np.ndarray, sums: np.ndarray
) -> None:
    for z in range(start, stop):
        for y in range(spans.shape[1]):
            first, last = spans[z, y, 0], spans[z, y, 1]
            for c in range(derivative.shape[0]):
                for axis in range(3):
                    d, s = derivative[c, z, y, first:last], slopes[c, axis, z, y, first:last]
                    total = moment = _F(0)
                    for i in range(d.size):
                        total += d[i] * s[i]
                        moment += d[i] * s[i] * _F(np.int32(i))
                    sums[z, axis, 0] += moment + total * first
                    sums[z, axis, 1] += total * y
                    sums[z, axis, 2] += total * z
                    sums[z, axis, 3] += total
