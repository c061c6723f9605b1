"""Where a surface passes through itself, and undoing that."""

import numpy as np

from infantbrain._kernels import inline, kernel, threaded
from infantbrain.geometry.mesh import Mesh
from infantbrain.geometry.vectors import Vector, at, cross, dot, minus
from infantbrain.surface.cells import in_cells

_CELL_EDGES = 2.0
_SMOOTHING_ROUNDS, _RETREATING_ROUNDS, _RETREAT = 8, 24, 0.2


def crossing_faces(mesh: Mesh, moved: np.ndarray | None = None) -> np.ndarray:
    """Which faces pass through another. Given the vertices that `moved`, it looks only around those."""
    scaled, size = in_cells(mesh.points, _CELL_EDGES * mesh.spacing)
    boxes, crossing = np.empty((len(mesh.faces), 6), np.float32), np.zeros(len(mesh.faces), bool)
    moved = np.ones(len(scaled), bool) if moved is None else moved
    starts, members = _sort_into_cells(scaled, mesh.faces, moved, size, boxes)
    # Threads may mark the same face, but only ever as True.
    threaded(_cross, len(starts) - 1, scaled, mesh.faces, boxes, size, starts, members, crossing)
    return crossing


def untangled(mesh: Mesh, sound: Mesh) -> Mesh:
    """Smooth the mesh where it crosses itself. If that fails, it retreats there to the `sound` one."""
    triangles, moved = mesh.triangles, None
    for number in range(_SMOOTHING_ROUNDS + _RETREATING_ROUNDS):
        corners = mesh.faces[crossing_faces(mesh, moved)]
        if not len(corners):
            break
        moved, points = np.zeros(triangles.count, bool), mesh.points.copy()
        moved[corners] = True
        if number % 4 == 3:
            moved = triangles.widened(moved)
        chosen = np.flatnonzero(moved)
        mean = triangles.mean[chosen]
        if number < _SMOOTHING_ROUNDS:
            for _ in range(2):
                points[chosen] += 0.5 * (mean @ points - points[chosen])
        else:
            shift = (points[chosen] - sound.points[chosen] + mean @ points - mean @ sound.points) / 2
            keep = 1 - _RETREAT * (1 + (number - _SMOOTHING_ROUNDS) // 6)
            points[chosen] = sound.points[chosen] + keep * shift
        mesh = mesh.at(points)
    return mesh


@kernel
def _sort_into_cells(
    points: np.ndarray, faces: np.ndarray, moved: np.ndarray, size: np.ndarray, boxes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's faces are `members[starts[cell] : starts[cell + 1]]`, or none unless one of them moved."""
    for face in range(len(faces)):
        for axis in range(3):
            a, b, c = points[faces[face, 0], axis], points[faces[face, 1], axis], points[faces[face, 2], axis]
            boxes[face, axis], boxes[face, axis + 3] = min(a, b, c), max(a, b, c)
    count = size[0] * size[1] * size[2]
    wanted, starts, members = np.zeros(count, np.int32), np.zeros(count + 1, np.int32), np.zeros(0, np.int32)
    for stage in range(3):  # choose the cells, count their faces, and list them
        for face in range(len(faces)):
            if stage == 0 and not (moved[faces[face, 0]] or moved[faces[face, 1]] or moved[faces[face, 2]]):
                continue
            for i in range(int(boxes[face, 0]), int(boxes[face, 3]) + 1):
                for j in range(int(boxes[face, 1]), int(boxes[face, 4]) + 1):
                    for k in range(int(boxes[face, 2]), int(boxes[face, 5]) + 1):
                        cell = (i * size[1] + j) * size[2] + k
                        if stage == 0:
                            wanted[cell] = 1
                        elif stage == 1:
                            starts[cell] += wanted[cell]
                        elif wanted[cell]:
                            starts[cell] -= 1
                            members[starts[cell]] = face
        if stage == 1:
            for cell in range(count):
                starts[cell + 1] += starts[cell]
            members = np.zeros(starts[count], np.int32)
    return starts, members


@inline
def _pierces(p: Vector, q: Vector, a: Vector, b: Vector, c: Vector) -> bool:
    """Whether the segment from p to q passes through the triangle."""
    normal = cross(minus(b, a), minus(c, a))
    if dot(normal, minus(p, a)) * dot(normal, minus(q, a)) > -1e-20:
        return False
    way, a, b, c = minus(q, p), minus(a, p), minus(b, p), minus(c, p)
    u, v, w = dot(way, cross(a, b)), dot(way, cross(b, c)), dot(way, cross(c, a))
    return min(u, v, w) >= 0 or max(u, v, w) <= 0


@inline
def _passes_through(points: np.ndarray, faces: np.ndarray, one: int, other: int) -> bool:
    """Whether an edge of `one` that has no corner of `other` passes through it."""
    a, b, c = faces[other, 0], faces[other, 1], faces[other, 2]
    for corner in range(3):
        p, q = faces[one, corner], faces[one, (corner + 1) % 3]
        if (p == a) | (p == b) | (p == c) | (q == a) | (q == b) | (q == c):
            continue
        if _pierces(at(points, p), at(points, q), at(points, a), at(points, b), at(points, c)):
            return True
    return False


@kernel
def _cross(
    start: int,
    stop: int,
    points: np.ndarray,
    faces: np.ndarray,
    boxes: np.ndarray,
    size: np.ndarray,
    starts: np.ndarray,
    members: np.ndarray,
    crossing: np.ndarray,
) -> None:
    for cell in range(start, stop):
        for m in range(starts[cell], starts[cell + 1]):
            for n in range(starts[cell], m):
                one, other = members[m], members[n]
                home, overlap = 0, True  # a pair is tested in the first cell that it shares
                for axis in range(3):
                    low = max(boxes[one, axis], boxes[other, axis])
                    overlap &= low <= min(boxes[one, axis + 3], boxes[other, axis + 3])
                    home = home * size[axis] + int(low)
                if (overlap & (home == cell)) and (
                    _passes_through(points, faces, one, other) or _passes_through(points, faces, other, one)
                ):
                    crossing[one] = crossing[other] = True
