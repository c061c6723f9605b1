"""Transforms of physical space. Each maps fixed points to moving points, with ITK's semantics."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from infantbrain._kernels import threaded
from infantbrain.geometry._aligned import positions_within, spline_jacobian
from infantbrain.geometry._blend import interleaved
from infantbrain.geometry._field_kernels import apply_matrix, displace, undisplace
from infantbrain.geometry.grid import Grid

_NO_VOLUMES = np.empty(0)


class Transform(ABC):
    @abstractmethod
    def advance(self, points: np.ndarray, volumes: np.ndarray = _NO_VOLUMES) -> None:
        """Map (n, 3) float64 points in place, and scale any `volumes` by the Jacobian determinant."""

    @abstractmethod
    def inverse(self) -> "Transform":
        """The transform from moving points to fixed points."""

    @property
    def steps(self) -> tuple["Transform", ...]:
        return (self,)

    def then(self, other: "Transform") -> "Chain":
        """The composition that applies this transform first."""
        return Chain((*self.steps, *other.steps))

    def map_points(self, points: ArrayLike) -> np.ndarray:
        mapped = np.array(points, np.float64, order="C")
        rows = mapped.reshape(-1, 3)
        threaded(lambda start, stop: self.advance(rows[start:stop]), len(rows), size=rows.size)
        return mapped

    def jacobian_at(self, points: ArrayLike) -> np.ndarray:
        """The Jacobian determinant: how many times larger a small region is after the transform."""
        rows = np.array(points, np.float64, order="C").reshape(-1, 3)
        volumes = np.ones(len(rows))
        threaded(lambda start, stop: self.advance(rows[start:stop], volumes[start:stop]), len(rows))
        return volumes

    def jacobian_determinant(self, grid: Grid) -> np.ndarray:
        out = np.empty(grid.shape, np.float32)

        def fill(z: int, points: np.ndarray) -> None:
            volumes = np.ones(len(points))
            self.advance(points, volumes)
            out[z] = volumes.reshape(grid.shape[1:])

        for_each_slice(grid, fill)
        return out

    def displacements(self, grid: Grid) -> np.ndarray:
        """The (3, z, y, x) vectors from each voxel's centre to where it is mapped."""
        return _displacements(grid, self.advance)


@dataclass(frozen=True, eq=False)
class Affine(Transform):
    matrix: np.ndarray = field(default_factory=lambda: np.eye(4))

    @classmethod
    def of(cls, linear: ArrayLike, centre: ArrayLike = (0, 0, 0), onto: ArrayLike = (0, 0, 0)) -> "Affine":
        """The transform with this 3 x 3 part that takes the point `centre` onto the point `onto`."""
        matrix = np.eye(4)
        matrix[:3, :3] = linear
        matrix[:3, 3] = np.asarray(onto) - matrix[:3, :3] @ np.asarray(centre)
        return cls(matrix)

    @classmethod
    def fitted(cls, points: np.ndarray, onto: np.ndarray) -> "Affine":
        """The one that takes (n, 3) points nearest to their partners."""
        here, there = points.mean(axis=0), onto.mean(axis=0)
        moments = (np.einsum("ni,nj->ij", points - here, each) for each in (points - here, onto - there))
        return cls.of(np.linalg.solve(next(moments), next(moments)).T, here, there)

    @property
    def linear(self) -> np.ndarray:
        return self.matrix[:3, :3]

    @property
    def volume_ratio(self) -> float:
        return float(np.linalg.det(self.linear))

    def advance(self, points: np.ndarray, volumes: np.ndarray = _NO_VOLUMES) -> None:
        apply_matrix(np.ascontiguousarray(self.matrix, np.float64), points)
        if volumes.size:
            volumes *= self.volume_ratio

    def inverse(self) -> "Affine":
        return Affine(np.linalg.inv(self.matrix))


