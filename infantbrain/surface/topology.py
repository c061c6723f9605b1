"""A solid without handles or cavities, as near as may be to a map of shares.

It grows from a seed in order of certainty, and takes only voxels that keep its topology (Bazin and Pham
2007). That cuts every handle. The background, grown in the same way, plugs every one. Each plug is then
tried, and kept if it goes less against the evidence than the cuts that it heals. The same
decides whether a thread joins an island.

The solid's voxels are joined by faces and edges, and the background's by faces alone, as they are in
Lorensen's marching cubes.
"""

from itertools import product

import numpy as np
from scipy import ndimage

from infantbrain._kernels import inline, kernel
from infantbrain.geometry.masks import filled
from infantbrain.geometry.separable import dilate, smooth

_RANKS, _IDLE, _LAST = 256, -2, -1
_ISLAND = 0.2  # how much a voxel counts if it is not joined to the rest, since it may be a vessel


def _bits(chosen: np.ndarray) -> int:
    return int((1 << np.flatnonzero(chosen)).sum())


# A voxel's 3 x 3 x 3 neighbourhood is held in 27 bits.
_STEPS = np.array(list(product((-1, 0, 1), repeat=3)))
_BY_FACE, _BY_EDGE, _AROUND = (_bits(np.isin(np.abs(_STEPS).sum(axis=1), range(1, n))) for n in (2, 3, 4))
_X_LOW, _X_HIGH, _Y_LOW, _Y_HIGH = (_bits(_STEPS[:, axis] != end) for axis in (2, 1) for end in (1, -1))


def ball_like(share: np.ndarray) -> np.ndarray:
    """The solid. It keeps two voxels clear of the array's sides, and is never empty."""
    room = np.zeros(share.shape, bool)
    room[2:-2, 2:-2, 2:-2] = True
    wanted = filled((share > 0.5) & room)
    share = np.where(wanted, np.maximum(share, 0.5), share)
    # Among equally certain voxels the deep ones come first, so that cuts and plugs lie where they are small.
    certainty = 0.5 * share + 0.3 * smooth(share, 1.0) + 0.2 * (depth := smooth(share, 2.5))
    rank = (np.clip(certainty, 0, 1) * (_RANKS - 1)).astype(np.uint8)
    growth, solid = _Growth(share.shape), np.zeros(share.shape, bool)
    solid.flat[seed := np.argmax((depth + wanted + 1) * room)] = True
    growth.spread(solid, wanted, rank, seed + growth.steps, is_solid=True)

    outside = ~room
    growth.spread(outside, ~wanted, ~rank, np.flatnonzero(room & dilate(outside, 1)), is_solid=False)
    pieces = ndimage.label(wanted, np.ones((3, 3, 3)))[0]
    cost = (np.abs(share - 0.5) + 0.05) * np.where(wanted & (pieces != pieces.flat[seed]), _ISLAND, 1)
    _try_plugs(growth, solid, wanted, ~outside & ~wanted, rank, cost.ravel())
    outside = ~solid  # it takes back what a plug did not need
    growth.spread(outside, ~wanted, ~rank, np.flatnonzero(solid & ~wanted), is_solid=False)
    return ~outside


class _Growth:
    def __init__(self, shape: tuple[int, ...]) -> None:
        self.steps = _STEPS @ np.array([shape[1] * shape[2], shape[2], 1])
        self._links = np.full(np.prod(shape), _IDLE, np.int32)
        self._taken, self._ends = np.empty_like(self._links), np.full((_RANKS, 2), _LAST, np.int32)

    def spread(
        self, region: np.ndarray, allowed: np.ndarray, rank: np.ndarray, first: np.ndarray, *, is_solid: bool
    ) -> np.ndarray:
        """Add to `region` in place, trying the voxels `first` and going on from them. Returns those added."""
        flat = region.reshape(-1), allowed.reshape(-1), rank.reshape(-1)
        count = _spread(*flat, first, self.steps, is_solid, self._links, self._ends, self._taken)
        return self._taken[:count]


def _try_plugs(
    growth: _Growth,
    solid: np.ndarray,
    wanted: np.ndarray,
    plugs: np.ndarray,
    rank: np.ndarray,
    cost: np.ndarray,
) -> None:
    numbers = ndimage.label(plugs, np.ones((3, 3, 3)))[0].ravel()
    allowed, is_wanted = wanted.ravel().copy(), wanted.ravel()
    for plug in sorted(ndimage.value_indices(numbers, ignore_value=0).values(), key=lambda v: cost[v].sum()):
        allowed[plug] = True
        taken = growth.spread(solid, allowed, rank, plug[0].astype(np.int64), is_solid=True)
        if np.where(is_wanted[taken], cost[taken], -cost[taken]).sum() <= 0:
            solid.flat[taken] = False
        allowed[plug] = False


@inline
def _widened(bits: int, by_edge: bool) -> int:
    x = bits | (bits & _X_LOW) << 1 | (bits & _X_HIGH) >> 1
    if not by_edge:
        return x | (bits & _Y_LOW) << 3 | (bits & _Y_HIGH) >> 3 | bits << 9 | bits >> 9
    cross = x | (bits & _Y_LOW) << 3 | (bits & _Y_HIGH) >> 3
    return x | (x & _Y_LOW) << 3 | (x & _Y_HIGH) >> 3 | cross << 9 | cross >> 9


@inline
def _in_one_piece(bits: int, by_edge: bool) -> bool:
    """Whether Bertrand's (1994) topological number is 1, for 18 neighbours or for 6+."""
    near = _widened(bits & (_BY_EDGE if by_edge else _BY_FACE), by_edge) & bits
    if not by_edge:
        near = _widened(near, by_edge) & bits
    piece, before = near & -near, 0
    while piece != before:
        piece, before = _widened(piece, by_edge) & near, piece
    return near != 0 and piece == near


@inline
def _enqueue(voxel: int, rank: int, links: np.ndarray, ends: np.ndarray) -> None:
    if ends[rank, 0] == _LAST:
        ends[rank, 0] = voxel
    else:
        links[ends[rank, 1]] = voxel
    ends[rank, 1], links[voxel] = voxel, _LAST


@kernel
def _spread(
    region: np.ndarray,
    allowed: np.ndarray,
    rank: np.ndarray,
    first: np.ndarray,
    steps: np.ndarray,
    is_solid: bool,
    links: np.ndarray,
    ends: np.ndarray,
    taken: np.ndarray,
) -> int:
    """There is one queue for each rank: `ends` has its first and last voxel, and `links` each one's next."""
    for voxel in first:
        if allowed[voxel] and not region[voxel] and links[voxel] == _IDLE:
            _enqueue(voxel, rank[voxel], links, ends)
    top, count = _RANKS - 1, 0
    while top >= 0:
        voxel = ends[top, 0]
        if voxel == _LAST:
            top -= 1
            continue
        ends[top, 0], links[voxel] = links[voxel], _IDLE
        bits = 0
        for n in range(27):
            bits |= int(region[voxel + steps[n]]) << n
        if _in_one_piece(bits, is_solid) and _in_one_piece(~bits & _AROUND, not is_solid):
            region[voxel], taken[count] = True, voxel
            count += 1
            for n in range(27):
                other = voxel + steps[n]
                if not region[other] and allowed[other] and links[other] == _IDLE:
                    _enqueue(other, rank[other], links, ends)
                    top = max(top, int(rank[other]))
    return count
