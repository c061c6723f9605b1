"""Closed surfaces of triangles."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from infantbrain._kernels import kernel
from infantbrain.geometry.vectors import along, at, cross, dot, minus, put, unit


class Triangles:
    """How a closed surface's vertices are joined. All the surfaces of one hemisphere share it."""

    def __init__(self, faces: np.ndarray) -> None:
        self.faces = np.ascontiguousarray(faces, np.int32)  # (m, 3), anticlockwise from outside
        self.count = int(self.faces.max()) + 1  # of vertices

    @cached_property
    def fans(self) -> tuple[np.ndarray, np.ndarray]:
        """`starts` and `rows`. A vertex's faces are `rows[starts[v] : starts[v + 1]]`.

        Each row holds the face's next corner, its last corner and its number.
        """
        starts = np.r_[0, np.bincount(self.faces.ravel()).cumsum()].astype(np.int32)
        rows = np.empty((self.faces.size, 3), np.int32)
        _fans(self.faces, starts.copy(), rows)
        return starts, rows

    @cached_property
    def mean(self) -> sparse.csr_array:
        """The matrix that gives each vertex the mean of its neighbours."""
        starts, rows = self.fans
        counts = np.diff(starts)
        return sparse.csr_array((np.repeat(1 / counts, counts), rows[:, 0].copy(), starts), (self.count,) * 2)

    @cached_property
    def _blur(self) -> sparse.csr_array:
        return 0.75 * self.mean + 0.25 * sparse.eye_array(self.count, format="csr")

    def smoothed(self, values: np.ndarray, passes: int, within: np.ndarray | None = None) -> np.ndarray:
        """Each pass spreads a value by about 0.6 edges. Given a mask, only the values `within` it count."""
        if within is not None:
            total, weight = self.smoothed(np.column_stack([np.where(within, values, 0), within]), passes).T
            return total / np.maximum(weight, 1e-12)
        for _ in range(passes):
            values = self._blur @ values
        return values

    def widened(self, mask: np.ndarray, rings: int = 1) -> np.ndarray:
        return self.smoothed(mask.astype(float), rings) > 0

    def pieces(self, mask: np.ndarray) -> np.ndarray:
        """The number of the connected piece that each of the mask's vertices is in."""
        chosen = np.flatnonzero(mask)
        return sparse.csgraph.connected_components(self.mean[chosen][:, chosen], directed=False)[1]

    def largest_piece(self, mask: np.ndarray) -> np.ndarray:
        largest = np.zeros_like(mask)
        if mask.any():
            pieces = self.pieces(mask)
            largest[mask] = pieces == np.bincount(pieces).argmax()
        return largest


@dataclass(frozen=True, eq=False)
class Mesh:
    points: np.ndarray  # (n, 3) float64, in LPS millimetres
    triangles: Triangles

    @property
    def faces(self) -> np.ndarray:
        return self.triangles.faces

    def at(self, points: np.ndarray) -> "Mesh":
        """The same triangles, with their vertices elsewhere."""
        return Mesh(np.ascontiguousarray(points, np.float64), self.triangles)

    @cached_property
    def _measured(self) -> tuple[np.ndarray, np.ndarray]:
        normals, areas = np.zeros(self.points.shape), np.empty(len(self.faces))
        _normals(self.points, self.faces, normals, areas)
        return normals, areas

    @property
    def normals(self) -> np.ndarray:
        """At each vertex, outwards, of length 1."""
        return self._measured[0]

    @property
    def face_areas(self) -> np.ndarray:
        return self._measured[1]

    @cached_property
    def areas(self) -> np.ndarray:
        """Of each vertex: a third of each of its faces."""
        return np.bincount(self.faces.ravel(), np.repeat(self.face_areas / 3, 3))

    @property
    def spacing(self) -> float:
        """The length of a typical edge."""
        return math.sqrt(self.face_areas.mean() * 4 / math.sqrt(3))

    def passes_for(self, sigma_mm: float) -> int:
        """How many passes of `Triangles.smoothed` spread a value like a Gaussian of this width."""
        return round((sigma_mm / self.spacing) ** 2 / 0.375)


def dots(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Row by row."""
    return np.einsum("ni,ni->n", a, b)


def units(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.sqrt(dots(vectors, vectors) + 1e-300)[:, None]


@kernel
def _fans(faces: np.ndarray, free: np.ndarray, rows: np.ndarray) -> None:
    for face in range(len(faces)):
        for corner in range(3):
            vertex = faces[face, corner]
            row = free[vertex]
            rows[row, 0], rows[row, 1] = faces[face, (corner + 1) % 3], faces[face, (corner + 2) % 3]
            rows[row, 2], free[vertex] = face, row + 1


@kernel
def _normals(points: np.ndarray, faces: np.ndarray, normals: np.ndarray, areas: np.ndarray) -> None:
    for face in range(len(faces)):
        a = at(points, faces[face, 0])
        normal = cross(minus(at(points, faces[face, 1]), a), minus(at(points, faces[face, 2]), a))
        areas[face] = 0.5 * math.sqrt(dot(normal, normal))
        for corner in range(3):
            put(normals, faces[face, corner], along(at(normals, faces[face, corner]), normal, 1.0))
    for vertex in range(len(points)):
        put(normals, vertex, unit(at(normals, vertex)))
