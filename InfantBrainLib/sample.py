"""Small made-up scans, for the self-tests."""

from collections.abc import Callable

import numpy as np
import slicer

_SPACING, _SIZE = 3.0, 48
_RADII = (42.0, 54.0, 36.0)


def add_ellipsoid(
    scene: slicer.vtkMRMLScene, name: str, texture: Callable[..., np.ndarray], *, scale: float
) -> slicer.vtkMRMLScalarVolumeNode:
    """An ellipsoid filled with `texture(x, y, z, radius)`, then enlarged by `scale` about the origin.

    The radius is 1 at the surface.
    """
    axis = (np.arange(_SIZE) - (_SIZE - 1) / 2) * _SPACING
    z, y, x = np.meshgrid(*[axis / scale] * 3, indexing="ij")
    radius = np.sqrt((x / _RADII[0]) ** 2 + (y / _RADII[1]) ** 2 + (z / _RADII[2]) ** 2)
    voxels = texture(x, y, z, radius) * np.clip((1 - radius) * 12, 0, 1)
    node = scene.AddNewNodeByClass("vtkMRMLScalarVolumeNode", scene.GenerateUniqueName(name))
    node.SetSpacing([_SPACING] * 3)
    node.SetOrigin([axis[0]] * 3)
    slicer.util.updateVolumeFromArray(node, voxels.astype(np.float32))
    node.CreateDefaultDisplayNodes()
    return node
