"""The pial surface: the white one, carried outwards through the cortex.

Rays say how far each vertex has to go. They count partial volumes, and end halfway across a shut sulcus.
The mesh then goes there in short steps along its own changing normals, and two banks halt before they meet.
"""

import numpy as np

from infantbrain.geometry.distance import nearest_marked
from infantbrain.geometry.grid import Grid, Volume
from infantbrain.geometry.mesh import Mesh, dots, units
from infantbrain.geometry.resample import sample
from infantbrain.progress import Progress
from infantbrain.surface.crossings import untangled
from infantbrain.surface.mantle import Mantle
from infantbrain.surface.nearest import nearest_facing, nearest_places
from infantbrain.surface.points import WhiteSurface
from infantbrain.surface.rays import thickness_at

_STEPS, _FREE_STEPS = 12, 5  # in the first ones, no bank is near another
_REACH_MM, _GAP_MM = 7.0, 0.08
_EVENING, _ROUNDING, _FLATTENING = 0.25, 0.3, 0.05
_THINNEST_MM, _WALL_RINGS = 0.4, 3
_RIM_RINGS = 2  # the cortex tapers off in the rim of the medial wall, where it is not measured


def cortex_on(white: Mesh, mantle: Mantle) -> np.ndarray:
    """Which vertices have cortex over them. The others are the medial wall, which is in one piece."""
    triangles, step = white.triangles, white.spacing * white.normals
    above = sample(mantle.outer, white.points + step) - sample(mantle.inner, white.points + step)
    bare = (above < 0.25) | (sample(mantle.deep, white.points - 0.7 * step) > 0.4)
    bare = triangles.smoothed(bare.astype(float), 4 * _WALL_RINGS) > 0.45
    wall = triangles.largest_piece(triangles.widened(bare, _WALL_RINGS))
    return triangles.widened(triangles.largest_piece(~wall), _WALL_RINGS - _RIM_RINGS)


def pial_mesh(white: Mesh, cortex: np.ndarray, mantle: Mantle, progress: Progress) -> Mesh:
    triangles, mesh = white.triangles, white
    stride = _depths(white, cortex, mantle) / _STEPS
    moving = np.minimum(stride / np.median(stride[cortex]), 1)
    for step in range(_STEPS):
        progress.report(0.8 * step / _STEPS)
        ways = units(triangles.smoothed(mesh.normals, 2))
        to_mean = triangles.mean @ mesh.points - mesh.points
        hollow = dots(to_mean, ways)
        # Ripples are flattened, and a crease is rounded off before it folds over.
        crease = hollow - triangles.mean @ hollow
        ahead = stride + moving * np.where(crease > 0, _ROUNDING, _FLATTENING) * crease
        if step >= _FREE_STEPS:
            ahead = np.clip(_room(mesh, ways), -stride, ahead)
        sideways = (_EVENING * moving)[:, None] * (to_mean - hollow[:, None] * ways)
        mesh = mesh.at(mesh.points + ahead[:, None] * ways + sideways)
    return untangled(mesh, white)


def thickness_between(white: Mesh, pial: Mesh) -> np.ndarray:
    """The mean of the shortest distances from each surface to the other (Fischl and Dale 2000)."""
    own = np.arange(white.triangles.count)
    gaps = (
        nearest_places(other, one.points, own).of(other.points) - one.points
        for one, other in ((white, pial), (pial, white))
    )
    return np.mean([np.sqrt(dots(each, each)) for each in gaps], axis=0)


def _depths(white: Mesh, cortex: np.ndarray, mantle: Mantle) -> np.ndarray:
    triangles = white.triangles
    normals = units(triangles.smoothed(white.normals, 1))
    rays = WhiteSurface(white.points, normals, _nearest_vertices(white, mantle.grid))
    depths = thickness_at(rays, mantle.outer)
    # A ray that runs along a sulcus, or along the cortex, is much longer than its neighbours.
    for _ in range(2):
        depths = np.minimum(depths, 1.15 * triangles.smoothed(depths, 8, cortex))
    depths = np.maximum(triangles.smoothed(depths, 2, cortex), _THINNEST_MM)
    rimmed = triangles.widened(cortex, _RIM_RINGS)
    return depths * np.clip(2 * triangles.smoothed(rimmed.astype(float), 4) - 1, 0, 1)


def _nearest_vertices(mesh: Mesh, grid: Grid) -> Volume:
    numbers = np.zeros(grid.shape, np.float32)
    numbers[tuple(np.rint(grid.indices_at(mesh.points)).astype(np.intp).T[::-1])] = (
        np.arange(len(mesh.points)) + 1
    )
    nearest = nearest_marked(numbers > 0, int(_REACH_MM / grid.spacing[0]))
    return Volume(np.r_[np.float32(0), numbers[numbers > 0]][nearest.astype(np.intp)], grid)


def _room(mesh: Mesh, ways: np.ndarray) -> np.ndarray:
    """How far each vertex may go: half of the way to any bank that faces it."""
    points, reach = mesh.points, 1.1 * mesh.spacing
    others = nearest_facing(points, ways, points + 0.3 * reach * ways, -ways, reach)
    near, room = np.flatnonzero(others >= 0), np.full(len(points), np.inf)
    across = units(ways[near] - ways[others[near]])
    gap = dots(points[others[near]] - points[near], across)
    room[near] = np.where(gap > -0.5 * reach, (gap - _GAP_MM) / 2 / dots(ways[near], across), np.inf)
    return room
