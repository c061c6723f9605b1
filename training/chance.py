"""Random numbers, smooth random fields and random warps, all from one seeded generator."""

from functools import cache

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from infantbrain._kernels import kernel

_BANK = 112


class Chance:
    def __init__(self, seed: tuple[int, ...], size: int) -> None:
        self.rng, self.size = np.random.default_rng(seed), size

    def between(self, low: float, high: float) -> float:
        return float(self.rng.uniform(low, high))

    def log_between(self, low: float, high: float) -> float:
        return float(np.exp(self.between(np.log(low), np.log(high))))

    def normal(self, spread: float) -> float:
        return float(self.rng.normal(0, spread))

    def happens(self, probability: float) -> bool:
        return bool(self.rng.random() < probability)

    def field(self, sigma: float) -> np.ndarray:
        """A cube of unit variance that is smooth over `sigma` voxels."""
        z, y, x = self.rng.integers(0, _BANK - self.size, 3)
        bank = _bank(sigma, int(self.rng.integers(3)))
        cube = bank[z : z + self.size, y : y + self.size, x : x + self.size]
        return cube * np.float32(self.rng.choice([-1, 1]))

    def vectors(self, sigma: float, length: float) -> np.ndarray:
        """(3, voxel) smooth displacements, each component with the deviation `length`."""
        return np.array([self.field(sigma).ravel() for _ in range(3)]) * np.float32(length)

    def linear(self, degrees: float, stretch: float) -> np.ndarray:
        """A turn, a stretch and half the time a mirror image."""
        turn = Rotation.from_rotvec(self.rng.normal(0, degrees, 3), degrees=True).as_matrix()
        return np.diag([self.rng.choice([-1, 1]), 1, 1] * np.exp(self.rng.normal(0, stretch, 3))) @ turn


@cache
def _bank(sigma: float, number: int) -> np.ndarray:
    noise = np.fft.rfftn(np.random.default_rng([number, int(100 * sigma)]).normal(size=(_BANK,) * 3))
    values = np.fft.irfftn(ndimage.fourier_gaussian(noise, sigma, _BANK))
    return ((values - values.mean()) / values.std()).astype(np.float32)


def offsets(size: int) -> np.ndarray:
    """(3, voxel): x, y and z of a cube's voxels from its centre."""
    return (np.indices((size,) * 3, np.float32)[::-1] - np.float32((size - 1) / 2)).reshape(3, -1)


def indices(to_world: np.ndarray, points: np.ndarray) -> np.ndarray:
    to_index = np.linalg.inv(to_world).astype(np.float32)
    return to_index[:3, :3] @ points.astype(np.float32, copy=False) + to_index[:3, 3:]


def looked_up(values: np.ndarray, at: np.ndarray) -> np.ndarray:
    """The nearest voxel's value at (3, n) indices."""
    x, y, z = np.rint(at).astype(np.intp)
    return values.ravel()[np.ravel_multi_index((z, y, x), values.shape, mode="clip")]


@kernel
def interpolated(values: np.ndarray, at: np.ndarray) -> np.ndarray:
    """(channel, n) from (z, y, x, channel) bytes at (3, n) indices. The edges repeat."""
    nz, ny, nx, channels = values.shape
    out, one = np.empty((at.shape[1], channels), np.float32), np.float32(1)
    for n in range(at.shape[1]):
        x, y = min(max(at[0, n], 0), nx - 1.001), min(max(at[1, n], 0), ny - 1.001)
        z = min(max(at[2, n], 0), nz - 1.001)
        i, j, k = np.uint64(x), np.uint64(y), np.uint64(z)
        i1, j1, k1 = np.uint64(x + 1), np.uint64(y + 1), np.uint64(z + 1)
        fx, fy, fz = np.float32(x - i), np.float32(y - j), np.float32(z - k)
        for c in range(channels):
            a = (one - fx) * np.float32(values[k, j, i, c]) + fx * np.float32(values[k, j, i1, c])
            b = (one - fx) * np.float32(values[k, j1, i, c]) + fx * np.float32(values[k, j1, i1, c])
            e = (one - fx) * np.float32(values[k1, j, i, c]) + fx * np.float32(values[k1, j, i1, c])
            f = (one - fx) * np.float32(values[k1, j1, i, c]) + fx * np.float32(values[k1, j1, i1, c])
            out[n, c] = (one - fz) * (a + fy * (b - a)) + fz * (e + fy * (f - e))
    return np.ascontiguousarray(out.T)
