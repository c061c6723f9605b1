"""Voxel grids in physical space.

Arrays are indexed `[z, y, x]`, as SimpleITK gives them. Points, indices, spacings and the
components of vectors are in `(x, y, z)` order.
"""

import hashlib
from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import ArrayLike


@dataclass(frozen=True, eq=False)
class Grid:
    shape: tuple[int, ...]
    to_world: np.ndarray  # 4 x 4, from a voxel index to LPS millimetres

    @classmethod
    def of(
        cls, size: ArrayLike, spacing: ArrayLike, origin: ArrayLike, direction: ArrayLike | None = None
    ) -> "Grid":
        """A grid from ITK's description, with `size` in (x, y, z) order."""
        to_world = np.eye(4)
        axes = np.eye(3) if direction is None else np.reshape(direction, (3, 3))
        to_world[:3, :3], to_world[:3, 3] = axes * np.asarray(spacing, float), origin
        return cls(tuple(int(n) for n in np.asarray(size)[::-1]), to_world)

    @property
    def size(self) -> np.ndarray:
        return np.array(self.shape[::-1])

    @property
    def spacing(self) -> np.ndarray:
        return np.linalg.norm(self.to_world[:3, :3], axis=0)

    @property
    def origin(self) -> np.ndarray:
        return self.to_world[:3, 3]

    @property
    def direction(self) -> np.ndarray:
        return self.to_world[:3, :3] / self.spacing

    @property
    def to_index(self) -> np.ndarray:
        return np.linalg.inv(self.to_world)

    @property
    def voxel_volume(self) -> float:
        return abs(float(np.linalg.det(self.to_world[:3, :3])))

    def points_at(self, indices: ArrayLike) -> np.ndarray:
        return np.einsum("...j,ij->...i", np.asarray(indices, float), self.to_world[:3, :3]) + self.origin

    def indices_at(self, points: ArrayLike) -> np.ndarray:
        return np.einsum("...j,ij->...i", np.asarray(points) - self.origin, self.to_index[:3, :3])

    def points_in(self, mask: np.ndarray, *, at_most: int | None = None) -> np.ndarray:
        """The centres of the mask's voxels, or an even share of them."""
        flat = np.flatnonzero(mask)
        if at_most is not None and len(flat) > at_most:
            flat = flat[np.linspace(0, len(flat) - 1, at_most).astype(np.intp)]
        return self.points_of(flat)

    def points_of(self, flat: np.ndarray) -> np.ndarray:
        """The centres of the voxels with these flat indices."""
        return self.points_at(np.stack(np.unravel_index(flat, self.shape)[::-1], axis=-1))

    def corners(self) -> np.ndarray:
        return self.points_at(list(product(*((0, n - 1) for n in self.size))))

    def matches(self, other: "Grid") -> bool:
        """Whether the voxels coincide, to within a thousandth of their size."""
        tolerance = 1e-3 * self.spacing.min()
        return self.shape == other.shape and np.abs(self.corners() - other.corners()).max() < tolerance

    def window(self, first: ArrayLike, size: ArrayLike, step: ArrayLike = 1.0) -> "Grid":
        """A grid along the same axes that starts at index `first` and takes `step` voxels at a time."""
        return Grid.of(size, self.spacing * np.asarray(step), self.points_at(first), self.direction)

    def coarsened(self, step: ArrayLike) -> "Grid":
        """A grid with the same centre, and voxels `step` times as large, that covers this one."""
        steps = np.broadcast_to(np.asarray(step, float), 3)
        size = np.ceil((self.size - 1) / steps - 1e-6).astype(int) + 1
        return self.window((self.size - 1 - (size - 1) * steps) / 2, size, steps)


@dataclass(frozen=True, eq=False)
class Volume:
    """Values on a grid. Leading axes, if any, are channels."""

    values: np.ndarray
    grid: Grid

    def cropped(self, box: tuple[slice, ...]) -> "Volume":
        values = np.ascontiguousarray(self.values[..., box[0], box[1], box[2]])
        return Volume(values, self.grid.window([s.start for s in box[::-1]], values.shape[:-4:-1]))

    @property
    def digest(self) -> str:
        """The same for the same image, whatever its file's name, format or type of number."""
        found = hashlib.sha256(repr((self.grid.shape, (self.grid.to_world.round(2) + 0.0).tolist())).encode())
        for plane in self.values:
            found.update(np.ascontiguousarray(plane, np.float32).data)
        return found.hexdigest()[:32]

    def placed_on(self, grid: Grid) -> "Volume":
        """Cut, or padded with zeros, to fit another box of the same voxels."""
        first = np.rint(grid.indices_at(self.grid.origin)).astype(int)[::-1]
        start = np.clip(first, 0, grid.shape)
        stop = np.clip(first + self.grid.shape, start, grid.shape)
        values = np.zeros((*self.values.shape[:-3], *grid.shape), self.values.dtype)
        z, y, x = map(slice, start, stop)
        k, j, i = map(slice, start - first, stop - first)
        values[..., z, y, x] = self.values[..., k, j, i]
        return Volume(values, grid)

    def padded(self, voxels: int) -> "Volume":
        values = np.pad(self.values, [(0, 0)] * (self.values.ndim - 3) + [(voxels, voxels)] * 3)
        return Volume(values, self.grid.window([-voxels] * 3, self.grid.size + 2 * voxels))


def bounding_box(mask: np.ndarray, margin: ArrayLike = 0) -> tuple[slice, ...]:
    """The slices that hold a non-empty mask and `margin` (x, y, z) more voxels, where there are any."""
    plane = np.logical_or.reduce(mask)
    profiles = np.logical_or.reduce(mask, axis=(1, 2)), plane.any(axis=1), plane.any(axis=0)
    box = []
    for profile, extra in zip(profiles, np.broadcast_to(margin, 3)[::-1], strict=True):
        inside = np.flatnonzero(profile)
        box.append(slice(max(int(inside[0] - extra), 0), min(int(inside[-1] + 1 + extra), len(profile))))
    return tuple(box)
