"""A mesh as a sequence of ever coarser ones, down to a tetrahedron."""

from dataclasses import dataclass

import numpy as np

from infantbrain._kernels import inline, kernel
from infantbrain.geometry.mesh import Mesh, Triangles
from infantbrain.geometry.vectors import apart, at


@dataclass(frozen=True, eq=False)
class Level:
    mesh: Mesh
    areas: np.ndarray  # of the finest mesh, that each face stands for
    merged: np.ndarray  # the neighbour that each vertex joins in the next level, or -1 if it stays


def levels_of(mesh: Mesh) -> list[Level]:
    """From fine to coarse. Each level loses about a quarter of its vertices, no two of them neighbours."""
    levels, areas = [], mesh.face_areas + 0.02 * mesh.face_areas.mean()
    while True:
        count, faces, carried = mesh.triangles.count, mesh.faces.copy(), areas.copy()
        merged = np.full(count, -1, np.int32)
        levels.append(Level(Mesh(mesh.points, mesh.triangles), areas, merged))
        smallest = np.argsort(
            np.bincount(faces.ravel(), np.repeat(areas, 3)).astype(np.float32), kind="stable"
        )
        _collapse(mesh.points, *mesh.triangles.fans, smallest, faces, carried, merged)
        kept, alive = merged < 0, faces[:, 0] >= 0
        if kept.all():
            return levels
        numbers = (kept.cumsum() - 1).astype(np.int32)
        mesh, areas = Mesh(mesh.points[kept], Triangles(numbers[faces[alive]])), carried[alive]


@inline
def _shared_neighbours(
    starts: np.ndarray, rows: np.ndarray, faces: np.ndarray, marks: np.ndarray, vertex: int, other: int
) -> int:
    """Twice their number. The neighbours of `vertex` are marked with it."""
    count = 0
    for row in range(starts[other], starts[other + 1]):
        if faces[rows[row, 2], 0] >= 0:
            for corner in range(3):
                each = faces[rows[row, 2], corner]
                count += each != other and marks[each] == vertex
    return count


@kernel
def _collapse(
    points: np.ndarray,
    starts: np.ndarray,
    rows: np.ndarray,
    order: np.ndarray,
    faces: np.ndarray,
    areas: np.ndarray,
    merged: np.ndarray,
) -> None:
    """A face that vanishes gets -1 as its first corner."""
    marks, joined = np.zeros(len(points), np.int32), np.zeros(len(points), np.int32)
    for vertex in range(len(points)):
        marks[vertex] = -1
    left = len(points)
    for vertex in order:
        first, last, free = starts[vertex], starts[vertex + 1], left > 4
        for row in range(first, last):
            free &= merged[rows[row, 0]] < 0
            marks[rows[row, 0]] = vertex
        if not free:
            continue
        best, least = -1, 1e300
        for row in range(first, last):
            other, cost = rows[row, 0], 0.0
            for each in range(first, last):
                cost += apart(at(points, other), at(points, rows[each, 0]))
            cost *= starts[other + 1] - starts[other] + 4
            # With a third shared neighbour, the surface would be pinched.
            better = cost < least and not joined[other]
            if better and _shared_neighbours(starts, rows, faces, marks, vertex, other) == 4:
                best, least = other, cost
        if best < 0:
            continue
        merged[vertex], joined[best], total = best, 1, 0.0
        left -= 1
        for row in range(first, last):
            total += areas[rows[row, 2]]
        for row in range(first, last):
            face = rows[row, 2]
            gone = rows[row, 0] == best or rows[row, 1] == best
            faces[face, 0], faces[face, 1], faces[face, 2] = -1 if gone else best, rows[row, 0], rows[row, 1]
            areas[face] = total / (last - first - 2)
