"""Where the head is in an image."""

import numpy as np
from scipy import ndimage

from infantbrain.geometry.grid import Volume, bounding_box
from infantbrain.geometry.separable import blurred

_SPECK = 0.01  # of the largest piece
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


def solid(mask: np.ndarray, *, least: float = _SPECK) -> np.ndarray:
    """Without holes, and without pieces under the share `least` of the largest. It works in place."""
    if mask.any():
        box = bounding_box(mask)
        pieces, count = ndimage.label(mask[box], np.ones((3, 3, 3)))
        if count > 1:
            sizes = np.bincount(pieces.ravel())[1:]
            mask[box] = np.r_[False, sizes >= least * sizes.max()][pieces]
            box = bounding_box(mask)
        mask[box] = filled(mask[box])
    return mask


def filled(mask: np.ndarray) -> np.ndarray:
    """Without holes. Labelling finds them faster than SciPy's repeated dilation."""
    gaps, _ = ndimage.label(np.pad(~mask, 1, constant_values=True))
    return gaps[1:-1, 1:-1, 1:-1] != gaps[0, 0, 0]


def _is_positive(values: np.ndarray) -> bool:
    """Whether any negative values are mere ringing or background, unlike those of z-scores."""
    some = values[::3, ::3, ::3]
    positive, negative = some[some > 0], some[some < 0]
    if not negative.size or not positive.size:
        return bool(positive.size)
    typical = np.median(positive)
    return bool(np.count_nonzero(negative < -0.25 * typical) < _RINGING * positive.size)
