"""Intensities that mean the same whatever the scanner: no bias field, and a standard histogram."""

import numpy as np

from infantbrain.geometry.grid import Volume
from infantbrain.geometry.lattice import evaluator
from infantbrain.geometry.separable import blurred
from infantbrain.registration.masked_image import MaskedImage

PERCENTILES = (1, 10, 30, 50, 70, 90, 99)

_BIAS_MM = 20.0
_MEAN = 0.55


def flattened(scan: MaskedImage) -> np.ndarray:
    """Each channel over its own local mean, so that it lies between about 0 and 1."""
    intensities = scan.intensities * scan.mask
    sums = Volume(np.array([scan.mask, *intensities], np.float32), scan.grid)
    sums = blurred(blurred(sums, _BIAS_MM / 8, _BIAS_MM / 4), _BIAS_MM)
    count, *totals = sums.values + np.float32(1e-3) * sums.values.mean(axis=(1, 2, 3), keepdims=True)
    return intensities * evaluator(sums.grid, scan.grid, cubic=False)(_MEAN * count / np.array(totals))


def landmarks(channel: np.ndarray, mask: np.ndarray) -> np.ndarray:
    return np.percentile(channel[mask][::7], PERCENTILES)


def standardised(channel: np.ndarray, mask: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """With the `wanted` landmarks, and straight lines between and beyond them (Nyúl 2000)."""
    own, wanted = (np.r_[2 * x[0] - x[-1], x, 2 * x[-1] - x[0]] for x in (landmarks(channel, mask), wanted))
    out = np.zeros_like(channel)
    out[mask] = np.interp(channel[mask], own, wanted)
    return out
