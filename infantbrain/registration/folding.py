"""A cost that keeps a deformation from folding during the search."""

import numpy as np

from infantbrain._kernels import kernel, threaded

_F = np.float32
_SMALLEST_FREE = 0.3  # local volume ratios above this cost nothing


def fold_barrier(displacement: np.ndarray, spacing: float, weight: float, gradient: np.ndarray) -> float:
    """The sum of weight * (1 - J / smallest)² where J is smaller; its derivative is added to `gradient`."""
    costs = np.zeros(displacement.shape[1])
    for parity in range(2):  # a slice also writes to the next, so even and odd ones take turns
        arguments = parity, displacement, _F(1 / spacing), _F(weight), _F(_SMALLEST_FREE), gradient, costs
        threaded(_barrier, (len(costs) - parity) // 2, *arguments, size=displacement.size // 6)
    return float(costs.sum())


@kernel
def _barrier(
    start: int,
    stop: int,
    parity: int,
    u: np.ndarray,
    per_mm: np.float32,
    weight: np.float32,
    smallest: np.float32,
    gradient: np.ndarray,
    costs: np.ndarray,
) -> None:
    nx = u.shape[3] - 1
    volume, m = np.empty(nx, np.float32), np.empty((3, 3), np.float32)
    for z in range(2 * start + parity, 2 * stop + parity, 2):
        for y in range(u.shape[2] - 1):
            small = 0
            for x in range(nx):
                p, q, r = u[0, z, y, x], u[1, z, y, x], u[2, z, y, x]
                a, b, c = u[0, z, y, x + 1] - p, u[0, z, y + 1, x] - p, u[0, z + 1, y, x] - p
                d, e, f = u[1, z, y, x + 1] - q, u[1, z, y + 1, x] - q, u[1, z + 1, y, x] - q
                g, h, i = u[2, z, y, x + 1] - r, u[2, z, y + 1, x] - r, u[2, z + 1, y, x] - r
                size = _F(1) / per_mm
                a, e, i = a + size, e + size, i + size
                volume[x] = (a * (e * i - f * h) - b * (d * i - f * g) + c * (d * h - e * g)) * per_mm**3
                small += volume[x] < smallest
            if small == 0:
                continue
            for x in range(nx):
                if volume[x] >= smallest:
                    continue
                for n in range(3):
                    m[n, 0] = (u[n, z, y, x + 1] - u[n, z, y, x]) * per_mm
                    m[n, 1] = (u[n, z, y + 1, x] - u[n, z, y, x]) * per_mm
                    m[n, 2] = (u[n, z + 1, y, x] - u[n, z, y, x]) * per_mm
                    m[n, n] += 1
                lack = 1 - volume[x] / smallest
                costs[z] += weight * lack * lack
                factor = -2 * weight * lack / smallest * per_mm
                for n in range(3):
                    s, t = (n + 1) % 3, (n + 2) % 3
                    by_x = factor * (m[s, 1] * m[t, 2] - m[s, 2] * m[t, 1])
                    by_y = factor * (m[s, 2] * m[t, 0] - m[s, 0] * m[t, 2])
                    by_z = factor * (m[s, 0] * m[t, 1] - m[s, 1] * m[t, 0])
                    gradient[n, z, y, x + 1] += by_x
                    gradient[n, z, y + 1, x] += by_y
                    gradient[n, z + 1, y, x] += by_z
                    gradient[n, z, y, x] -= by_x + by_y + by_z
