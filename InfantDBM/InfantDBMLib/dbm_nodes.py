"""The nodes that a cohort run leaves in the scene."""

from dataclasses import dataclass
from typing import Any

import slicer

from infantbrain.domain.ages import Age, parse_age
from InfantBrainLib.scene.result_nodes import ResultNodes, fact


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


class DBMNodes(ResultNodes):
    """The result of a cohort run. Dictionaries are by role, and lack what was not made or was deleted."""

    FACTS = "InfantBrain.DBM"

    failed = fact("failed")  # each subject that was left out, to the cause
    outliers = fact("outliers")  # each subject that is unlike the rest, to the ways in which it is
    warnings = fact("warnings")
    summary = fact("summary")  # the rows of the summary table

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
        """The atlas of the time point nearest `age`, or of the first."""
        return min(self.atlases, key=lambda atlas: 0 if age is None else abs(atlas.age - parse_age(age)))
