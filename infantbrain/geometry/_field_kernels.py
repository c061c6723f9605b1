"""Displacement fields at single points: their value, their derivative and their preimage.

`vectors` is (3, z, y, x) for a linear field, and interleaved for a cubic B-spline. As in ITK, a field is
zero outside its domain: the voxels' own extent for the one, and the region with full support for the other.
"""

import numpy as np

from infantbrain._kernels import inline, kernel
from infantbrain.geometry._blend import blend

Triple = tuple[float, float, float]
Quadruple = tuple[np.float32, np.float32, np.float32, np.float32]
_F = np.float32
_TOLERANCE_MM = 1e-3


@inline
def _weights(t: np.float32) -> Quadruple:
    s, sixth, half = _F(1) - t, _F(1 / 6), _F(0.5)
    return (
        sixth * s * s * s,
        _F(2 / 3) + t * t * (half * t - _F(1)),
        _F(2 / 3) + s * s * (half * s - _F(1)),
        sixth * t * t * t,
    )


@inline
def _slopes(t: np.float32) -> Quadruple:
    s = _F(1) - t
    return _F(-0.5) * s * s, t * (_F(1.5) * t - _F(2)), s * (_F(2) - _F(1.5) * s), _F(0.5) * t * t


@inline
def _cubic(nodes: np.ndarray, x: float, y: float, z: float, slopes: bool, out: np.ndarray) -> None:
    """Row c of `out` gets component c, then its derivatives along the three indices."""
    nz, ny, nx, _ = nodes.shape
    if 1 <= x <= nx - 2 and 1 <= y <= ny - 2 and 1 <= z <= nz - 2:
        i, j, k = min(int(x), nx - 3), min(int(y), ny - 3), min(int(z), nz - 3)
        tx, ty, tz = _F(x - i), _F(y - j), _F(z - k)
        wx, wy, wz = _weights(tx), _weights(ty), _weights(tz)
        row, plane = 4 * nx, 4 * nx * ny
        first = (k - 1) * plane + (j - 1) * row + 4 * (i - 1)
        out[0, 0], out[1, 0], out[2, 0] = blend(nodes, first, row, plane, wx, wy, wz)
        if slopes:
            out[0, 1], out[1, 1], out[2, 1] = blend(nodes, first, row, plane, _slopes(tx), wy, wz)
            out[0, 2], out[1, 2], out[2, 2] = blend(nodes, first, row, plane, wx, _slopes(ty), wz)
            out[0, 3], out[1, 3], out[2, 3] = blend(nodes, first, row, plane, wx, wy, _slopes(tz))
    else:
        for c in range(3):
            out[c, 0] = out[c, 1] = out[c, 2] = out[c, 3] = 0


@kernel
def _trilinear(
    vectors: np.ndarray, x: float, y: float, z: float, sign: float, column: int, out: np.ndarray
) -> None:
    _, nz, ny, nx = vectors.shape
    x, y, z = min(max(x, 0.0), nx - 1.0), min(max(y, 0.0), ny - 1.0), min(max(z, 0.0), nz - 1.0)
    i, j, k = np.uint64(x), np.uint64(y), np.uint64(z)
    i1, j1, k1 = np.uint64(np.ceil(x)), np.uint64(np.ceil(y)), np.uint64(np.ceil(z))
    fx, fy, fz = _F(x - i), _F(y - j), _F(z - k)
    for c in range(3):
        a = vectors[c, k, j, i] + fx * (vectors[c, k, j, i1] - vectors[c, k, j, i])
        b = vectors[c, k, j1, i] + fx * (vectors[c, k, j1, i1] - vectors[c, k, j1, i])
        e = vectors[c, k1, j, i] + fx * (vectors[c, k1, j, i1] - vectors[c, k1, j, i])
        f = vectors[c, k1, j1, i] + fx * (vectors[c, k1, j1, i1] - vectors[c, k1, j1, i])
        near, far = a + fy * (b - a), e + fy * (f - e)
        out[c, column] += sign * (near + fz * (far - near))


@kernel
def _linear(vectors: np.ndarray, x: float, y: float, z: float, slopes: bool, out: np.ndarray) -> None:
    """As `_cubic`. The derivatives span one voxel, which at a voxel's centre is the central difference."""
    _, nz, ny, nx = vectors.shape
    for c in range(3):
        out[c, 0] = out[c, 1] = out[c, 2] = out[c, 3] = 0
    if not (-0.5 <= x < nx - 0.5 and -0.5 <= y < ny - 0.5 and -0.5 <= z < nz - 0.5):
        return
    _trilinear(vectors, x, y, z, 1.0, np.int64(0), out)
    if slopes:
        for axis in range(3):
            hx, hy, hz = 0.5 * (axis == 0), 0.5 * (axis == 1), 0.5 * (axis == 2)
            _trilinear(vectors, x + hx, y + hy, z + hz, 1.0, axis + 1, out)
            _trilinear(vectors, x - hx, y - hy, z - hz, -1.0, axis + 1, out)


