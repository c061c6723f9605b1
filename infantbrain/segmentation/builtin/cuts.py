"""Where a brain ends in a flat side, at any angle: it was clipped, wrapped around or defaced."""

import numpy as np
from scipy.spatial import ConvexHull, QhullError

from infantbrain.domain.structures import Part
from infantbrain.geometry.grid import Grid, Volume
from infantbrain.geometry.lattice import evaluator
from infantbrain.geometry.separable import smooth
from infantbrain.segmentation.builtin.drawing import Drawing

_SIDES = (("right", "left"), ("front", "back"), ("bottom", "top"))  # by the frame's axes
_FACETS, _POINTS = 40, 150_000
_NEAR_MM, _DEEP_MM = 1.5, 8.0
_LEAST_MM2, _LEAST_DEPTH_MM = 1000.0, 4.0


def cuts_of(drawing: Drawing, scan: Grid) -> dict[str, float]:
    """The area in cm² of each flat side, by its name."""
    to_frame, tissue = drawing.location.to_frame, drawing.coarse.values[Part.VENTRICLES :].sum(axis=0)
    brain = evaluator(drawing.coarse.grid, drawing.shares.grid, cubic=False)(smooth(tissue, 0.9)) > 0.25
    brain &= np.logical_or.reduce(list(drawing.covers.values()))
    sides = flat_sides(Volume(brain, drawing.shares.grid), to_frame.linear @ scan.to_world[:3, :3])
    return {_name(normal): area / to_frame.volume_ratio ** (2 / 3) / 100 for normal, area in sides[::-1]}


def flat_sides(brain: Volume, voxel: np.ndarray) -> list[tuple[np.ndarray, float]]:
    """The outward normal and the area of each, with the largest first. The columns of `voxel` are its edges.

    A rounded brain's cross-section grows from nothing, in proportion to the depth. So the sections at two
    depths under a face of its hull tell how far beyond that face it would have ended.
    """
    z, y = np.nonzero(brain.values.any(axis=2))
    rows = brain.values[z, y]
    ends = np.r_[rows.argmax(axis=1), rows.shape[1] - 1 - rows[:, ::-1].argmax(axis=1)]
    try:
        hull = ConvexHull(brain.grid.points_at(np.column_stack([ends, np.tile(y, 2), np.tile(z, 2)])))
    except (QhullError, ValueError):
        return []
    first, second, third = hull.points[hull.simplices.T]
    largest = np.argsort(-np.linalg.norm(np.cross(second - first, third - first), axis=1))[:_FACETS]
    points = brain.grid.points_in(brain.values, at_most=_POINTS).astype(np.float32)
    each = np.count_nonzero(brain.values) * brain.grid.voxel_volume / len(points)
    found = []
    for plane in hull.equations[largest].astype(np.float32):
        depths = -(points @ plane[:3] + plane[3])
        depths = depths[depths < _DEEP_MM + 1]
        near, deep = (
            each * float(np.maximum(1 - np.abs(depths - at), 0).sum()) for at in (_NEAR_MM, _DEEP_MM)
        )
        beyond = (_DEEP_MM - _NEAR_MM) * near / max(deep - near, 1e-6) - _NEAR_MM
        if near > _LEAST_MM2 and beyond > _LEAST_DEPTH_MM + np.abs(plane[:3] @ voxel).max() / 2:
            found.append((plane[:3], near))
    sides: list[tuple[np.ndarray, float]] = []
    for normal, area in sorted(found, key=lambda side: -side[1]):
        if all(normal @ other < 0.9 for other, _ in sides):
            sides.append((normal, area))
    return sides


def _name(normal: np.ndarray) -> str:
    """Such as "top", or "bottom front"."""
    axes = [axis for axis in (2, 1, 0) if abs(normal[axis]) > 0.5]
    return " ".join(_SIDES[axis][int(normal[axis] > 0)] for axis in axes)
