"""The subject hierarchy folder that holds the nodes of one run."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Self

import slicer
import vtk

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
    @contextmanager
    def filling(cls, scene: slicer.vtkMRMLScene, name: str) -> Iterator[Self]:
        """A new one, which is removed with its nodes if filling it fails or is cancelled."""
        folder = cls.new(scene, name)
        try:
            yield folder
        except BaseException:
            folder._remove()
            raise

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
        self.take(node)
        return node

    def _remove(self) -> None:
        """Outside the application, asking the hierarchy to remove the nodes too may never return."""
        hierarchy, items = _hierarchy(self.scene), vtk.vtkIdList()
        hierarchy.GetItemChildren(self.item, items, True)
        nodes = [hierarchy.GetItemDataNode(items.GetId(n)) for n in range(items.GetNumberOfIds())]
        for node in dict.fromkeys(filter(None, nodes)):
            looks = range(node.GetNumberOfDisplayNodes()) if node.IsA("vtkMRMLDisplayableNode") else ()
            for each in [*(node.GetNthDisplayNode(n) for n in looks), node]:
                self.scene.RemoveNode(each)
        hierarchy.RemoveItem(self.item, False, True)

    def take(self, node: slicer.vtkMRMLNode) -> None:
        """Move a node of the scene into this folder."""
        hierarchy = _hierarchy(self.scene)
        item = hierarchy.GetItemByDataNode(node) or hierarchy.CreateItem(self.item, node)
        hierarchy.SetItemParent(item, self.item)


def keep_under(owner: slicer.vtkMRMLNode, node: slicer.vtkMRMLNode) -> None:
    """Fold `node` away under `owner` in the Data module, so that it is deleted with the owner's folder."""
    hierarchy = _hierarchy(owner.GetScene())
    if item := hierarchy.GetItemByDataNode(owner):
        Folder(owner.GetScene(), item, "").take(node)
        hierarchy.SetItemExpanded(item, False)


def _hierarchy(scene: slicer.vtkMRMLScene) -> slicer.vtkMRMLSubjectHierarchyNode:
    return slicer.vtkMRMLSubjectHierarchyNode.GetSubjectHierarchyNode(scene)
