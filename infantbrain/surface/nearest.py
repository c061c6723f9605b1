"""The nearest vertex of a surface, and the nearest point on it."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from infantbrain._kernels import inline, kernel, threaded
from infantbrain.geometry.mesh import Mesh
from infantbrain.geometry.vectors import Vector, along, apart, at, dot, minus, put
from infantbrain.surface.cells import in_cells


@dataclass(frozen=True, eq=False)
class Places:
    """Points on a mesh, each as a weighted mean of a face's corners."""

    corners: np.ndarray  # (n, 3)
    weights: np.ndarray  # (n, 3)

    def of(self, values: np.ndarray) -> np.ndarray:
        """The vertices' values, interpolated here."""
        count, starts = len(self.corners), np.arange(0, self.corners.size + 1, 3, dtype=np.int32)
        matrix = sparse.csr_array((self.weights.ravel(), self.corners.ravel(), starts), (count, len(values)))
        return (matrix @ values.reshape(len(values), -1)).reshape(count, *values.shape[1:])

    def gathered(self, amounts: np.ndarray, count: int) -> np.ndarray:
        """Each place's amount, shared among its corners. The sum is kept."""
        return np.bincount(self.corners.ravel(), (self.weights * amounts[:, None]).ravel(), count)


def nearest_facing(
    vertices: np.ndarray, normals: np.ndarray, points: np.ndarray, ways: np.ndarray, reach: float
) -> np.ndarray:
    """For each point, the nearest vertex within `reach` whose normal is roughly its way, or else -1."""
    scaled, size = in_cells(np.concatenate([vertices, points]), reach)
    cells = scaled[: len(vertices)].astype(np.int64) @ np.array([size[1] * size[2], size[2], 1])
    order, starts = np.argsort(cells, kind="stable"), np.r_[0, np.bincount(cells, None, size.prod()).cumsum()]
    found, listed = np.empty(len(points), np.int64), np.hstack([scaled[: len(vertices)], normals])
    arguments = listed.take(order, axis=0), starts, size, scaled[len(vertices) :], ways, found
    threaded(_nearest_facing, len(points), *arguments)
    return np.where(found < 0, -1, order[found])


def nearest_places(mesh: Mesh, points: np.ndarray, first: np.ndarray) -> Places:
    """Each point's nearest place on the mesh, among those that lie downhill from its `first` vertex."""
    corners, weights = np.empty((len(points), 3), np.int32), np.empty((len(points), 3))
    arguments = mesh.points, *mesh.triangles.fans, points, first.astype(np.int64), corners, weights
    threaded(_descend, len(points), *arguments)
    return Places(corners, weights)


@kernel
def _nearest_facing(
    start: int,
    stop: int,
    listed: np.ndarray,
    starts: np.ndarray,
    size: np.ndarray,
    points: np.ndarray,
    ways: np.ndarray,
    found: np.ndarray,
) -> None:
    for n in range(start, stop):
        point, way, least, best = at(points, n), at(ways, n), 1.0, -1
        for i in range(int(point[0]) - 1, int(point[0]) + 2):
            for j in range(int(point[1]) - 1, int(point[1]) + 2):
                cell = (i * size[1] + j) * size[2] + int(point[2])
                for m in range(starts[cell - 1], starts[cell + 2]):
                    square = apart(at(listed, m), point)
                    if (square < least) & (dot((listed[m, 3], listed[m, 4], listed[m, 5]), way) > 0.3):
                        least, best = square, m
        found[n] = best


@inline
def _on_edge(point: Vector, edge: Vector) -> float:
    return min(max(dot(point, edge) / (dot(edge, edge) + 1e-30), 0.0), 1.0)


@inline
def _in_triangle(point: Vector, b: Vector, c: Vector) -> tuple[float, float]:
    """The weights of b and c at the nearest point of the triangle whose third corner is the origin."""
    bb, bc, cc, pb, pc = dot(b, b), dot(b, c), dot(c, c), dot(point, b), dot(point, c)
    whole, u, v = bb * cc - bc * bc + 1e-30, cc * pb - bc * pc, bb * pc - bc * pb
    if u + v > whole:
        t = _on_edge(minus(point, b), minus(c, b))
        return 1 - t, t
    if v < 0 and (u >= 0 or pb > 0):
        return _on_edge(point, b), 0.0
    if u < 0:
        return 0.0, _on_edge(point, c)
    return u / whole, v / whole


@kernel
def _descend(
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
    for n in range(start, stop):
        vertex, before, least = first[n], -1, 1e300
        while vertex != before:
            before, origin = vertex, at(vertices, vertex)
            point = minus(at(points, n), origin)
            for row in range(starts[before], starts[before + 1]):
                b, c = minus(at(vertices, rows[row, 0]), origin), minus(at(vertices, rows[row, 1]), origin)
                u, v = _in_triangle(point, b, c)
                rest = along(along(point, b, -u), c, -v)
                if dot(rest, rest) < least - 1e-9:
                    least = dot(rest, rest)
                    vertex = before if u + v == 0 else np.int64(rows[row, 0] if u > v else rows[row, 1])
                    corners[n, 0], corners[n, 1], corners[n, 2] = before, rows[row, 0], rows[row, 1]
                    put(weights, n, (1 - u - v, u, v))
