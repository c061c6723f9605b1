"""An even mesh of the sphere, and finding points on any mesh of it."""

from functools import cache
from itertools import product

import numpy as np
from scipy.spatial import ConvexHull, KDTree

from infantbrain._kernels import inline, kernel, threaded
from infantbrain.geometry.mesh import Mesh, Triangles, units
from infantbrain.geometry.vectors import Vector, at, cross, dot, put
from infantbrain.surface.nearest import Places

_DIVISIONS, _LONGEST_WALK = 5, 2000


@cache
def globe() -> Mesh:
    """A divided icosahedron of radius 1. Its 10242 vertices are in the order of the template's values."""
    corners = [
        np.roll([0, a, b * (1 + 5**0.5) / 2], n) for n in range(3) for a, b in product((-1, 1), repeat=2)
    ]
    points = units(np.array(corners))
    faces = np.unique(np.sort(ConvexHull(points).simplices), axis=0)
    faces = np.where(np.linalg.det(points[faces])[:, None] > 0, faces, faces[:, ::-1])
    for _ in range(_DIVISIONS):
        edges, numbers = np.unique(
            np.sort(faces[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)), return_inverse=True, axis=0
        )
        six = np.hstack([faces, len(points) + numbers.reshape(-1, 3)])
        points = np.vstack([points, units(points[edges].sum(axis=1))])
        faces = six[:, [0, 3, 5, 1, 4, 3, 2, 5, 4, 3, 4, 5]].reshape(-1, 3)
    return Mesh(points, Triangles(faces))


def places_on(sphere: Mesh, points: np.ndarray, near: Places | None = None) -> Places:
    """Where the rays from the centre through `points` meet the mesh. Places that are `near` speed it up."""
    if near is None:
        thinned = np.arange(0, sphere.triangles.count, sphere.triangles.count // 3000 + 1)
        first = thinned[KDTree(sphere.points[thinned]).query(points)[1]]
    else:
        first = near.corners[:, 0].astype(np.int64)
    corners, weights = np.empty((len(points), 3), np.int32), np.empty((len(points), 3))
    arguments = sphere.points, *sphere.triangles.fans, np.ascontiguousarray(points), first, corners, weights
    threaded(_walk, len(points), *arguments)
    return Places(corners, weights)


def onto_globe(sphere: Mesh, values: np.ndarray, passes: int = 3) -> np.ndarray:
    """A finer mesh's values at the globe's vertices."""
    return places_on(sphere, globe().points).of(sphere.triangles.smoothed(values, passes))


@inline
def _side(point: Vector, vertices: np.ndarray, a: int, b: int) -> float:
    return dot(point, cross(at(vertices, a), at(vertices, b)))


@kernel
def _walk(
    start: int,
    stop: int,
    vertices: np.ndarray,
    starts: np.ndarray,
    rows: np.ndarray,
    points: np.ndarray,
    first: np.ndarray,
    corners: np.ndarray,
    weights: np.ndarray,
) -> None:
    """From face to face, across an edge that has the point beyond it. Varying the edge avoids circles."""
    for n in range(start, stop):
        point, a, chance = at(points, n), first[n], n
        b, c = np.int64(rows[starts[a], 0]), np.int64(rows[starts[a], 1])
        u = v = w = 1.0
        for _ in range(_LONGEST_WALK):
            u, v, w = _side(point, vertices, b, c), _side(point, vertices, c, a), _side(point, vertices, a, b)
            if min(u, v, w) >= -1e-14:
                break
            chance = (chance * 1103515245 + 12345) & 0x7FFFFFFF
            if u < -1e-14 and (min(v, w) >= -1e-14 or chance & 0x10000):
                a, b = c, b
            elif v < -1e-14 and (w >= -1e-14 or chance & 0x20000):
                b = c
            else:
                a, b = b, a
            for row in range(starts[a], starts[a + 1]):
                if rows[row, 0] == b:
                    c = np.int64(rows[row, 1])
        u, v, w = max(u, 1e-30), max(v, 1e-30), max(w, 1e-30)
        corners[n, 0], corners[n, 1], corners[n, 2] = a, b, c
        put(weights, n, (u / (u + v + w), v / (u + v + w), w / (u + v + w)))
