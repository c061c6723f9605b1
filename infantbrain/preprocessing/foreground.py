"""Where the head is in an image."""

import numpy as np
from scipy import ndimage

from infantbrain.geometry.grid import Volume, bounding_box
from infantbrain.geometry.separable import blurred


def constant_background(values: np.ndarray) -> float | None:
    """The value that fills most of the image's faces, as it does after brain extraction."""
    faces = np.concatenate([np.take(values, [0, -1], axis).ravel() for axis in range(3)])
    found, counts = np.unique(faces, return_counts=True)
    return float(found[counts.argmax()]) if counts.max() > 0.5 * faces.size else None


def find_foreground(volume: Volume, background: float | None) -> np.ndarray:
    """All that differs from a constant background, or else all that rises clearly above the noise."""
    if background is not None:
        return _filled(volume.values != background)
    values = blurred(volume, 1.5).values
    low, high = np.percentile(values[::2, ::2, ::2], [2, 98])
    return _filled(values > low + 0.1 * (high - low))


def _filled(mask: np.ndarray) -> np.ndarray:
    if mask.any():
        box = bounding_box(mask)
        gaps, _ = ndimage.label(np.pad(~mask[box], 1, constant_values=True))
        mask[box] = gaps[1:-1, 1:-1, 1:-1] != gaps[0, 0, 0]
    return mask
