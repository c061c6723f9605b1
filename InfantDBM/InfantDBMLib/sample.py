"""A small made-up pair of scans whose growth is known, for the self-test."""

import numpy as np
import slicer

_SPACING, _SIZE = 3.0, 48
_RADII = (42.0, 54.0, 36.0)


def add_sample_pair(scene: slicer.vtkMRMLScene, *, scale: float) -> list[slicer.vtkMRMLScalarVolumeNode]:
    """A textured ellipsoid, and the same enlarged by `scale` about the origin."""
    axis = (np.arange(_SIZE) - (_SIZE - 1) / 2) * _SPACING
    nodes = []
    for name, size in (("Sample earlier", 1.0), ("Sample later", scale)):
        z, y, x = np.meshgrid(*[axis / size] * 3, indexing="ij")
        radius = np.sqrt((x / _RADII[0]) ** 2 + (y / _RADII[1]) ** 2 + (z / _RADII[2]) ** 2)
        texture = 100 + 30 * np.sin(x / 7 + 1) * np.cos(y / 9 + 2) + 20 * np.sin(z / 6 + y / 15)
        node = scene.AddNewNodeByClass("vtkMRMLScalarVolumeNode", scene.GenerateUniqueName(name))
        node.SetSpacing([_SPACING] * 3)
        node.SetOrigin([axis[0]] * 3)
        slicer.util.updateVolumeFromArray(
            node, (texture * np.clip((1 - radius) * 12, 0, 1)).astype(np.float32)
        )
        node.CreateDefaultDisplayNodes()
        nodes.append(node)
    return nodes
