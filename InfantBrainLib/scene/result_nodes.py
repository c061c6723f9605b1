"""The base of a result whose nodes all hang on one node, so that a loaded scene has it too."""

import json
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import slicer

from infantbrain.domain.modalities import MODALITY_NAMES
from InfantBrainLib.scene.folder import Folder
from InfantBrainLib.scene.nodes import nodes_of

_INPUT = "Input"  # ends the name of a group of nodes that the run was given


def fact(key: str) -> Any:
    return property(lambda self: self._facts[key])


def node_of(role: str) -> Any:
    """A field of `ScanNodes`."""
    return property(lambda self: self.nodes.get(role))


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
    def by_node(cls, scene: slicer.vtkMRMLScene) -> dict[slicer.vtkMRMLNode, Self]:
        return {result.node: result for result in cls.all_in(scene)}

    @classmethod
    def of(cls, node: slicer.vtkMRMLNode | None) -> Self | None:
        return cls(node) if node is not None and node.GetAttribute(cls.FACTS) else None

    @classmethod
    def all_in(cls, scene: slicer.vtkMRMLScene) -> list[Self]:
        """Every result of this kind in a scene, oldest first."""
        nodes = nodes_of(scene, "vtkMRMLScriptedModuleNode")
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


class ScanNodes(ResultNodes):
    """What a run made of one scan, and that scan's own nodes."""

    GROUP: ClassVar[str]

    warnings = fact("warnings")  # of the whole run
    report = node_of("report")  # HTML
    mask = node_of("mask")  # the brain that was found in a whole head

    @property
    def nodes(self) -> dict[str, slicer.vtkMRMLNode]:
        """The scan's result nodes, by their names in result.json."""
        return self._groups()[self.GROUP]

    @property
    def inputs(self) -> dict[str, slicer.vtkMRMLNode]:
        """The scan's own `t1w`, `t2w`, `mask` and `labels`, as far as they are in the scene."""
        return self._groups()[f"{self.GROUP}{_INPUT}"]

    @property
    def image(self) -> slicer.vtkMRMLScalarVolumeNode | None:
        """The scan's own T1w, or else its T2w."""
        inputs = self.inputs
        return next((inputs[key] for key in MODALITY_NAMES if key in inputs), None)

    def keep_inputs(self, nodes: Mapping[str, slicer.vtkMRMLNode]) -> None:
        """Remember the input nodes, except those that were deleted during the run."""
        for role, node in nodes.items():
            if self.node.GetScene().IsNodePresent(node):
                self.keep(f"{self.GROUP}{_INPUT}", role, node)
