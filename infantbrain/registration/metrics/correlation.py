"""Local correlation, which ignores bias fields and the local sign of the contrast.

Windows are centred on blocks of 2 x 2 x 2 voxels rather than on every voxel, so all but the first
and last pass work on an eighth of the data. The derivative is exact for that cost.
"""

import numpy as np

from infantbrain._kernels import kernel, threaded
from infantbrain.geometry.separable import convolve
from infantbrain.registration.level import Level
from infantbrain.registration.metrics.base import Metric

_F = np.float32
_WINDOW = [(0.5, 1.0, 0.5)] * 3  # in blocks
_FLAT = 5e-5  # a variance below this is no structure
_TRUST = 0.8


class LocalCorrelation(Metric):
    """The cost is the mean of log(1 - trust * r²) over windows, where r is their correlation.

    With a trust of 1, that is the likelihood of a local linear relation with noise of unknown size.
    A trust below 1 keeps a few perfect windows from outweighing the rest.
    """

    scale = 1.0

    def __init__(self, level: Level) -> None:
        super().__init__(level)
        blocks = (3, *(n // 2 for n in level.grid.shape))
        self._sums, self._local, self._terms = (np.zeros(blocks, np.float32) for _ in range(3))
        self._fixed = []
        inverse = 1 / np.maximum(self._window_sums(level.weight, level.weight)[0], 1)
        share = self._sums[0] / _F(level.voxels * len(level.fixed))
        for fixed in level.fixed:
            total, squares, _ = self._window_sums(fixed, fixed)
            mean = total * inverse
            self._fixed.append(np.array([inverse, mean, squares * inverse - mean**2 + _F(_FLAT), share]))

    def cost(self, warped: np.ndarray) -> float:
        level, costs = self.level, np.zeros(self._sums.shape[1])
        for fixed, moving, known, out in zip(level.fixed, warped, self._fixed, self.derivative, strict=True):
            self._window_sums(fixed, moving)
            threaded(_windows, len(costs), known, self._local, self._terms, costs, size=level.voxels // 4)
            convolve(self._terms, _WINDOW, self._local)
            threaded(_derivative, len(fixed), fixed, moving, level.spans, self._local, out, size=level.voxels)
        return float(costs.sum())

    def _window_sums(self, fixed: np.ndarray, moving: np.ndarray) -> np.ndarray:
        """The sums over each window of moving, moving² and fixed * moving."""
        level = self.level
        threaded(_block_sums, self._sums.shape[1], fixed, moving, level.spans, self._sums, size=level.voxels)
        return convolve(self._sums, _WINDOW, self._local)


@kernel
def _block_sums(
    start: int, stop: int, fixed: np.ndarray, moving: np.ndarray, spans: np.ndarray, sums: np.ndarray
) -> None:
    for k in range(start, stop):
        for j in range(sums.shape[2]):
            sums[:, k, j] = 0
            for z in range(2 * k, 2 * k + 2):
                for y in range(2 * j, 2 * j + 2):
                    first, last = spans[z, y, 0], spans[z, y, 1]
                    f, m = fixed[z, y, first:last], moving[z, y, first:last]
                    a = sums[0, k, j, first // 2 :]
                    b = sums[1, k, j, first // 2 :]
                    c = sums[2, k, j, first // 2 :]
                    for i in range(m.size // 2):
                        left, right = m[2 * i], m[2 * i + 1]
                        a[i] += left + right
                        b[i] += left * left + right * right
                        c[i] += left * f[2 * i] + right * f[2 * i + 1]


@kernel
def _windows(
    start: int,
    stop: int,
    known: np.ndarray,
    sums: np.ndarray,
    terms: np.ndarray,
    costs: np.ndarray,
) -> None:
    """Each window's cost, and the terms of its derivative: a constant and the factors of the two images."""
    for k in range(start, stop):
        for j in range(sums.shape[2]):
            for i in range(sums.shape[3]):
                inverse, fixed_mean = known[0, k, j, i], known[1, k, j, i]
                fixed_variance, share = known[2, k, j, i], known[3, k, j, i]
                if share == 0:
                    continue
                mean = sums[0, k, j, i] * inverse
                variance = max(sums[1, k, j, i] * inverse - mean * mean, _F(0)) + _F(_FLAT)
                covariance = sums[2, k, j, i] * inverse - mean * fixed_mean
                gain = _F(_TRUST) * covariance / (fixed_variance * variance)
                unexplained = _F(1) - gain * covariance
                costs[k] += share * np.log(unexplained)
                of_fixed = _F(-2) * share * inverse * gain / unexplained
                of_moving = -of_fixed * covariance / variance
                terms[0, k, j, i] = -of_fixed * fixed_mean - of_moving * mean
                terms[1, k, j, i], terms[2, k, j, i] = of_fixed, of_moving


@kernel
def _derivative(
    start: int,
    stop: int,
    fixed: np.ndarray,
    moving: np.ndarray,
    spans: np.ndarray,
    terms: np.ndarray,
    out: np.ndarray,
) -> None:
    for z in range(start, stop):
        for y in range(spans.shape[1]):
            first, last = spans[z, y, 0], spans[z, y, 1]
            f, m, result = fixed[z, y, first:last], moving[z, y, first:last], out[z, y, first:last]
            k, j, block = z // 2, y // 2, first // 2
            a, b, c = terms[0, k, j, block:], terms[1, k, j, block:], terms[2, k, j, block:]
            for i in range(m.size // 2):
                result[2 * i] = a[i] + b[i] * f[2 * i] + c[i] * m[2 * i]
                result[2 * i + 1] = a[i] + b[i] * f[2 * i + 1] + c[i] * m[2 * i + 1]
