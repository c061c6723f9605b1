"""Each voxel's attribute vector: its tissue, its edge type, and moment invariants of the tissues."""

import numpy as np

from infantbrain._kernels import kernel, threaded
from infantbrain.geometry.separable import convolve

TISSUE, EDGE, DISTINCT, MOMENTS, LENGTH = 0, 1, 2, 4, 16  # places in the vector

_F = np.float32
_ORDERS = ((0, 0, 0), (2, 0, 0), (0, 2, 0), (0, 0, 2), (1, 1, 0), (1, 0, 1), (0, 1, 1))


def attributes(shares: np.ndarray, radius: float) -> np.ndarray:
    """(z, y, x, LENGTH) bytes, from the (3, z, y, x) shares of the tissues.

    The sphere of `radius` voxels has a Gaussian edge, which keeps the invariance and is separable.
    """
    sigma = radius / np.sqrt(5)  # a solid sphere's own spread
    offsets = np.arange(-np.ceil(2.7 * sigma), np.ceil(2.7 * sigma) + 1)
    window = np.exp(-0.5 * (offsets / sigma) ** 2)
    window /= window.sum()
    unit = offsets / np.sqrt(window @ offsets**2)
    out = np.zeros((*shares.shape[1:], LENGTH), np.uint8)
    moments = np.empty((len(_ORDERS), *shares.shape[1:]), np.float32)
    for number, share in enumerate(shares):
        for moment, orders in zip(moments, _ORDERS, strict=True):
            convolve(share, [window * unit**order for order in orders], moment)
        threaded(_invariants, len(out), moments, MOMENTS + 4 * number, out)
    threaded(_tissues, len(out), np.ascontiguousarray(shares), out)
    threaded(_edges, len(out), out)
    return out


def key_points(vectors: np.ndarray, share: float, at_most: int) -> np.ndarray:
    """The (z, y, x) indices of the most distinctive `share` of the edge voxels, thinned evenly."""
    edges = np.flatnonzero(vectors[..., EDGE])
    distinct = vectors.reshape(-1, LENGTH)[edges, DISTINCT]
    if len(edges):
        edges = edges[distinct >= np.quantile(distinct, 1 - share)]
    if len(edges) > at_most:
        edges = edges[np.linspace(0, len(edges) - 1, at_most).astype(np.intp)]
    return np.column_stack(np.unravel_index(edges, vectors.shape[:3]))


@kernel
def _invariants(start: int, stop: int, m: np.ndarray, first: int, out: np.ndarray) -> None:
    """The volume, and the trace, the principal minors' sum and the determinant of the second moments.

    Roots bring each to the scale of the volume, from 0 to 1.
    """
    for z in range(start, stop):
        for y in range(out.shape[1]):
            for x in range(out.shape[2]):
                if m[0, z, y, x] < _F(0.004):
                    continue
                a, b, c = m[1, z, y, x], m[2, z, y, x], m[3, z, y, x]
                d, e, f = m[4, z, y, x], m[5, z, y, x], m[6, z, y, x]
                minors = a * b + a * c + b * c - d * d - e * e - f * f
                determinant = a * (b * c - f * f) - d * (d * c - e * f) + e * (d * f - b * e)
                values = (
                    m[0, z, y, x],
                    (a + b + c) / _F(3),
                    np.sqrt(max(minors, _F(0)) / _F(3)),
                    _F(np.cbrt(determinant)),
                )
                for n in range(4):
                    out[z, y, x, first + n] = np.uint8(min(max(values[n], _F(0)), _F(1)) * _F(255) + _F(0.5))


@kernel
def _tissues(start: int, stop: int, shares: np.ndarray, out: np.ndarray) -> None:
    for z in range(start, stop):
        for y in range(out.shape[1]):
            for x in range(out.shape[2]):
                best, total = 0, _F(0)
                for n in range(3):
                    total += shares[n, z, y, x]
                    if shares[n, z, y, x] > shares[best, z, y, x]:
                        best = n
                out[z, y, x, TISSUE] = best + 1 if total > 0.5 else 0


@kernel
def _edges(start: int, stop: int, out: np.ndarray) -> None:
    """An edge's type names its two sides. It is distinctive where far from flat: a crown or a fundus."""
    nz, ny, nx, _ = out.shape
    counts = np.zeros(4, np.int64)
    for z in range(max(start, 1), min(stop, nz - 1)):
        for y in range(1, ny - 1):
            for x in range(1, nx - 1):
                own = out[z, y, x, TISSUE]
                if own == 0:
                    continue
                counts[:] = 0
                for step in (-1, 1):
                    counts[out[z + step, y, x, TISSUE]] += 1
                    counts[out[z, y + step, x, TISSUE]] += 1
                    counts[out[z, y, x + step, TISSUE]] += 1
                if counts[own] == 6:
                    continue
                counts[own] = 0
                other = counts.argmax()
                out[z, y, x, EDGE] = 4 * own + other
                # Of the two sides, the inner one is the better guide: white matter, or else the voxel's own.
                side = 2 if other == 2 else np.int64(own)
                out[z, y, x, DISTINCT] = abs(np.int64(out[z, y, x, MOMENTS + 4 * (side - 1)]) - 128)
