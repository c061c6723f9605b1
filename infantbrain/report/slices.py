"""Pictures of volumes, as PNG bytes: three orthogonal cuts through the brain, whatever its grid.

They are put together as arrays, with matplotlib's colour maps, because a figure takes longer to
draw than a level of registration takes to run. Titles and colour bars are left to the page.
"""

import io
from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from PIL import Image

from infantbrain.geometry.grid import Grid, Volume
from infantbrain.geometry.resample import Interpolation, resample
from infantbrain.geometry.transforms import Transform

_PIXELS = 330  # across the brain's longest extent
_L, _P, _S = np.eye(3)
_VIEWS = ((_L, _P), (_L, -_S), (_P, -_S))  # rightwards and downwards: axial, coronal, sagittal


class Cuts:
    """The patient's left is on the picture's right."""

    def __init__(
        self, extent: np.ndarray, *, through: np.ndarray | None = None, views: int = 3, pixels: int = _PIXELS
    ) -> None:
        size = 1.1 * float(np.max(extent[1] - extent[0]))
        centre = extent.mean(axis=0) + (0.12 * _L + 0.05 * _S) * size  # clear of the midline
        centre = centre if through is None else through
        self._grids = []
        for right, down in _VIEWS[:views]:
            normal = np.cross(right, down)
            middle = extent.mean(axis=0) + normal * np.dot(centre - extent.mean(axis=0), normal)
            corner, axes = middle - (right + down) * size / 2, np.column_stack([right, down, normal])
            self._grids.append(Grid.of((pixels, pixels, 1), size / pixels, corner, axes))

    def of(
        self, volume: Volume, transform: Transform | None = None, *, interpolation: Interpolation = "linear"
    ) -> np.ndarray:
        return np.hstack(
            [resample(volume, grid, transform, interpolation=interpolation)[0] for grid in self._grids]
        )


def grey(cut: np.ndarray) -> np.ndarray:
    """A grey picture of values from 0 to 1."""
    return np.repeat(np.clip(cut, 0, 1)[..., None], 3, axis=2)


def with_edges(cut: np.ndarray, other: np.ndarray) -> np.ndarray:
    """`cut` in grey, under the strongest edges of `other` in orange."""
    down, right = np.gradient(other)
    strength = np.hypot(down, right)
    steep = np.abs(down) > np.abs(right)
    ridge = np.ones(strength.shape, bool)
    for shift in (1, -1):
        ridge &= strength >= np.where(steep, np.roll(strength, shift, 0), np.roll(strength, shift, 1))
    ridge &= strength > (np.percentile(strength[strength > 0], 60) if strength.any() else 0)
    picture = grey(cut)
    picture[ridge] = 0.2 * picture[ridge] + 0.8 * np.array([1.0, 0.55, 0.0])
    return picture


def coloured(
    cut: np.ndarray, limits: Sequence[float], colours: str, where: np.ndarray, under: np.ndarray
) -> np.ndarray:
    """A map in one of matplotlib's colour maps inside `where`, over a grey image."""
    picture = colormaps[colours]((cut - limits[0]) / (limits[1] - limits[0]))[..., :3]
    return np.where(where[..., None], picture * (0.8 + 0.2 * grey(under)), 0.6 * grey(under))


def colour_bar(colours: str) -> np.ndarray:
    return colormaps[colours](np.linspace(0, 1, 256))[None, :, :3]


def png(picture: np.ndarray) -> bytes:
    buffer = io.BytesIO()
    Image.fromarray((255 * picture + 0.5).astype(np.uint8)).save(buffer, "png", compress_level=3)
    return buffer.getvalue()
