"""Mapping a surface onto the sphere, with little distortion and no face turned over.

The mesh is coarsened to a tetrahedron, which lies on the sphere as it is. Its vertices are then put back,
each where all of its faces are upright (Praun and Hoppe 2003). In between, each vertex moves to lessen an
energy that is infinite for a flat face, so none ever turns over.
"""

import math

import numpy as np

from infantbrain._kernels import inline, kernel
from infantbrain.geometry.mesh import Mesh
from infantbrain.geometry.vectors import Vector, along, apart, at, cross, dot, minus, put, unit
from infantbrain.progress import Progress
from infantbrain.surface.coarsening import Level, levels_of

_TETRAHEDRON = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]) / math.sqrt(3)
_FEWEST_SWEEPS, _MOST_SWEEPS, _MOVES_PER_LEVEL = 2, 60, 100_000
_AREA_WEIGHT = 1.0  # beside the symmetric Dirichlet energy, which weighs angles and areas alike
_FLAT = 0.8  # a face's height, where that of an even mesh's is 3.3
_BARRED = 1e200


def sphere_of(mesh: Mesh, progress: Progress) -> Mesh:
    """The mesh on the sphere of radius 1. It must be closed, in one piece and without handles."""
    *levels, coarsest = levels_of(mesh)
    points = _TETRAHEDRON * np.sign(np.linalg.det(_TETRAHEDRON[coarsest.mesh.faces[0]]))
    while levels:
        level = levels.pop()
        triangles = level.mesh.triangles
        progress.report(triangles.count / mesh.triangles.count)
        coarse, points = points, np.empty((triangles.count, 3))
        points[level.merged < 0] = coarse
        new, shapes = np.flatnonzero(level.merged >= 0), _shapes(level)
        _insert(points, *triangles.fans, new, level.merged)
        _relax(points, *triangles.fans, shapes, new, 2)
        sweeps = min(max(_MOVES_PER_LEVEL // triangles.count, _FEWEST_SWEEPS), _MOST_SWEEPS)
        _relax(points, *triangles.fans, shapes, np.arange(triangles.count), sweeps)
        for _ in range(3):  # a vertex that came back beside its neighbour takes many more steps to get clear
            flat = turned_over(Mesh(points, triangles), _FLAT / math.sqrt(triangles.count))
            _relax(points, *triangles.fans, shapes, np.unique(triangles.faces[flat]).astype(np.int64), 8)
    return mesh.at(points)


def turned_over(sphere: Mesh, least_height: float = 1e-6) -> np.ndarray:
    """Which faces point inwards, or are so flat that they might once they are rounded for a file."""
    turned = np.empty(len(sphere.faces), bool)
    _turned(sphere.points, sphere.faces, least_height, turned)
    return turned


def set_upright(sphere: Mesh) -> Mesh | None:
    """With the corners of any faces that are turned over moved until none is. None if that fails."""
    points, near = sphere.points.copy(), np.zeros(sphere.triangles.count, bool)
    for number in range(20):
        corners = sphere.faces[turned_over(sphere.at(points))]
        if not len(corners):
            return sphere.at(points)
        near[corners] = True
        near = sphere.triangles.widened(near, number % 2)
        _raise_smallest(points, *sphere.triangles.fans, np.flatnonzero(near), 10)
    return None


def _shapes(level: Level) -> np.ndarray:
    shapes = np.empty((level.mesh.faces.size, 4))
    _weigh(
        level.mesh.points, *level.mesh.triangles.fans, level.areas * (4 * np.pi / level.areas.sum()), shapes
    )
    return shapes


@kernel
def _turned(points: np.ndarray, faces: np.ndarray, least_height: float, turned: np.ndarray) -> None:
    for face in range(len(faces)):
        a, b, c = at(points, faces[face, 0]), at(points, faces[face, 1]), at(points, faces[face, 2])
        longest = math.sqrt(max(apart(a, b), apart(b, c), apart(c, a)))
        turned[face] = dot(a, cross(minus(b, a), minus(c, a))) <= least_height * longest


@kernel
def _weigh(
    points: np.ndarray, starts: np.ndarray, rows: np.ndarray, areas: np.ndarray, shapes: np.ndarray
) -> None:
    """For each row of the fans: the cotangent weights of the face's three edges, and its wanted area."""
    for vertex in range(len(points)):
        for row in range(starts[vertex], starts[vertex + 1]):
            p, b, c = at(points, vertex), at(points, rows[row, 0]), at(points, rows[row, 1])
            pb, pc, bc = apart(p, b), apart(p, c), apart(b, c)
            extra = 0.05 * (pb + pc + bc) + 1e-12  # which makes a sliver a fair triangle
            pb, pc, bc = pb + extra, pc + extra, bc + extra
            scale = 0.25 / math.sqrt(4 * pb * pc - (pb + pc - bc) ** 2)
            put(shapes, row, (scale * (pc + bc - pb), scale * (pb + bc - pc), scale * (pb + pc - bc)))
            shapes[row, 3] = areas[rows[row, 2]]


@inline
def _smallest(p: Vector, points: np.ndarray, rows: np.ndarray, first: int, last: int) -> tuple[float, int]:
    """Twice the signed area of the smallest face around a vertex at `p`, and its row."""
    least, where = 1e9, np.int64(first)
    for row in range(first, last):
        area = dot(p, cross(minus(at(points, rows[row, 0]), p), minus(at(points, rows[row, 1]), p)))
        if area < least:
            least, where = area, np.int64(row)
    return least, int(where)


@kernel
def _raise_smallest(
    points: np.ndarray, starts: np.ndarray, rows: np.ndarray, vertices: np.ndarray, sweeps: int
) -> None:
    """Each vertex steps towards its neighbours or along the slope of its smallest face, if that grows."""
    for sweep in range(sweeps):
        for vertex in vertices:
            first, last, p = starts[vertex], starts[vertex + 1], at(points, vertex)
            (least, worst), way = _smallest(p, points, rows, first, last), (0.0, 0.0, 0.0)
            if sweep % 2:
                way = cross(at(points, rows[worst, 0]), at(points, rows[worst, 1]))
            else:
                for row in range(first, last):
                    way = along(way, minus(at(points, rows[row, 0]), p), 1 / (last - first))
            for halving in range(1, 8):
                tried = unit(along(p, way, 0.5**halving))
                if _smallest(tried, points, rows, first, last)[0] > least:
                    put(points, vertex, tried)
                    break


@kernel
def _insert(
    points: np.ndarray, starts: np.ndarray, rows: np.ndarray, new: np.ndarray, merged: np.ndarray
) -> None:
    """Amid its neighbours if it may, or else just beside the one that it had joined, between their faces."""
    for vertex in new:
        first, last, home = starts[vertex], starts[vertex + 1], at(points, merged[vertex])
        middle, way = (0.0, 0.0, 0.0), (0.0, 0.0, 0.0)
        for row in range(first, last):
            middle = along(middle, at(points, rows[row, 0]), 1.0)
            if rows[row, 0] == merged[vertex] or rows[row, 1] == merged[vertex]:
                way = along(way, unit(cross(at(points, rows[row, 0]), at(points, rows[row, 1]))), 1.0)
        p = unit(middle)
        way, length = unit(way), math.sqrt(apart(p, home)) + 1e-4
        for _ in range(50):
            if _smallest(p, points, rows, first, last)[0] > 0:
                break
            length *= 0.5
            p = unit(along(home, way, length))
        put(points, vertex, p)


@inline
def _energy(
    p: Vector, points: np.ndarray, rows: np.ndarray, shapes: np.ndarray, first: int, last: int
) -> float:
    total = 0.0
    for row in range(first, last):
        b, c = minus(at(points, rows[row, 0]), p), minus(at(points, rows[row, 1]), p)
        area = 0.5 * dot(p, cross(b, c))
        if area <= 0:
            return _BARRED
        stretch = shapes[row, 0] * dot(b, b) + shapes[row, 1] * dot(c, c) + shapes[row, 2] * apart(b, c)
        ratio = shapes[row, 3] / area
        total += stretch * (1 + ratio * ratio) + _AREA_WEIGHT * shapes[row, 3] * ratio
    return total


@kernel
def _relax(
    points: np.ndarray,
    starts: np.ndarray,
    rows: np.ndarray,
    shapes: np.ndarray,
    vertices: np.ndarray,
    sweeps: int,
) -> None:
    """One Newton step for each vertex in turn, in the plane that touches the sphere there."""
    for _ in range(sweeps):
        for vertex in vertices:
            first, last, p = starts[vertex], starts[vertex + 1], at(points, vertex)
            east = unit(cross(p, (1.0, 0.0, 0.0) if abs(p[0]) < 0.7 else (0.0, 1.0, 0.0)))
            north = cross(p, east)
            energy = gx = gy = hxx = hxy = hyy = 0.0
            for row in range(first, last):
                b, c = minus(at(points, rows[row, 0]), p), minus(at(points, rows[row, 1]), p)
                wb, wc, wanted = shapes[row, 0], shapes[row, 1], shapes[row, 3]
                bx, by, cx, cy = dot(b, east), dot(b, north), dot(c, east), dot(c, north)
                inverse = 1 / max(0.5 * (bx * cy - by * cx), 1e-30)
                stretch = wb * dot(b, b) + wc * dot(c, c) + shapes[row, 2] * apart(b, c)
                square = (wanted * inverse) ** 2
                energy += stretch * (1 + square) + _AREA_WEIGHT * wanted * wanted * inverse
                normal = cross(along(b, p, 1.0), along(c, p, 1.0))
                ax, ay = 0.5 * dot(normal, east), 0.5 * dot(normal, north)  # the slopes of the area
                slope = square * (2 * stretch * inverse + _AREA_WEIGHT)
                gx -= 2 * (1 + square) * (wb * bx + wc * cx) + slope * ax
                gy -= 2 * (1 + square) * (wb * by + wc * cy) + slope * ay
                even, steep = (
                    2 * (wb + wc) * (1 + square),
                    square * inverse * (3 * stretch * inverse + 2 * _AREA_WEIGHT),
                )
                hxx, hxy, hyy = (
                    hxx + even + steep * ax * ax,
                    hxy + steep * ax * ay,
                    hyy + even + steep * ay * ay,
                )
            scale = 1 / (hxx * hyy - hxy * hxy)
            x, y = scale * (hxy * gy - hyy * gx), scale * (hxy * gx - hxx * gy)
            for _ in range(6):
                tried = unit(along(along(p, east, x), north, y))
                if _energy(tried, points, rows, shapes, first, last) < min(energy, _BARRED):
                    put(points, vertex, tried)
                    break
                x, y = 0.4 * x, 0.4 * y
