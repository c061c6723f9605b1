"""The base of a result whose nodes all hang on one node, so that a loaded scene has it too."""

import json
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import slicer

from InfantBrainLib.folder import Folder


def fact(key: str) -> Any:
    return property(lambda self: self._facts[key])


@dataclass(frozen=True)
class ResultNodes:
    FACTS: ClassVar[str]  # the node's attribute for what is not a node, as JSON

    node: slicer.vtkMRMLScriptedModuleNode

    @classmethod
    def new(cls, folder: Folder, facts: Mapping[str, Any]) -> Self:
        node = slicer.vtkMRMLScriptedModuleNode()
        node.SetHideFromEditors(False)
        node.SetAttribute(cls.FACTS, json.dumps(facts))
        return cls(folder.add("result", node))

    @classmethod
    def of(cls, node: slicer.vtkMRMLNode | None) -> Self | None:
        return cls(node) if node is not None and node.GetAttribute(cls.FACTS) else None

    @classmethod
    def all_in(cls, scene: slicer.vtkMRMLScene) -> list[Self]:
        """Every result of this kind in a scene, oldest first."""
        nodes = scene.GetNodesByClass("vtkMRMLScriptedModuleNode")
        return [cls(node) for node in nodes if node.GetAttribute(cls.FACTS)]

    def keep(self, group: str, role: str, node: slicer.vtkMRMLNode) -> None:
        self.node.SetNodeReferenceID(f"{group}.{role}", node.GetID())

    @property
    def _facts(self) -> dict[str, Any]:
        return json.loads(self.node.GetAttribute(self.FACTS))

    def _groups(self) -> dict[str, dict[str, slicer.vtkMRMLNode]]:
        groups: dict[str, dict[str, slicer.vtkMRMLNode]] = defaultdict(dict)
        for key in map(self.node.GetNthNodeReferenceRole, range(self.node.GetNumberOfNodeReferenceRoles())):
            if node := self.node.GetNodeReference(key):
                group, _, role = key.rpartition(".")
                groups[group][role] = node
        return groups
