"""Stationary velocity fields (Arsigny 2006). Fields are (3, z, y, x), isotropic and along L, P and S."""

import numpy as np

from infantbrain._kernels import kernel, threaded
from infantbrain.geometry.separable import smooth

_F = np.float32
_ROUNDS, _DAMPING = 8, 0.6


def logarithm(displacement: np.ndarray, spacing: float) -> np.ndarray:
    """The velocity whose exponential is the displacement, by repeated correction (Bossa 2008)."""
    velocity, spare, left = smooth(displacement, 1.0), *np.empty((2, *displacement.shape), np.float32)
    for _ in range(_ROUNDS):
        # What is left over is measured halfway along each path, which is where the velocity acts.
        back = exponential(velocity * _F(-0.5), spacing)
        velocity += _F(_DAMPING) * compose(back, compose(displacement, back, spacing, spare), spacing, left)
    return velocity


def exponential(velocity: np.ndarray, spacing: float) -> np.ndarray:
    """A velocity's displacement, by scaling and squaring from steps of at most half a voxel."""
    longest = max(float(velocity.max()), -float(velocity.min())) / spacing
    squarings = int(np.ceil(np.log2(2 * longest))) if longest > 0.5 else 0
    step = velocity / _F(2**squarings) if squarings else velocity
    for _ in range(squarings):
        step = compose(step, step, spacing, np.empty_like(step))
    return step


def compose(outer: np.ndarray, inner: np.ndarray, spacing: float, out: np.ndarray) -> np.ndarray:
    """The displacement of x -> x + inner(x) followed by x -> x + outer(x)."""
    threaded(_compose_slices, out.shape[1], outer, inner, _F(1 / spacing), out, size=out.size)
    return out


@kernel
def _compose_slices(
    start: int, stop: int, outer: np.ndarray, inner: np.ndarray, per_mm: np.float32, out: np.ndarray
) -> None:
    _, nz, ny, nx = outer.shape
    one, row, plane = np.uint64(1), np.uint64(nx), np.uint64(nx * ny)
    at, fraction = np.empty(nx, np.int32), np.empty((3, nx), np.float32)
    for z in range(start, stop):
        for y in range(ny):
            for x in range(nx):
                px = min(max(_F(np.int32(x)) + per_mm * inner[0, z, y, x], _F(0)), _F(nx - 1.001))
                py = min(max(_F(y) + per_mm * inner[1, z, y, x], _F(0)), _F(ny - 1.001))
                pz = min(max(_F(z) + per_mm * inner[2, z, y, x], _F(0)), _F(nz - 1.001))
                i, j, k = np.int32(px), np.int32(py), np.int32(pz)
                fraction[0, x], fraction[1, x], fraction[2, x] = px - _F(i), py - _F(j), pz - _F(k)
                at[x] = i + nx * (j + ny * k)
            for axis in range(3):
                flat = outer[axis].reshape(-1)
                for x in range(nx):
                    p, q = np.uint64(at[x]), np.uint64(at[x]) + plane
                    fx, fy, fz = fraction[0, x], fraction[1, x], fraction[2, x]
                    a = flat[p] + fx * (flat[p + one] - flat[p])
                    b = flat[p + row] + fx * (flat[p + row + one] - flat[p + row])
                    c = flat[q] + fx * (flat[q + one] - flat[q])
                    d = flat[q + row] + fx * (flat[q + row + one] - flat[q + row])
                    near, far = a + fy * (b - a), c + fy * (d - c)
                    out[axis, z, y, x] = inner[axis, z, y, x] + near + fz * (far - near)
