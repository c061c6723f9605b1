"""The moving image under a trial transform, and the chain rule back to that transform."""

import numpy as np

from infantbrain._kernels import kernel, threaded
from infantbrain.geometry.transforms import Affine
from infantbrain.registration._trilinear import LANES, warp_lanes
from infantbrain.registration.level import Level

_F = np.float32


class Warp:
    """Holds its buffers, so each call overwrites what the last one returned."""

    def __init__(self, level: Level) -> None:
        assert level.grid.shape[2] >= LANES  # a level's margins alone are as wide
        self._level = level
        self._moving = level.moving.padded(2)  # zeros, so that clamping needs no test
        self._still = np.zeros((3, 1, 1, level.grid.shape[2]), np.float32)  # one row serves for all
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
            self._still if displacement is None else displacement,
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
    arrays = moving, of_index, of_point, displacement, weight, warped, slopes
    _, nz, ny, width = displacement.shape
    for z in range(start, stop):
        for channel in range(len(moving)):
            for y in range(weight.shape[1]):
                # A row's last voxels may be done twice, or lie beyond its span, where the weight is 0.
                for x in range(spans[z, y, 0], spans[z, y, 1], LANES):
                    warp_lanes(arrays, (channel, z, y, min(x, width - LANES), min(z, nz - 1), min(y, ny - 1)))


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
