"""The nodes that a cohort run leaves in the scene."""

import json
from collections import defaultdict
from dataclasses import dataclass
from typing import Any, Self

import slicer

from infantbrain.io.ages import Age, parse_age

FACTS = "InfantBrain.DBM"  # the result node's attribute for what is not a node, as JSON


def _fact(key: str) -> Any:
    return property(lambda self: self._facts[key])


@dataclass(frozen=True)
class AtlasNodes:
    """One time point. Growth, deformation and tests run from it to the next, so the last has none."""

    name: str  # such as "12mo"
    age: float  # months
    measures: dict[str, Any]  # as in the atlas's result.json
    maps: dict[str, slicer.vtkMRMLVolumeNode]
    transforms: dict[str, slicer.vtkMRMLTransformNode]  # each moves what is put under it along its field
    tables: dict[str, slicer.vtkMRMLTableNode]
    report: slicer.vtkMRMLTextNode | None  # HTML


@dataclass(frozen=True)
class DBMNodes:
    """The result of a cohort run. Dictionaries are by role, and lack what was not made or was deleted.

    Everything hangs on `node`, so a loaded scene has it too.
    """

    node: slicer.vtkMRMLScriptedModuleNode

    failed = _fact("failed")  # each subject that was left out, to the cause
    outliers = _fact("outliers")  # each subject that is unlike the rest, to the ways in which it is
    warnings = _fact("warnings")
    summary = _fact("summary")  # the rows of the summary table

    @classmethod
    def all_in(cls, scene: slicer.vtkMRMLScene) -> list[Self]:
        """Every cohort result in a scene, oldest first."""
        nodes = scene.GetNodesByClass("vtkMRMLScriptedModuleNode")
        return [cls(node) for node in nodes if node.GetAttribute(FACTS)]

    @property
    def atlases(self) -> list[AtlasNodes]:
        """Youngest first."""
        groups = self._groups()
        return [
            AtlasNodes(
                name,
                measures["age_months"],
                measures,
                maps=groups[f"atlas{number}.map"],
                transforms=groups[f"atlas{number}.transform"],
                tables=groups[f"atlas{number}.table"],
                report=groups[f"atlas{number}.text"].get("report"),
            )
            for number, (name, measures) in enumerate(self._facts["atlases"].items())
        ]

    @property
    def tables(self) -> dict[str, slicer.vtkMRMLTableNode]:
        return self._groups()["table"]

    @property
    def charts(self) -> dict[str, slicer.vtkMRMLPlotChartNode]:
        return self._groups()["chart"]

    @property
    def report(self) -> slicer.vtkMRMLTextNode | None:
        return self._groups()["text"].get("report")

    def atlas(self, age: Age | None = None) -> AtlasNodes:
        """Of the time point nearest `age`, or of the first."""
        return min(self.atlases, key=lambda atlas: 0 if age is None else abs(atlas.age - parse_age(age)))

    def keep(self, group: str, role: str, node: slicer.vtkMRMLNode) -> None:
        self.node.SetNodeReferenceID(f"{group}.{role}", node.GetID())

    @property
    def _facts(self) -> dict[str, Any]:
        return json.loads(self.node.GetAttribute(FACTS))

    def _groups(self) -> dict[str, dict[str, slicer.vtkMRMLNode]]:
        groups: dict[str, dict[str, slicer.vtkMRMLNode]] = defaultdict(dict)
        for key in map(self.node.GetNthNodeReferenceRole, range(self.node.GetNumberOfNodeReferenceRoles())):
            if node := self.node.GetNodeReference(key):
                group, _, role = key.rpartition(".")
                groups[group][role] = node
        return groups
