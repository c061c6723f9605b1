"""Tidying a binary mask."""

import numpy as np
import SimpleITK as sitk

from infantbrain.geometry.grid import bounding_box

_SPECK = 0.01  # of the largest piece


def solid(mask: np.ndarray, *, least: float = _SPECK) -> np.ndarray:
    """Fill the mask's holes and drop its pieces under the share `least` of the largest, in place."""
    if mask.any():
        box = bounding_box(mask)
        pieces, count = _pieces(mask[box], by_corners=True)
        if count > 1:
            sizes = np.bincount(pieces.ravel())[1:]
            mask[box] = np.r_[False, sizes >= least * sizes.max()][pieces]
            box = bounding_box(mask)
        mask[box] = filled(mask[box])
    return mask


def filled(mask: np.ndarray) -> np.ndarray:
    """The mask with its holes filled. Labelling finds them faster than SciPy's repeated dilation."""
    gaps, _ = _pieces(np.pad(~mask, 1, constant_values=True), by_corners=False)
    return gaps[1:-1, 1:-1, 1:-1] != gaps[0, 0, 0]


def _pieces(mask: np.ndarray, *, by_corners: bool) -> tuple[np.ndarray, int]:
    """The connected pieces, numbered from 1, and their count. ITK finds them three times as fast as SciPy."""
    finder = sitk.ConnectedComponentImageFilter()
    finder.SetFullyConnected(by_corners)
    finder.SetNumberOfThreads(1)
    numbered = finder.Execute(sitk.GetImageFromArray(mask.astype(np.uint8)))
    return sitk.GetArrayFromImage(numbered), finder.GetObjectCount()
