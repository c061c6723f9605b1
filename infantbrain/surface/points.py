"""The surface between white matter and cortex, as points that lie between the voxels."""

from dataclasses import dataclass

import numpy as np

from infantbrain.geometry.distance import nearest_marked
from infantbrain.geometry.grid import Grid, Volume
from infantbrain.geometry.resample import sample
from infantbrain.geometry.separable import dilate, smooth

_REACH_MM = 7.0
_NORMAL_BLUR_VOXELS, _RIDGE_GAIN = 0.9, 4.0


@dataclass(frozen=True, eq=False)
class WhiteSurface:
    points: np.ndarray  # (n, 3), in millimetres
    normals: np.ndarray  # (n, 3), towards the cortex
    nearest: Volume  # the number of each voxel's nearest point, counting from 1; 0 where none is near

    def numbers_at(self, places: np.ndarray) -> np.ndarray:
        """The index of the point nearest to each place, or -1."""
        return sample(self.nearest, places, interpolation="nearest").astype(np.intp) - 1


def white_surface(white: np.ndarray, cortex: np.ndarray, grid: Grid) -> WhiteSurface:
    """A point for each voxel of cortex that touches white matter. The voxels should be nearly cubes."""
    # A blade that is thinner than a voxel never reaches a share of one half, so ridges are raised first.
    tissue = white + cortex
    white = np.minimum(white + _RIDGE_GAIN * np.maximum(white - smooth(white, 1.0), 0) * (white < 0.6), 1)
    inside = white >= 0.5
    marked = dilate(inside, 1) & ~inside & (tissue > 0.6)
    voxels, steps = np.argwhere(marked), np.concatenate([np.eye(3, dtype=int), -np.eye(3, dtype=int)])
    padded = np.pad(white, 1, mode="edge")
    around = np.array([padded[tuple((voxels + 1 + step).T)] for step in steps])
    touching = around.max(axis=0) >= 0.5
    marked[marked], voxels, around = touching, voxels[touching], around[:, touching]
    own = white[marked]
    crossings = voxels + steps[around.argmax(axis=0)] * ((0.5 - own) / (around.max(axis=0) - own))[:, None]
    points, blurred = grid.points_at(crossings[:, ::-1]), Volume(smooth(white, _NORMAL_BLUR_VOXELS), grid)
    # Within a thin blade the slopes of its two sides cancel, so the slope is taken a little outside.
    outside = (points + grid.points_at(voxels[:, ::-1])) / 2
    offsets = 0.5 * grid.spacing.min() * np.eye(3)
    slopes = np.column_stack([sample(blurred, outside - d) - sample(blurred, outside + d) for d in offsets])
    normals = slopes / np.maximum(np.linalg.norm(slopes, axis=1, keepdims=True), 1e-9)
    nearest = nearest_marked(marked, int(_REACH_MM / grid.spacing.min()))
    return WhiteSurface(points, normals, Volume(nearest, grid))
