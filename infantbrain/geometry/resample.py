"""The resampler: values of a volume at points, or on another grid through a transform."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from infantbrain._kernels import inline, kernel
from infantbrain.geometry._aligned import interpolated, nearest, positions_within
from infantbrain.geometry._field_kernels import apply_matrix
from infantbrain.geometry.grid import Grid, Volume
from infantbrain.geometry.transforms import Transform, for_each_slice

Interpolation = Literal["linear", "cubic", "nearest", "label"]


def resample(
    volume: Volume,
    grid: Grid,
    transform: Transform | None = None,
    *,
    interpolation: Interpolation = "linear",
    where: np.ndarray | None = None,
) -> np.ndarray:
    """The volume on `grid`, where `transform` maps the grid's points into the volume; zero outside it.

    `label` gives each voxel the value that holds the largest share of the linear weights, so it
    invents no value. `cubic` is Catmull-Rom. It and `linear` return float32; the others keep the
    volume's type. Given the mask `where`, only those voxels are filled.
    """
    plain = transform is None and where is None and interpolation in ("linear", "nearest")
    if plain and (positions := positions_within(grid, volume.grid)) is not None:
        return (interpolated if interpolation == "linear" else nearest)(volume.values, positions)
    sampler = _Sampler(volume, interpolation)
    out = np.zeros((*volume.values.shape[:-3], *grid.shape), sampler.dtype)

    def fill(z: int, points: np.ndarray) -> None:
        wanted: slice | np.ndarray = slice(None)
        if where is not None:
            wanted = np.flatnonzero(where[z])
            points = points.take(wanted, axis=0)
        if transform is not None:
            transform.advance(points)
        for channel, values in zip(out.reshape(-1, *grid.shape), sampler(points), strict=True):
            channel[z].reshape(-1)[wanted] = values

    for_each_slice(grid, fill)
    return out


def sample(volume: Volume, points: ArrayLike, *, interpolation: Interpolation = "linear") -> np.ndarray:
    """The volume's values at (n, 3) physical points, as (n,) or (channels, n)."""
    rows = np.array(points, np.float64, order="C").reshape(-1, 3)
    return _Sampler(volume, interpolation)(rows).reshape(*volume.values.shape[:-3], len(rows))


class _Sampler:
    def __init__(self, volume: Volume, interpolation: Interpolation) -> None:
        self._to_index, self._interpolation = volume.grid.to_index, interpolation
        self.dtype = np.dtype(np.float32) if interpolation in ("linear", "cubic") else volume.values.dtype
        # One compiled version serves every type: the narrow ones are exact in float32.
        working = np.float32 if np.can_cast(self.dtype, np.float32) else np.float64
        self._values = np.ascontiguousarray(volume.values, working).reshape(-1, *volume.grid.shape)

    def __call__(self, points: np.ndarray) -> np.ndarray:
        apply_matrix(self._to_index, points)
        out = np.zeros((len(self._values), len(points)), self._values.dtype)
        if self._interpolation == "linear":
            _linear(self._values, points, out)
        elif self._interpolation == "cubic":
            _cubic(self._values, points, out)
        else:
            _discrete(self._values, points, self._interpolation == "label", out)
        return out


@inline
def _inside(values: np.ndarray, x: float, y: float, z: float) -> bool:
    _, nz, ny, nx = values.shape
    return -0.5 <= x < nx - 0.5 and -0.5 <= y < ny - 0.5 and -0.5 <= z < nz - 0.5


@inline
def _neighbours(position: float, count: int) -> tuple[np.uint64, np.uint64, np.float32]:
    position = min(max(position, 0.0), count - 1.0)
    low = int(position)
    return np.uint64(low), np.uint64(min(low + 1, count - 1)), np.float32(position - low)


@kernel
def _linear(values: np.ndarray, indices: np.ndarray, out: np.ndarray) -> None:
    channels, nz, ny, nx = values.shape
    for n in range(indices.shape[0]):
        x, y, z = indices[n, 0], indices[n, 1], indices[n, 2]
        if not _inside(values, x, y, z):
            continue
        (i, i1, fx), (j, j1, fy), (k, k1, fz) = _neighbours(x, nx), _neighbours(y, ny), _neighbours(z, nz)
        for c in range(channels):
            a = values[c, k, j, i] + fx * (values[c, k, j, i1] - values[c, k, j, i])
            b = values[c, k, j1, i] + fx * (values[c, k, j1, i1] - values[c, k, j1, i])
            e = values[c, k1, j, i] + fx * (values[c, k1, j, i1] - values[c, k1, j, i])
            f = values[c, k1, j1, i] + fx * (values[c, k1, j1, i1] - values[c, k1, j1, i])
            near, far = a + fy * (b - a), e + fy * (f - e)
            out[c, n] = near + fz * (far - near)


@kernel
def _cubic(values: np.ndarray, indices: np.ndarray, out: np.ndarray) -> None:
    channels, nz, ny, nx = values.shape
    taps, at = np.empty((3, 4), np.float32), np.empty((3, 4), np.uint64)
    for n in range(indices.shape[0]):
        if not _inside(values, indices[n, 0], indices[n, 1], indices[n, 2]):
            continue
        for axis, count in enumerate((nx, ny, nz)):
            low, _, t = _neighbours(indices[n, axis], count)
            taps[axis, 0], taps[axis, 1] = -0.5 * t * (1 - t) ** 2, 1 + t * t * (1.5 * t - 2.5)
            taps[axis, 2], taps[axis, 3] = t * (0.5 + t * (2 - 1.5 * t)), -0.5 * t * t * (1 - t)
            for tap in range(4):
                at[axis, tap] = min(max(int(low) + tap - 1, 0), count - 1)
        for c in range(channels):
            total = np.float32(0)
            for k in range(4):
                for j in range(4):
                    row = np.float32(0)
                    for i in range(4):
                        row += taps[0, i] * values[c, at[2, k], at[1, j], at[0, i]]
                    total += taps[2, k] * taps[1, j] * row
            out[c, n] = total


@kernel
def _discrete(values: np.ndarray, indices: np.ndarray, vote: bool, out: np.ndarray) -> None:
    channels, nz, ny, nx = values.shape
    found, shares = np.empty(8, values.dtype), np.empty(8, np.float32)
    for n in range(indices.shape[0]):
        x, y, z = indices[n, 0], indices[n, 1], indices[n, 2]
        if not _inside(values, x, y, z):
            continue
        (i, i1, fx), (j, j1, fy), (k, k1, fz) = _neighbours(x, nx), _neighbours(y, ny), _neighbours(z, nz)
        for c in range(channels):
            if not vote:
                out[c, n] = values[c, k1 if fz >= 0.5 else k, j1 if fy >= 0.5 else j, i1 if fx >= 0.5 else i]
                continue
            count = 0
            for corner in range(8):
                value = values[c, k1 if corner & 4 else k, j1 if corner & 2 else j, i1 if corner & 1 else i]
                share = (fz if corner & 4 else 1 - fz) * (fy if corner & 2 else 1 - fy)
                slot = 0
                while slot < count and found[slot] != value:
                    slot += 1
                if slot == count:
                    found[slot], shares[slot] = value, 0
                    count += 1
                shares[slot] += share * (fx if corner & 1 else 1 - fx)
            best = 0
            for slot in range(1, count):
                if shares[slot] > shares[best]:
                    best = slot
            out[c, n] = found[best]
