"""Where the head is in an image."""

import numpy as np

from infantbrain.geometry.grid import Volume
from infantbrain.geometry.masks import solid
from infantbrain.geometry.separable import blurred

_RINGING = 0.05  # the most that negative values weigh in an image that is positive by nature


def faces_of(values: np.ndarray) -> np.ndarray:
    return np.concatenate([np.take(values, [0, -1], axis).ravel() for axis in range(3)])


def constant_background(values: np.ndarray) -> float | None:
    """The value that fills most of the image's faces, as it does after brain extraction."""
    faces = faces_of(values)
    if np.mean(faces <= 0) > 0.95 and _is_positive(values):
        return 0.0
    found, counts = np.unique(faces, return_counts=True)
    return float(found[counts.argmax()]) if counts.max() > 0.5 * faces.size else None


def find_foreground(volume: Volume, background: float | None) -> np.ndarray:
    """All that differs from a constant background, or else all that rises clearly above the noise."""
    if background is not None:
        positive = background == 0 and _is_positive(volume.values)
        return solid(volume.values > 0 if positive else volume.values != background)
    values = blurred(volume, 1.5).values
    low, high = np.percentile(values[::2, ::2, ::2], [2, 98])
    return solid(values > low + 0.1 * (high - low))


def _is_positive(values: np.ndarray) -> bool:
    """Whether any negative values are mere ringing or background, unlike those of z-scores."""
    some = values[::3, ::3, ::3]
    positive, negative = some[some > 0], some[some < 0]
    if not negative.size or not positive.size:
        return bool(positive.size)
    typical = np.median(positive)
    return bool(np.count_nonzero(negative < -0.25 * typical) < _RINGING * positive.size)
