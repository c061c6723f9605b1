"""Tidying a binary mask."""

import numpy as np
from scipy import ndimage

from infantbrain.geometry.grid import bounding_box

_SPECK = 0.01  # of the largest piece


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
