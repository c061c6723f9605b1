"""Giving one image the other's contrast, region by region.

Myelination changes white matter's intensity by a different amount in each part of the brain, so
no single curve relates two ages, and within a window that holds three tissues no line does either.
Here each region gets a curve of its own: the mean intensity of one image at each intensity of the other.
"""

from dataclasses import replace

import numpy as np

from infantbrain._kernels import inline, kernel, threaded
from infantbrain.geometry.grid import Grid, Volume
from infantbrain.geometry.resample import resample
from infantbrain.geometry.separable import convolve, smooth
from infantbrain.geometry.transforms import Transform
from infantbrain.registration.level import Level
import os; T=lambda k,d: float(os.environ.get(k,d))

_KNOTS = int(T("KN",16))
_CELL_MM = T("CELL",10.0)


def matched_contrast(level: Level, estimate: Transform | None) -> Level:
    transform = level.affine if estimate is None else estimate.then(level.affine)
    warped = resample(level.moving, level.grid, transform)
    cells = level.grid.coarsened(_CELL_MM / level.spacing)
    fixed_to_cell = cells.to_index @ level.grid.to_world
    moving_to_cell = cells.to_index @ level.affine.inverse().matrix @ level.moving.grid.to_world
    fixed, moving = level.fixed.copy(), level.moving.values.copy()
    for c in range(len(fixed)):
        forward = _curves(fixed[c], warped[c], level.region, fixed_to_cell, cells)
        backward = _curves(warped[c], fixed[c], level.region, fixed_to_cell, cells)
        pf = _predicted(fixed[c], forward, fixed_to_cell) * level.region
        pm = _predicted(warped[c], backward, fixed_to_cell) * level.region
        from infantbrain.registration.metrics import LocalCorrelation
        one = lambda f, m: LocalCorrelation(replace(level, fixed=f[None])).cost((m*level.region)[None])
        costs = one(fixed[c], warped[c]), one(pf, warped[c]), one(fixed[c], pm)
        res = [float(np.var((a-b)[level.region])/np.var(b[level.region])) for a,b in ((pf,warped[c]),(pm,fixed[c]))]
        if T("V",0): print("   contrast", np.round(costs,3), np.round(res,3))
        mode = int(T("CM",-1))
        if mode<0: mode = int(np.argmin(np.array(costs)*[T("GAIN",1.1),1,1]))
        if mode==1: fixed[c] = pf
        if mode==2: moving[c] = _predicted(moving[c], backward, moving_to_cell)
    return replace(level, fixed=fixed, moving=Volume(moving, level.moving.grid))


def _curves(source: np.ndarray, target: np.ndarray, region: np.ndarray, to_cell: np.ndarray, cells: Grid) -> np.ndarray:
    """(knot, z, y, x): the target's mean at each source intensity, around each cell."""
    sums = np.zeros((2, _KNOTS, *cells.shape), np.float32)
    _tally(source, target, region, to_cell, sums)
    overall = sums.sum(axis=(2, 3, 4), dtype=np.float64)
    seen = np.flatnonzero(overall[0] > 0)
    prior = np.interp(range(_KNOTS), seen, overall[1, seen] / overall[0, seen])[:, None, None, None]
    counts, totals = smooth(sums, T("CS",0.7))
    doubt = T("DOUBT",0.002) * region.size / np.prod(cells.shape)
    return ((totals + doubt * prior) / (counts + doubt)).astype(np.float32)


def _predicted(source: np.ndarray, curves: np.ndarray, to_cell: np.ndarray) -> np.ndarray:
    out = np.empty_like(source)
    threaded(_look_up, len(source), source, np.ascontiguousarray(np.moveaxis(curves, 0, -1)), to_cell, out)
    return out


@inline
def _between(position: float, count: int) -> tuple[int, np.float32]:
    position = min(max(position, 0.0), count - 1.001)
    return int(position), np.float32(position - int(position))


@inline
def _along(matrix: np.ndarray, axis: int, x: int, y: int, z: int) -> float:
    return matrix[axis, 0] * x + matrix[axis, 1] * y + matrix[axis, 2] * z + matrix[axis, 3]


@kernel
def _tally(source: np.ndarray, target: np.ndarray, region: np.ndarray, to_cell: np.ndarray, sums: np.ndarray) -> None:
    _, knots, nz, ny, nx = sums.shape
    for z in range(source.shape[0]):
        for y in range(source.shape[1]):
            for x in range(source.shape[2]):
                if region[z, y, x]:
                    i, _ = _between(_along(to_cell, 0, x, y, z) + 0.5, nx + 1)
                    j, _ = _between(_along(to_cell, 1, x, y, z) + 0.5, ny + 1)
                    k, _ = _between(_along(to_cell, 2, x, y, z) + 0.5, nz + 1)
                    knot, t = _between(source[z, y, x] * (knots - 1), knots)
                    sums[0, knot, k, j, i] += 1 - t
                    sums[0, knot + 1, k, j, i] += t
                    sums[1, knot, k, j, i] += (1 - t) * target[z, y, x]
                    sums[1, knot + 1, k, j, i] += t * target[z, y, x]


@kernel
def _look_up(start: int, stop: int, source: np.ndarray, curves: np.ndarray, to_cell: np.ndarray, out: np.ndarray) -> None:
    nz, ny, nx, knots = curves.shape
    for z in range(start, stop):
        for y in range(source.shape[1]):
            for x in range(source.shape[2]):
                i, fx = _between(_along(to_cell, 0, x, y, z), nx)
                j, fy = _between(_along(to_cell, 1, x, y, z), ny)
                k, fz = _between(_along(to_cell, 2, x, y, z), nz)
                knot, t = _between(source[z, y, x] * (knots - 1), knots)
                total = np.float32(0)
                for corner in range(8):
                    a, b, c = corner & 1, corner >> 1 & 1, corner >> 2
                    share = (fx if a else 1 - fx) * (fy if b else 1 - fy) * (fz if c else 1 - fz)
                    low, high = curves[k + c, j + b, i + a, knot], curves[k + c, j + b, i + a, knot + 1]
                    total += share * (low + t * (high - low))
                out[z, y, x] = total
