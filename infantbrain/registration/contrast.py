"""Giving one image the other's contrast, region by region.

Myelination changes white matter's intensity by a different amount in each part of the brain, so
no single curve relates two ages, and within a window that holds three tissues no line does either.
Here each region gets a curve of its own: the mean intensity of one image at each intensity of the other.
"""

from dataclasses import replace

import numpy as np

from infantbrain._kernels import inline, kernel, threaded
from infantbrain.geometry.grid import Grid, Volume
from infantbrain.geometry.separable import smooth
from infantbrain.geometry.transforms import Transform
from infantbrain.registration.level import Level
from infantbrain.registration.metrics import LocalCorrelation

_KNOTS = 16
_CELL_MM = 10.0
_WORTHWHILE = 1.03  # how much better a prediction must correlate than the image itself


def matched_contrast(level: Level, estimate: Transform | None, *, always: bool = False) -> Level:
    """The level with one image of each channel replaced by its prediction of the other, if that helps.

    The image with the clearer tissues predicts the other better, so both directions are tried.
    """
    cells = level.grid.coarsened(_CELL_MM / level.spacing)
    to_cell = cells.to_index @ level.grid.to_world
    moving_to_cell = cells.to_index @ level.affine.inverse().matrix @ level.moving.grid.to_world
    new_fixed, new_moving = level.fixed.copy(), level.moving.values.copy()
    for c, (fixed, warped) in enumerate(zip(level.fixed, level.warped(estimate), strict=True)):
        to_moving = _curves(fixed, warped, level.region, to_cell, cells)
        to_fixed = _curves(warped, fixed, level.region, to_cell, cells)
        like_moving = _predicted(fixed, to_moving, to_cell, level.region)
        like_fixed = _predicted(warped, to_fixed, to_cell, level.region)
        with_fixed, with_moving = (LocalCorrelation(level.against(image[None])) for image in (fixed, warped))
        costs = with_moving.cost(like_moving[None]), with_fixed.cost(like_fixed[None])
        if not always and min(costs) > _WORTHWHILE * with_fixed.cost(warped[None]):
            continue
        if costs[0] < costs[1]:
            new_fixed[c] = like_moving
        else:
            everywhere = np.ones(new_moving[c].shape, bool)
            new_moving[c] = _predicted(new_moving[c], to_fixed, moving_to_cell, everywhere)
    return replace(level, fixed=new_fixed, moving=Volume(new_moving, level.moving.grid))


def matched_histograms(level: Level, estimate: Transform | None) -> Level:
    """The classic alternative: one rising curve that gives the moving image the fixed one's quantiles."""
    shares, matched = np.linspace(0, 1, 65), []
    for fixed, warped, moving in zip(level.fixed, level.warped(estimate), level.moving.values, strict=True):
        matched.append(
            np.interp(moving, *(np.quantile(image[level.region], shares) for image in (warped, fixed)))
        )
    return replace(level, moving=Volume(np.array(matched, np.float32), level.moving.grid))


def _curves(
    source: np.ndarray, target: np.ndarray, region: np.ndarray, to_cell: np.ndarray, cells: Grid
) -> np.ndarray:
    """(knot, z, y, x): the target's mean at each source intensity, around each cell."""
    sums = np.zeros((2, _KNOTS, *cells.shape), np.float32)
    _tally(source, target, region, to_cell, sums)
    overall = sums.sum(axis=(2, 3, 4), dtype=np.float64)
    seen = np.flatnonzero(overall[0] > 0)
    prior = np.interp(range(_KNOTS), seen, overall[1, seen] / overall[0, seen])[:, None, None, None]
    counts, totals = smooth(sums, 0.7)
    doubt = 0.002 * region.size / np.prod(cells.shape)  # voxels' worth of the whole brain's curve
    return ((totals + doubt * prior) / (counts + doubt)).astype(np.float32)


def _predicted(source: np.ndarray, curves: np.ndarray, to_cell: np.ndarray, region: np.ndarray) -> np.ndarray:
    out = np.zeros_like(source)
    threaded(
        _look_up, len(source), source, np.ascontiguousarray(np.moveaxis(curves, 0, -1)), to_cell, region, out
    )
    return out


@inline
def _between(position: float, count: int) -> tuple[int, np.float32]:
    position = min(max(position, 0.0), count - 1.001)
    return int(position), np.float32(position - int(position))


@inline
def _along(matrix: np.ndarray, axis: int, x: int, y: int, z: int) -> float:
    return matrix[axis, 0] * x + matrix[axis, 1] * y + matrix[axis, 2] * z + matrix[axis, 3]


@kernel
def _tally(
    source: np.ndarray, target: np.ndarray, region: np.ndarray, to_cell: np.ndarray, sums: np.ndarray
) -> None:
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
def _look_up(
    start: int,
    stop: int,
    source: np.ndarray,
    curves: np.ndarray,
    to_cell: np.ndarray,
    region: np.ndarray,
    out: np.ndarray,
) -> None:
    nz, ny, nx, knots = curves.shape
    for z in range(start, stop):
        for y in range(source.shape[1]):
            for x in range(source.shape[2]):
                if not region[z, y, x]:
                    continue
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