@inline
def _vector_at(
    vectors: np.ndarray, cubic: bool, x: float, y: float, z: float, slopes: bool, out: np.ndarray
) -> None:
    if cubic:
        _cubic(vectors, x, y, z, slopes, out)
    else:
        _linear(vectors, x, y, z, slopes, out)


@inline
def _times(m: np.ndarray, x: float, y: float, z: float) -> Triple:
    return (
        m[0, 0] * x + m[0, 1] * y + m[0, 2] * z + m[0, 3],
        m[1, 0] * x + m[1, 1] * y + m[1, 2] * z + m[1, 3],
        m[2, 0] * x + m[2, 1] * y + m[2, 2] * z + m[2, 3],
    )


@inline
def _column(local: np.ndarray, to_index: np.ndarray, axis: int) -> Triple:
    """The derivative of point + displacement along one physical axis."""
    a, b, c = to_index[0, axis], to_index[1, axis], to_index[2, axis]
    return (
        (axis == 0) + local[0, 1] * a + local[0, 2] * b + local[0, 3] * c,
        (axis == 1) + local[1, 1] * a + local[1, 2] * b + local[1, 3] * c,
        (axis == 2) + local[2, 1] * a + local[2, 2] * b + local[2, 3] * c,
    )


@inline
def _columns(local: np.ndarray, to_index: np.ndarray) -> tuple[Triple, Triple, Triple]:
    x, y, z = np.int64(0), np.int64(1), np.int64(2)  # each literal would get a compilation of its own
    return _column(local, to_index, x), _column(local, to_index, y), _column(local, to_index, z)


@inline
def _determinant(a: Triple, b: Triple, c: Triple) -> float:
    return (
        a[0] * (b[1] * c[2] - b[2] * c[1])
        - a[1] * (b[0] * c[2] - b[2] * c[0])
        + a[2] * (b[0] * c[1] - b[1] * c[0])
    )


@kernel
def apply_matrix(matrix: np.ndarray, points: np.ndarray) -> None:
    for n in range(points.shape[0]):
        points[n, 0], points[n, 1], points[n, 2] = _times(matrix, points[n, 0], points[n, 1], points[n, 2])


@kernel
def displace(
    vectors: np.ndarray, to_index: np.ndarray, cubic: bool, points: np.ndarray, volumes: np.ndarray
) -> None:
    """Move the points, and multiply `volumes`, unless it is empty, by the Jacobian determinant."""
    local, slopes = np.empty((3, 4)), volumes.size > 0
    for n in range(points.shape[0]):
        x, y, z = _times(to_index, points[n, 0], points[n, 1], points[n, 2])
        _vector_at(vectors, cubic, x, y, z, slopes, local)
        for c in range(3):
            points[n, c] += local[c, 0]
        if slopes:
            a, b, e = _columns(local, to_index)
            volumes[n] *= _determinant(a, b, e)


@kernel
def undisplace(vectors: np.ndarray, to_index: np.ndarray, cubic: bool, points: np.ndarray) -> None:
    """Replace each point by its preimage, found by Newton's method with step halving.

    The points of a grid come in rows, so each search starts from its predecessor's displacement.
    """
    local, slopes = np.empty((3, 4)), points.size > 0
    guess = (0.0, 0.0, 0.0)
    for n in range(points.shape[0]):
        tx, ty, tz = points[n, 0], points[n, 1], points[n, 2]
        best, best_error = guess, 1e30
        for attempt in range(2):
            here, error, step, length = guess if attempt == 0 else (0.0, 0.0, 0.0), 1e30, (0.0, 0.0, 0.0), 1.0
            for _ in range(50):
                trial = (here[0] + length * step[0], here[1] + length * step[1], here[2] + length * step[2])
                x, y, z = _times(to_index, tx + trial[0], ty + trial[1], tz + trial[2])
                _vector_at(vectors, cubic, x, y, z, slopes, local)
                miss = (-trial[0] - local[0, 0], -trial[1] - local[1, 0], -trial[2] - local[2, 0])
                distance = np.sqrt(miss[0] ** 2 + miss[1] ** 2 + miss[2] ** 2)
                if distance >= error:
                    length *= 0.5
                    continue
                here, error, length = trial, distance, 1.0
                if error < _TOLERANCE_MM:
                    break
                a, b, c = _columns(local, to_index)
                volume = _determinant(a, b, c)
                step = miss
                if volume > 1e-3:
                    step = (
                        _determinant(miss, b, c) / volume,
                        _determinant(a, miss, c) / volume,
                        _determinant(a, b, miss) / volume,
                    )
            if error < best_error:
                best, best_error = here, error
            if best_error < _TOLERANCE_MM:
                break
        guess = best
        points[n, 0], points[n, 1], points[n, 2] = tx + best[0], ty + best[1], tz + best[2]
