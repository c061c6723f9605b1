"""The subject hierarchy folder that holds the nodes of one run."""

from dataclasses import dataclass
from typing import Self

import slicer

RESULT = "InfantBrain.Result"  # the attribute of every node that a run made


@dataclass(frozen=True)
class Folder:
    scene: slicer.vtkMRMLScene
    item: int
    prefix: str  # of the names of its nodes

    @classmethod
    def new(cls, scene: slicer.vtkMRMLScene, name: str) -> Self:
        hierarchy = _hierarchy(scene)
        name = hierarchy.GenerateUniqueItemName(name)
        return cls(scene, hierarchy.CreateFolderItem(hierarchy.GetSceneItemID(), name), name)

    @classmethod
    def around(cls, node: slicer.vtkMRMLNode) -> Self:
        """The folder in which `node` lies now."""
        hierarchy = _hierarchy(node.GetScene())
        item = hierarchy.GetItemByDataNode(node)
        parent = hierarchy.GetItemParent(item) if item else hierarchy.GetSceneItemID()
        return cls(node.GetScene(), parent, hierarchy.GetItemName(parent))

    def subfolder(self, name: str, *, in_names: bool = False) -> Self:
        """With `in_names`, its nodes' names have `name` after the prefix."""
        hierarchy = _hierarchy(self.scene)
        item = hierarchy.CreateFolderItem(self.item, name)
        hierarchy.SetItemExpanded(item, False)
        return type(self)(self.scene, item, f"{self.prefix} {name}" if in_names else self.prefix)

    def add(self, name: str, node: slicer.vtkMRMLNode) -> slicer.vtkMRMLNode:
        """Put `node` into the scene and this folder, named "`prefix` `name`"."""
        # Slicer names a node's file after the node, and cannot load a scene that has & in a file name.
        node.SetName(self.scene.GenerateUniqueName(f"{self.prefix} {name}".replace("&", "+")))
        node.SetAttribute(RESULT, "true")
        self.scene.AddNode(node)
        hierarchy = _hierarchy(self.scene)
        hierarchy.SetItemParent(hierarchy.CreateItem(self.item, node), self.item)
        return node


def _hierarchy(scene: slicer.vtkMRMLScene) -> slicer.vtkMRMLSubjectHierarchyNode:
    return slicer.vtkMRMLSubjectHierarchyNode.GetSubjectHierarchyNode(scene)
