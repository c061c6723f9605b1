"""A small made-up series whose growth and myelination are known, for the self-test."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import slicer

from InfantBrainLib.sample import add_ellipsoid


def add_sample_series(
    scene: slicer.vtkMRMLScene, scales: Mapping[float, float], *, onset: float
) -> dict[float, slicer.vtkMRMLScalarVolumeNode]:
    """A T1w image at each age in `scales`, of that size. White matter is half myelinated at `onset`."""
    return {
        age: add_ellipsoid(scene, f"Sample {age:g}mo", partial(_texture, age - onset), scale=scale)
        for age, scale in scales.items()
    }


def _texture(months: float, x: np.ndarray, y: np.ndarray, z: np.ndarray, radius: np.ndarray) -> np.ndarray:
    """Fluid around folded grey matter around white matter."""
    folded = radius + 0.1 * np.sin(x / 7 + 1) * np.cos(y / 9 + 2) + 0.05 * np.sin(z / 6 + y / 15)
    white = 75 + 75 / (1 + np.exp(-0.6 * months))
    return np.interp(folded, [0.55, 0.6, 0.8, 0.85], [white, 100, 100, 30])