@dataclass(frozen=True, eq=False)
class Deformation(Transform):
    """Adds an interpolated vector to each point, and nothing outside its grid."""

    vectors: np.ndarray  # (3, z, y, x) float32, LPS millimetres
    grid: Grid
    cubic: ClassVar[bool]

    @classmethod
    @abstractmethod
    def through(cls, displacements: np.ndarray, grid: Grid) -> Self:
        """The deformation that has these displacements at the grid's nodes."""

    def advance(self, points: np.ndarray, volumes: np.ndarray = _NO_VOLUMES) -> None:
        displace(self._nodes, self._to_index, self.cubic, points, volumes)

    def inverse(self, grid: Grid | None = None) -> Self:
        """Solve for the preimage of each node of `grid` (by default our own), and interpolate."""
        grid = grid or self.grid
        back = _displacements(
            grid, lambda points: undisplace(self._nodes, self._to_index, self.cubic, points)
        )
        return self.through(back, grid)

    @cached_property
    def _nodes(self) -> np.ndarray:
        return interleaved(self.vectors) if self.cubic else self.vectors

    @cached_property
    def _to_index(self) -> np.ndarray:
        return self.grid.to_index


class DenseField(Deformation):
    """One displacement for each voxel, interpolated linearly."""

    cubic = False

    @classmethod
    def through(cls, displacements: np.ndarray, grid: Grid) -> Self:
        return cls(np.ascontiguousarray(displacements, np.float32), grid)


class BSpline(Deformation):
    """A cubic free-form deformation. Its grid is the lattice of control points."""

    cubic = True

    @classmethod
    def through(cls, displacements: np.ndarray, grid: Grid) -> Self:
        """The spline through these displacements, by inverse filtering (Unser 1999)."""
        vectors = np.empty(displacements.shape, np.float32)

        def fit(start: int, stop: int) -> None:
            for axis in range(start, stop):
                ndimage.spline_filter(displacements[axis], output=vectors[axis], mode="mirror")

        threaded(fit, 3)
        return cls(vectors, grid)

    def jacobian_determinant(self, grid: Grid) -> np.ndarray:
        if (positions := positions_within(grid, self.grid)) is None:
            return super().jacobian_determinant(grid)
        return spline_jacobian(self.vectors, self.grid, positions)


@dataclass(frozen=True, eq=False)
class Chain(Transform):
    parts: tuple[Transform, ...]  # in the order in which a point meets them

    @property
    def steps(self) -> tuple[Transform, ...]:
        return self.parts

    def advance(self, points: np.ndarray, volumes: np.ndarray = _NO_VOLUMES) -> None:
        for part in self.parts:
            part.advance(points, volumes)

    def jacobian_determinant(self, grid: Grid) -> np.ndarray:
        if len(self.parts) == 2 and isinstance(last := self.parts[1], Affine):
            return self.parts[0].jacobian_determinant(grid) * np.float32(last.volume_ratio)
        return super().jacobian_determinant(grid)

    def inverse(self) -> "Chain":
        return Chain(tuple(part.inverse() for part in reversed(self.parts)))


def for_each_slice(grid: Grid, visit: Callable[[int, np.ndarray], None]) -> None:
    """Call `visit(z, points)` on several threads. It may change the points. Memory stays small."""
    first = np.zeros((*grid.shape[1:], 3))
    first[..., 1], first[..., 0] = np.indices(grid.shape[1:], sparse=True)
    first = first.reshape(-1, 3)
    apply_matrix(np.ascontiguousarray(grid.to_world, np.float64), first)

    def slab(start: int, stop: int) -> None:
        for z in range(start, stop):
            points = first.copy()
            apply_matrix(Affine.of(np.eye(3), onto=z * grid.to_world[:3, 2]).matrix, points)
            visit(z, points)

    threaded(slab, grid.shape[0], size=len(first) * grid.shape[0])


def _displacements(grid: Grid, move: Callable[[np.ndarray], None]) -> np.ndarray:
    out = np.empty((3, *grid.shape), np.float32)

    def fill(z: int, points: np.ndarray) -> None:
        moved = points.copy()
        move(moved)
        out[:, z] = (moved - points).T.reshape(3, *grid.shape[1:])

    for_each_slice(grid, fill)
    return out
