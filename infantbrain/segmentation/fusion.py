"""Label fusion: the chosen atoms vote with their weights."""

import numpy as np

from infantbrain._kernels import kernel, threaded
from infantbrain.segmentation.patches import Code, Coding

_AGAINST_THE_TISSUE = 1e-3  # the weight of a vote for a structure of another tissue than the voxel's


def fuse_tissues(code: Code, coding: Coding, labels: np.ndarray) -> np.ndarray:
    """(4, z, y, x): the votes for background, GM, WM and CSF, from the (atlas, z, y, x) labels."""
    votes = np.zeros((4, *labels.shape[1:]), np.float32)
    _vote(
        code,
        coding,
        labels,
        np.zeros(4, np.uint8),
        np.empty((0, 0, 0), np.uint8),
        votes,
        np.empty((0, 0, 0), np.uint16),
    )
    return votes / np.maximum(votes.sum(axis=0), np.float32(1e-20))


def fuse_structures(
    code: Code, coding: Coding, labels: np.ndarray, tissue_of: np.ndarray, tissues: np.ndarray
) -> np.ndarray:
    """Each voxel's best label among those whose entry in `tissue_of` is the voxel's tissue, or is 0."""
    best = np.zeros(tissues.shape, np.uint16)
    _vote(code, coding, labels, tissue_of.astype(np.uint8), tissues, np.empty((0, 0, 0, 0), np.float32), best)
    return best


def _vote(code: Code, coding: Coding, labels: np.ndarray, *rest: np.ndarray) -> None:
    """With a patch at every voxel, each votes for its centre, as in the paper; otherwise, throughout."""
    reach = 0 if coding.stride == 1 else max(coding.patch // 2, coding.stride - 1)
    window = np.exp(-0.5 * (np.arange(-reach, reach + 1) / (0.3 * coding.patch)) ** 2).astype(np.float32)
    rows = np.full(labels.shape[1:], -1, np.int32)
    rows.ravel()[code.centres] = np.arange(len(code.centres))
    flat = labels.astype(np.uint16, copy=False).ravel()
    threaded(
        _count, len(rows), rows, code.atoms, code.weights, window, coding.margin, coding.stride, flat, *rest
    )


@kernel
def _count(
    start: int,
    stop: int,
    rows: np.ndarray,
    atoms: np.ndarray,
    weights: np.ndarray,
    window: np.ndarray,
    margin: int,
    stride: int,
    labels: np.ndarray,
    tissue_of: np.ndarray,
    tissues: np.ndarray,
    votes: np.ndarray,
    best: np.ndarray,
) -> None:
    (nz, ny, nx), reach = rows.shape, len(window) // 2
    tally = np.zeros(len(tissue_of), np.float32)
    for z in range(max(start, reach), min(stop, nz - reach)):
        for y in range(reach, ny - reach):
            for x in range(reach, nx - reach):
                leader = 0
                for k in range(z - reach + (margin - z + reach) % stride, z + reach + 1, stride):
                    for j in range(y - reach + (margin - y + reach) % stride, y + reach + 1, stride):
                        for i in range(x - reach + (margin - x + reach) % stride, x + reach + 1, stride):
                            row = rows[k, j, i]
                            if row < 0:
                                continue
                            share = window[z - k + reach] * window[y - j + reach] * window[x - i + reach]
                            shift = ((z - k) * ny + y - j) * nx + x - i
                            for n in range(atoms.shape[1]):
                                if atoms[row, n] < 0:
                                    break
                                label, vote = labels[atoms[row, n] + shift], share * weights[row, n]
                                if (
                                    best.size
                                    and tissue_of[label] != tissues[z, y, x]
                                    and (tissue_of[label] or not label)
                                ):
                                    vote *= np.float32(_AGAINST_THE_TISSUE)
                                tally[label] += vote
                                if tally[label] > tally[leader]:
                                    leader = label
                if tally[leader] == 0:
                    continue
                if best.size:
                    best[z, y, x] = leader
                for label in range(len(votes)):
                    votes[label, z, y, x] = tally[label]
                tally[:] = 0
