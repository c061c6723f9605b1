"""The nodes that a growth run leaves in the scene."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial

import slicer
import vtk

from InfantBrainLib.scene.cortex import READERS, add_surfaces, cortical_models
from InfantBrainLib.scene.display import (
    MASK_LABELS,
    TISSUE_LABELS,
    show_as_labels,
    show_as_ratio,
    show_in_grey,
)
from InfantBrainLib.scene.folder import Folder
from InfantBrainLib.scene.outputs import (
    fill_outside,
    read_labels,
    read_report,
    read_table,
    read_transform,
    read_volume,
)
from InfantBrainLib.scene.result_folder import Readers, ReadResult
from InfantBrainLib.scene.result_nodes import ScanNodes, fact
from InfantBrainLib.worker.job import Steps

_TITLES = {
    "transform": "transform",
    "growth": "growth",
    "growth_per_year": "growth per year",
    "warped": "registered scan",
    "labels": "tissues",
    "earlier_mask": "earlier brain mask",
    "later_mask": "later brain mask",
    "table": "growth by region",
    "parcel_growth": "growth by parcel",
    "report": "report",
}
_LEGENDS = {"growth": "Volume ratio", "growth_per_year": "Ratio per year"}
_COLUMN_TITLES = {
    "region": "Region",
    "label": "Label",
    "earlier_ml": "Earlier (ml)",
    "later_ml": "Later (ml)",
    "growth_factor": "Growth",
    "growth_per_year": "Per year",
    "images": "Images alone",
    "segmentation": "Segmentation",
    "disagree": "Disagree",
    "earlier_area_mm2": "Earlier (mm²)",
    "later_area_mm2": "Later (mm²)",
    "expansion": "Expansion",
    "expansion_per_year": "Per year",
    "earlier_thickness_mm": "Thickness (mm)",
    "thickness_change_mm": "Change (mm)",
}


@dataclass(frozen=True)
class GrowthNodes:
    """The result of a growth run. Its volumes lie where the earlier scan was displayed."""

    transform: slicer.vtkMRMLTransformNode  # as the later scan's only parent, aligns it with the earlier
    growth: slicer.vtkMRMLScalarVolumeNode  # later volume over earlier volume; 0 outside the brain
    growth_per_year: slicer.vtkMRMLScalarVolumeNode  # that ratio to the power of 1 / years
    warped: slicer.vtkMRMLScalarVolumeNode  # the later scan, aligned
    table: slicer.vtkMRMLTableNode
    report: slicer.vtkMRMLTextNode  # HTML
    growth_factor: dict[str, float]  # by "brain", by tissue and by label number
    warnings: list[str]
    # The brains that were found in whole heads, where each scan was displayed.
    earlier_mask: slicer.vtkMRMLLabelMapVolumeNode | None = None
    later_mask: slicer.vtkMRMLLabelMapVolumeNode | None = None
    # The earlier scan's tissues, if they are known, and their surfaces coloured by growth.
    labels: slicer.vtkMRMLLabelMapVolumeNode | None = None
    white_surface: slicer.vtkMRMLModelNode | None = None
    pial_surface: slicer.vtkMRMLModelNode | None = None
    inflated_surface: slicer.vtkMRMLModelNode | None = None
    parcel_growth: slicer.vtkMRMLTableNode | None = None  # in area and thickness
    node: slicer.vtkMRMLScriptedModuleNode | None = None  # by which the panel finds the run


class PairRun(ScanNodes):
    """A growth run in the scene. Its `nodes` are by the names of the fields of `GrowthNodes`."""

    FACTS = "InfantBrain.Growth"
    GROUP = "pair"

    growth_factor = fact("growth_factor")


def growth_readers(later_from_world: vtk.vtkAbstractTransform) -> Readers:
    return {
        # A node has one parent, so this transform must also do the work of those that it displaces.
        "transform": partial(read_transform, then=later_from_world),
        **dict.fromkeys(("jacobian", "jacobian_per_year", "mask", "warped"), read_volume),
        "table": partial(read_table, text_columns=("region", "label", "disagree"), titles=_COLUMN_TITLES),
        **dict.fromkeys(("earlier_mask", "later_mask", "labels"), read_labels),
        "parcel_growth": partial(read_table, text_columns=("region", "label"), titles=_COLUMN_TITLES),
        **READERS,
        "report": read_report,
    }


def derive_surfaces(loaded: ReadResult) -> Iterator[None]:
    """Adds the models of the earlier scan's cortical surfaces, if it has any."""
    outputs = loaded.outputs
    outputs.update((yield from cortical_models(outputs, "Growth", outputs["jacobian"])))


def add_growth_nodes(
    loaded: ReadResult,
    *,
    scene: slicer.vtkMRMLScene,
    name: str,
    earlier: slicer.vtkMRMLScalarVolumeNode,
    label_names: Mapping[int, str],
) -> Steps[GrowthNodes]:
    outputs, record = loaded.outputs, loaded.record
    outputs |= {"growth": outputs["jacobian"], "growth_per_year": outputs["jacobian_per_year"]}
    for role in _LEGENDS:
        fill_outside(outputs[role], outputs["mask"], 0)
    _name_cells(outputs["table"], label_names)
    factors = record.measures["growth_factor"]
    with Folder.filling(scene, name) as folder:
        run = PairRun.new(folder, {"warnings": record.warnings, "growth_factor": factors})
        run.keep_inputs({"earlier": earlier})
        for role, title in _TITLES.items():
            if role in outputs:
                yield
                run.keep(run.GROUP, role, folder.add(title, outputs[role]))
                _show(outputs[role], role)
        for role, model in (yield from add_surfaces(folder, outputs, outputs["growth"])).items():
            run.keep(run.GROUP, role, model)
    return GrowthNodes(**run.nodes, growth_factor=factors, warnings=record.warnings, node=run.node)


def _show(node: slicer.vtkMRMLNode, role: str) -> None:
    if role in _LEGENDS:
        show_as_ratio(node, _LEGENDS[role])
    elif role == "warped":
        show_in_grey(node)
    elif node.IsA("vtkMRMLLabelMapVolumeNode"):
        show_as_labels(node, TISSUE_LABELS if role == "labels" else MASK_LABELS)


def _name_cells(table: slicer.vtkMRMLTableNode, label_names: Mapping[int, str]) -> None:
    regions, labels = table.GetTable().GetColumnByName("region"), table.GetTable().GetColumnByName("label")
    names = {str(label): name for label, name in label_names.items()}
    for row in range(table.GetNumberOfRows()):
        regions.SetValue(row, names.get(labels.GetValue(row), regions.GetValue(row)))
