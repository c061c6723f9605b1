"""The onset of myelination under each vertex of the white surface."""

import numpy as np

from infantbrain.geometry.grid import Grid, Volume
from infantbrain.geometry.resample import sample
from infantbrain.surface.hemisphere import Hemisphere

_DEPTHS_MM = (0.5, 1.0, 1.5, 2.0)


def onset_under(hemisphere: Hemisphere, onset: np.ndarray, known: np.ndarray, grid: Grid) -> np.ndarray:
    """The mean of the `known` white matter just beneath, or NaN where there is none."""
    white, both = hemisphere.white, Volume(np.array([onset * known, known], np.float32), grid)
    total, weight = np.mean([sample(both, white.points - mm * white.normals) for mm in _DEPTHS_MM], axis=0)
    return np.where(hemisphere.cortex & (weight > 0.1), total / np.maximum(weight, 0.1), np.nan)
