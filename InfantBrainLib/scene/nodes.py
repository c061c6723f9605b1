"""Finding nodes in a scene."""

import slicer


def nodes_of(scene: slicer.vtkMRMLScene, class_name: str) -> list[slicer.vtkMRMLNode]:
    found = scene.GetNodesByClass(class_name)
    found.UnRegister(None)  # the caller owns it, and it would keep its nodes in memory for good
    return list(found)
