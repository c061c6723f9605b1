"""Sparse representation of an image's patches by those of aligned atlases (Dong 2017, Eq. 1)."""

from dataclasses import dataclass

import numpy as np

from infantbrain._kernels import inline, kernel, threaded
from infantbrain.progress import Progress
from infantbrain.segmentation.lasso import solve_lasso

_F = np.float32
_MOST_ATOMS = 12
_FULL_SCALE = 255.0  # the intensities for which `sparsity` is meant; ours run to 1
_STEPS = 20  # of progress


@dataclass(frozen=True, kw_only=True)
class Coding:
    patch: int  # widths, in voxels
    search: int
    stride: int  # between the patches' centres
    sparsity: float
    candidates: int  # the nearest so many patches make the dictionary; with 0, all do

    @property
    def margin(self) -> int:
        """How far from the arrays' faces the centres must keep."""
        return self.patch // 2 + self.search // 2


@dataclass(frozen=True, eq=False)
class Code:
    """An atom is numbered by its centre: atlas * voxels in one atlas + flat index. -1 is none."""

    centres: np.ndarray  # flat indices
    atoms: np.ndarray  # (centre, atom)
    weights: np.ndarray  # (centre, atom), summing to 1


def patch_centres(mask: np.ndarray, coding: Coding) -> np.ndarray:
    allowed, inner = np.zeros_like(mask), slice(coding.margin, -coding.margin or None, coding.stride)
    allowed[inner, inner, inner] = True
    return np.flatnonzero(mask & allowed)


def sparse_code(
    image: np.ndarray,
    atlases: np.ndarray,
    centres: np.ndarray,
    coding: Coding,
    *,
    dictionary: np.ndarray | None = None,
    progress: Progress,
) -> Code:
    """`image` is (channel, z, y, x), and `atlases` several of those.

    Each centre's atoms come from its search neighbourhood, or else from its row of `dictionary`.
    """
    channels, *shape = image.shape
    patch, block = (_offsets(width, shape) for width in (coding.patch, coding.patch + coding.search - 1))
    side = [coding.patch + coding.search - 1] * 3
    rows = _offsets(coding.patch, side)[:: coding.patch] - _offsets(coding.patch, side)[0]
    places = _offsets(coding.search, side) - _offsets(coding.search, side)[0]
    elements = channels * len(patch)
    # Candidates are told apart by brightness too: one more element holds the weights' sum near 1.
    # That sum is what the LASSO would weigh, so it has no say then.
    anchor, ridge = (np.sqrt(elements), 2e-3 * elements) if coding.candidates else (0.0, 0.0)
    sparsity = 0.0 if coding.candidates else coding.sparsity / _FULL_SCALE**2
    atoms = np.full((len(centres), _MOST_ATOMS), -1, np.int64)
    weights = np.zeros((len(centres), _MOST_ATOMS), _F)
    shared = (
        np.ascontiguousarray(image).reshape(channels, -1),
        np.ascontiguousarray(atlases).reshape(len(atlases), channels, -1),
        (patch, _offsets(coding.search, shape), block, rows, places),
        (coding.patch, coding.candidates),
        (sparsity, float(ridge), float(anchor)),
    )
    given = (
        np.empty((len(centres), 0), np.int64)
        if dictionary is None
        else np.ascontiguousarray(dictionary, np.int64)
    )
    size = len(centres) // _STEPS + 1
    for first in range(0, len(centres), size):
        progress.report(first / len(centres))
        part = slice(first, first + size)
        threaded(_code, len(centres[part]), *shared, centres[part], given[part], atoms[part], weights[part])
    return Code(centres, atoms, weights)


def _offsets(width: int, shape: list[int]) -> np.ndarray:
    steps = np.indices((width,) * 3).reshape(3, -1).T - width // 2
    return steps @ np.array([shape[1] * shape[2], shape[2], 1])


