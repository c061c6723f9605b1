"""Patch intensities, Haar-like features and coordinates (section 2.A.1), all as means over boxes.

The arithmetic is in whole numbers, so training and prediction see exactly the same values.
"""

import numpy as np

from infantbrain._kernels import inline, kernel, threaded

# A feature is one box's mean less another's. A box is its channel, its first corner from the voxel
# as (z, y, x), and its width, which is 0 for none. Channels 0 to 2 hold the voxel's z, y and x.
CHANNEL, CORNER, WIDTH, COORDINATES = 0, slice(1, 4), 4, 3

_LEVELS = 1023  # for an intensity of 1
_ONE, _SHIFT = 2**24, 12  # a mean keeps 12 binary places, which float32 holds exactly


def draw_features(
    channels: int, patch_radius: int, haar_count: int, haar_radius: int, random: np.random.Generator
) -> np.ndarray:
    """(feature, 2 boxes, 5). Small, near boxes are the likeliest."""
    places = np.indices((2 * patch_radius + 1,) * 3).reshape(3, -1).T - patch_radius
    single: list[tuple[int, ...]] = [(axis, 0, 0, 0, 1) for axis in range(COORDINATES)]
    single += [(COORDINATES + c, *place, 1) for c in range(channels) for place in places]
    plain = np.stack([single, np.zeros_like(single)], axis=1)

    reach = np.exp(random.uniform(0, np.log(haar_radius + 0.5), (haar_count, 2)))
    width = 1 + np.floor(random.uniform(0, 1, reach.shape) * 1.5 * reach)
    corner = np.rint(random.uniform(-1, 1, (*reach.shape, 3)) * reach[..., None] - (width[..., None] - 1) / 2)
    channel = COORDINATES + random.integers(channels, size=(haar_count, 1)).repeat(2, axis=1)
    haar = np.dstack([channel, corner, width])
    haar[random.uniform(size=haar_count) < 0.25, 1] = 0
    return np.concatenate([plain, haar]).astype(np.int16)


class Integrals:
    """An image's integral images, and where each feature's corners lie in them."""

    def __init__(self, image: np.ndarray, features: np.ndarray) -> None:
        """`image` is (channel, z, y, x), from 0 to 1. It counts as 0 beyond its faces."""
        corner, width = features[..., CORNER].astype(np.int64), features[..., WIDTH].astype(np.int64)
        self._margin = margin = 1 + int(max(-corner.min(), (corner + width[..., None]).max()))
        self._inner, self._shape = image.shape[1:], tuple(n + 2 * margin for n in image.shape[1:])
        # The sums wrap around, which their differences survive.
        sums = np.zeros((COORDINATES + len(image), *self._shape), np.uint32)
        inner = sums[:, margin:-margin, margin:-margin, margin:-margin]
        inner[:COORDINATES] = np.indices(self._inner, np.uint32)
        inner[COORDINATES:] = np.rint(np.clip(image, 0, 1) * _LEVELS)
        threaded(_integrate, len(sums), sums)
        self.sums = sums.ravel()
        strides = np.array(sums.strides) // sums.itemsize
        first = features[..., CHANNEL].astype(np.int64) * strides[0] + (corner - 1) @ strides[1:]
        weight = np.where(width > 0, _ONE // np.maximum(width, 1) ** 3, 0)
        self.boxes = np.dstack([first, width * strides[1], width * strides[2], width, weight]).reshape(-1, 10)

    def places(self, voxels: np.ndarray) -> np.ndarray:
        """Convert the image's flat indices to those of its integrals."""
        indices = np.unravel_index(voxels, self._inner)
        return np.ravel_multi_index(tuple(each + self._margin for each in indices), self._shape)

    def table(self, voxels: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """(feature, voxel) float32: every feature at these flat indices."""
        if out is None:
            out = np.empty((len(self.boxes), len(voxels)), np.float32)
        threaded(_tabulate, len(self.boxes), self.sums, self.boxes, self.places(voxels), out)
        return out


@kernel
def _integrate(start: int, stop: int, sums: np.ndarray) -> None:
    _, nz, ny, nx = sums.shape
    for c in range(start, stop):
        for z in range(1, nz):
            plane = np.zeros(nx, np.uint32)
            for y in range(ny):
                row = np.uint32(0)
                for x in range(nx):
                    row += sums[c, z, y, x]
                    plane[x] += row
                    sums[c, z, y, x] = sums[c, z - 1, y, x] + plane[x]


@inline
def _box(sums: np.ndarray, first: int, dz: int, dy: int, dx: int) -> np.int64:
    a, z, y, x = np.uint64(first), np.uint64(dz), np.uint64(dy), np.uint64(dx)
    far = sums[a + z + y + x] - sums[a + z + y] - sums[a + z + x] + sums[a + z]
    return np.int64(np.uint32(far - (sums[a + y + x] - sums[a + y] - sums[a + x] + sums[a])))


@inline
def feature_at(sums: np.ndarray, boxes: np.ndarray, feature: int, place: int) -> np.int64:
    n = np.uint64(feature)
    one = _box(sums, place + boxes[n, 0], boxes[n, 1], boxes[n, 2], boxes[n, 3])
    other = _box(sums, place + boxes[n, 5], boxes[n, 6], boxes[n, 7], boxes[n, 8])
    return (one * boxes[n, 4] - other * boxes[n, 9]) >> _SHIFT


@kernel
def _tabulate(
    start: int, stop: int, sums: np.ndarray, boxes: np.ndarray, places: np.ndarray, out: np.ndarray
) -> None:
    for feature in range(start, stop):
        for n in range(len(places)):
            out[feature, n] = feature_at(sums, boxes, feature, places[n])
