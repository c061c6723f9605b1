"""Where key points of one attribute image lie in another."""

import numpy as np

from infantbrain._kernels import inline, kernel, threaded
from infantbrain.registration.hammer.attributes import EDGE, LENGTH, MOMENTS, TISSUE

_F = np.float32
_PROMISING = 0.5  # of the best candidate's own similarity: the others' subvolumes are not compared
_SHARPNESS = 6  # the power of the similarity by which candidates are averaged
_SUBVOLUME = np.array(
    [(0, 0, 0), *(2 * np.eye(3)), *(-2 * np.eye(3)), *(2 * np.indices((2, 2, 2)).reshape(3, -1).T - 1)],
    np.int64,
)


def matches(
    source: np.ndarray, target: np.ndarray, keys: np.ndarray, reach: float
) -> tuple[np.ndarray, np.ndarray]:
    """For each (z, y, x) key point: the (x, y, z) step to its match, in voxels, and a weight from 0 to 1."""
    span = np.arange(-int(reach), int(reach) + 1)
    offsets = np.array(np.meshgrid(span, span, span, indexing="ij")).reshape(3, -1).T
    offsets = np.ascontiguousarray(offsets[np.linalg.norm(offsets, axis=1) <= reach])
    strides = np.array([source.shape[1] * source.shape[2], source.shape[2], 1])
    found = np.zeros((len(keys), 4), np.float32)
    flat = source.reshape(-1, LENGTH), target.reshape(-1, LENGTH)
    nearness = np.exp(-0.25 * np.square(offsets).sum(axis=1) / reach**2).astype(np.float32)
    arguments = keys @ strides, offsets, offsets @ strides, nearness, _SUBVOLUME @ strides, found
    threaded(_match, len(keys), *flat, *arguments)
    return found[:, 2::-1].astype(float), found[:, 3].astype(float)


@inline
def _similarity(source: np.ndarray, i: int, target: np.ndarray, j: int) -> np.float32:
    product = _F(1)
    for n in range(MOMENTS, LENGTH):
        product *= _F(1) - abs(_F(source[i, n]) - _F(target[j, n])) * _F(1 / 255)
    return product


@kernel
def _match(
    start: int,
    stop: int,
    source: np.ndarray,
    target: np.ndarray,
    keys: np.ndarray,
    offsets: np.ndarray,
    steps: np.ndarray,
    nearness: np.ndarray,
    subvolume: np.ndarray,
    found: np.ndarray,
) -> None:
    scores, margin = np.empty(len(steps), np.float32), steps.max() + subvolume.max()
    for k in range(start, stop):
        here, best = keys[k], _F(0)
        if here < margin or here >= len(source) - margin:
            continue
        for n in range(len(steps)):
            alike = target[here + steps[n], EDGE] == source[here, EDGE]
            scores[n] = nearness[n] * _similarity(source, here, target, here + steps[n]) if alike else _F(0)
            best = max(best, scores[n])
        total, top, z, y, x = 1e-300, _F(0), 0.0, 0.0, 0.0
        for n in range(len(steps)):
            if scores[n] <= _F(_PROMISING) * best:
                continue
            score = _F(0)
            for near in subvolume:
                i, j = here + near, here + near + steps[n]
                if source[i, TISSUE] == target[j, TISSUE]:
                    score += _similarity(source, i, target, j)
            score *= nearness[n] / _F(len(subvolume))
            weight = np.float64(score) ** _SHARPNESS
            total, top = total + weight, max(top, score)
            z, y, x = z + weight * offsets[n, 0], y + weight * offsets[n, 1], x + weight * offsets[n, 2]
        found[k, 0], found[k, 1], found[k, 2], found[k, 3] = z / total, y / total, x / total, top
