"""Normalised mutual information (Studholme 1999), from a Parzen estimate of the joint histogram."""

import numpy as np

from infantbrain._kernels import inline, kernel, threaded
from infantbrain.registration.level import Level
from infantbrain.registration.metrics.base import Metric

_F = np.float32
_MOST_BINS = 64
_SLABS = 16  # a fixed number of partial histograms keeps the sum independent of the threads


class MutualInformation(Metric):
    """The cost is minus (H(fixed) + H(moving)) / H(fixed, moving). Intensities lie in [0, 1]."""

    scale = 0.5

    def __init__(self, level: Level) -> None:
        super().__init__(level)
        self._bins = int(np.clip(level.voxels ** (1 / 3), 12, _MOST_BINS))
        rows = np.clip(level.fixed * self._bins, 0, self._bins - 1).astype(np.uint8)
        self._rows = np.where(level.region, rows, np.uint8(self._bins))  # a spare row takes the rest

    def cost(self, warped: np.ndarray) -> float:
        level, bins, total = self.level, self._bins, 0.0
        for rows, moving, derivative in zip(self._rows, warped, self.derivative, strict=True):
            counts = np.zeros((_SLABS, bins + 1, bins + 3))
            threaded(_histogram, _SLABS, rows, moving, level.spans, counts, size=level.voxels)
            joint = counts.sum(axis=0)[:bins] / level.voxels
            of_fixed, of_moving = joint.sum(axis=1), joint.sum(axis=0)
            log_joint, log_fixed, log_moving = (
                np.log(np.maximum(p, 1e-12)) for p in (joint, of_fixed, of_moving)
            )
            entropy = -(joint * log_joint).sum()
            information = -((of_fixed * log_fixed).sum() + (of_moving * log_moving).sum()) / entropy
            by_bin = np.zeros((bins + 1, bins + 3), np.float32)
            by_bin[:bins] = (log_moving - information * log_joint) / (entropy * level.voxels * len(warped))
            threaded(_derivative, len(rows), rows, moving, level.spans, by_bin, derivative, size=level.voxels)
            total -= information
        return float(total) / len(warped)


@inline
def _locate(value: np.float32, bins: int) -> tuple[np.uint64, np.float32]:
    position = min(max(value, _F(0)), _F(1)) * _F(bins - 1)
    return np.uint64(np.int32(position)), position - _F(np.int32(position))


@kernel
def _histogram(
    start: int, stop: int, rows: np.ndarray, moving: np.ndarray, spans: np.ndarray, counts: np.ndarray
) -> None:
    slabs, bins, nz = counts.shape[0], counts.shape[1] - 1, rows.shape[0]
    for slab in range(start, stop):
        joint = counts[slab]
        for z in range(slab * nz // slabs, (slab + 1) * nz // slabs):
            for y in range(rows.shape[1]):
                first, last = spans[z, y, 0], spans[z, y, 1]
                row, values = rows[z, y, first:last], moving[z, y, first:last]
                for i in range(values.size):
                    column, t = _locate(values[i], bins)
                    s = _F(1) - t
                    joint[row[i], column] += _F(1 / 6) * s * s * s
                    joint[row[i], column + np.uint64(1)] += _F(2 / 3) + t * t * (_F(0.5) * t - _F(1))
                    joint[row[i], column + np.uint64(2)] += _F(2 / 3) + s * s * (_F(0.5) * s - _F(1))
                    joint[row[i], column + np.uint64(3)] += _F(1 / 6) * t * t * t


@kernel
def _derivative(
    start: int,
    stop: int,
    rows: np.ndarray,
    moving: np.ndarray,
    spans: np.ndarray,
    by_bin: np.ndarray,
    out: np.ndarray,
) -> None:
    bins = by_bin.shape[0] - 1
    for z in range(start, stop):
        for y in range(rows.shape[1]):
            first, last = spans[z, y, 0], spans[z, y, 1]
            row, values, result = rows[z, y, first:last], moving[z, y, first:last], out[z, y, first:last]
            for i in range(values.size):
                column, t = _locate(values[i], bins)
                s = _F(1) - t
                result[i] = _F(bins - 1) * (
                    _F(-0.5) * s * s * by_bin[row[i], column]
                    + t * (_F(1.5) * t - _F(2)) * by_bin[row[i], column + np.uint64(1)]
                    + s * (_F(2) - _F(1.5) * s) * by_bin[row[i], column + np.uint64(2)]
                    + _F(0.5) * t * t * by_bin[row[i], column + np.uint64(3)]
                )
