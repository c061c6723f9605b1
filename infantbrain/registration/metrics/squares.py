"""Squared differences, for images of one contrast and one intensity scale."""

import numpy as np

from infantbrain._kernels import kernel, threaded
from infantbrain.registration.level import Level
from infantbrain.registration.metrics.base import Metric


class SquaredDifferences(Metric):
    scale = 0.01

    def __init__(self, level: Level) -> None:
        super().__init__(level)
        self._curvature = 2 / (level.voxels * len(level.fixed))

    def cost(self, warped: np.ndarray) -> float:
        level, sums = self.level, np.zeros(self.level.grid.shape[0])
        arguments = level.fixed, warped, level.spans, np.float32(self._curvature), self.derivative, sums
        threaded(_squares, len(sums), *arguments, size=level.voxels)
        return float(sums.sum()) * self._curvature / 2


@kernel
def _squares(
    start: int,
    stop: int,
    fixed: np.ndarray,
    warped: np.ndarray,
    spans: np.ndarray,
    factor: np.float32,
    derivative: np.ndarray,
    sums: np.ndarray,
) -> None:
    for z in range(start, stop):
        for c in range(fixed.shape[0]):
            for y in range(spans.shape[1]):
                first, last = spans[z, y, 0], spans[z, y, 1]
                f = fixed[c, z, y, first:last]
                m = warped[c, z, y, first:last]
                out = derivative[c, z, y, first:last]
                total = np.float32(0)
                for i in range(f.size):
                    total += (m[i] - f[i]) * (m[i] - f[i])
                    out[i] = factor * (m[i] - f[i])
                sums[z] += total