@inline
def _gather(out: np.ndarray, values: np.ndarray, centre: int, offsets: np.ndarray, width: int) -> None:
    for row in range(0, len(offsets), width):
        at, to = np.uint64(centre + offsets[row]), np.uint64(row)
        for i in range(width):
            out[to + np.uint64(i)] = values[at + np.uint64(i)]


@kernel
def _add_distances(
    block: np.ndarray, target: np.ndarray, rows: np.ndarray, width: int, sums: np.ndarray
) -> None:
    """Slides the patch along the flattened block. Two places in three are wasted, but the loop vectorises."""
    for r in range(len(rows)):
        i = 0
        while i + 3 <= width:
            a, b, c = target[r * width + i], target[r * width + i + 1], target[r * width + i + 2]
            values = block[rows[r] + i :]
            for n in range(sums.size):
                sums[n] += (values[n] - a) ** 2 + (values[n + 1] - b) ** 2 + (values[n + 2] - c) ** 2
            i += 3
        while i + 2 <= width:
            a, b, values = target[r * width + i], target[r * width + i + 1], block[rows[r] + i :]
            for n in range(sums.size):
                sums[n] += (values[n] - a) ** 2 + (values[n + 1] - b) ** 2
            i += 2
        if i < width:
            a, values = target[r * width + i], block[rows[r] + i :]
            for n in range(sums.size):
                sums[n] += (values[n] - a) ** 2


@kernel
def _code(
    start: int,
    stop: int,
    image: np.ndarray,
    atlases: np.ndarray,
    offsets: tuple[np.ndarray, ...],
    sizes: tuple[int, int],
    terms: tuple[float, float, float],
    centres: np.ndarray,
    given: np.ndarray,
    atoms: np.ndarray,
    weights: np.ndarray,
) -> None:
    patch, search, around, rows, places = offsets
    width, candidates = sizes
    sparsity, ridge, anchor = terms
    count, channels, voxels = atlases.shape
    size, side = len(patch), round(len(around) ** (1 / 3))
    most = given.shape[1] or min(candidates or count * len(search), count * len(search))
    length = (channels * size + 8) // 8 * 8
    target, matrix = np.zeros(length, _F), np.zeros((most, length), _F)
    target[-1], matrix[:, -1] = anchor, anchor
    block, sums = np.zeros(len(around) + 8, _F), np.empty((places[-1] + 8) // 8 * 8, _F)
    numbers, distances = np.empty(most, np.int64), np.empty(most, _F)
    chosen, found = np.empty(atoms.shape[1], np.int64), np.empty(atoms.shape[1])
    for n in range(start, stop):
        centre, held = centres[n], 0
        for c in range(channels):
            _gather(target[c * size :], image[c], centre, patch, width)
        for number in given[n]:
            if number >= 0:
                numbers[held] = number
                held += 1
        for atlas in range(0 if given.shape[1] else count):
            sums[:] = 0
            for c in range(channels if candidates else 0):
                _gather(block, atlases[atlas, c], centre, around, side)
                _add_distances(block, target[c * size :], rows, width, sums)
            for s in range(len(search)):
                distance = sums[places[s]]
                if held == most and distance >= distances[most - 1]:
                    continue
                held = min(held + 1, most)
                k = held - 1
                while k and distances[k - 1] > distance:
                    numbers[k], distances[k] = numbers[k - 1], distances[k - 1]
                    k -= 1
                numbers[k], distances[k] = atlas * voxels + centre + search[s], distance
        for k in range(held):
            for c in range(channels):
                _gather(
                    matrix[k, c * size :], atlases[numbers[k] // voxels, c], numbers[k] % voxels, patch, width
                )
        used = solve_lasso(matrix[:held], target, sparsity, ridge, chosen, found)
        total = found[:used].sum()
        for k in range(used):
            atoms[n, k], weights[n, k] = numbers[chosen[k]], found[k] / total
