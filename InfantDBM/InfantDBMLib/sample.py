"""A small made-up pair of scans whose growth is known, for the self-test."""

import numpy as np
import slicer

from InfantBrainLib.sample import add_ellipsoid


def add_sample_pair(scene: slicer.vtkMRMLScene, *, scale: float) -> list[slicer.vtkMRMLScalarVolumeNode]:
    """A textured ellipsoid, and the same enlarged by `scale` about the origin."""
    return [
        add_ellipsoid(scene, "Sample earlier", _texture, scale=1.0),
        add_ellipsoid(scene, "Sample later", _texture, scale=scale),
    ]


def _texture(x: np.ndarray, y: np.ndarray, z: np.ndarray, _radius: np.ndarray) -> np.ndarray:
    return 100 + 30 * np.sin(x / 7 + 1) * np.cos(y / 9 + 2) + 20 * np.sin(z / 6 + y / 15)
