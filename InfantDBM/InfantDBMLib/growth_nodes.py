"""The nodes that a growth run leaves in the scene."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial

import slicer
import vtk

from InfantBrainLib.scene.cortex import READERS, add_surfaces, cortical_models
from InfantBrainLib.scene.display import MASK_LABELS, TISSUE_LABELS, show_as_labels, show_as_ratio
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

_COLUMN_TITLES = {
    "region": "Region",
    "label": "Label",
    "earlier_ml": "Earlier (ml)",
    "later_ml": "Later (ml)",
    "growth_factor": "Growth",
    "growth_per_year": "Per year",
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


def growth_readers(later_from_world: vtk.vtkAbstractTransform) -> Readers:
    return {
        # A node has one parent, so this transform must also do the work of those that it displaces.
        "transform": partial(read_transform, then=later_from_world),
        **dict.fromkeys(("jacobian", "jacobian_per_year", "mask", "warped"), read_volume),
        "table": partial(read_table, text_columns=("region", "label"), titles=_COLUMN_TITLES),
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
    loaded: ReadResult, *, scene: slicer.vtkMRMLScene, name: str, label_names: Mapping[int, str]
) -> GrowthNodes:
    outputs, record = loaded.outputs, loaded.record
    result = GrowthNodes(
        transform=outputs["transform"],
        growth=outputs["jacobian"],
        growth_per_year=outputs["jacobian_per_year"],
        warped=outputs["warped"],
        table=outputs["table"],
        report=outputs["report"],
        growth_factor=record.measures["growth_factor"],
        warnings=record.warnings,
        earlier_mask=outputs.get("earlier_mask"),
        later_mask=outputs.get("later_mask"),
        labels=outputs.get("labels"),
        parcel_growth=outputs.get("parcel_growth"),
    )
    for volume in (result.growth, result.growth_per_year):
        fill_outside(volume, outputs["mask"], 0)
    _name_cells(result.table, label_names)

    folder = Folder.new(scene, name)
    for key, value in vars(result).items():
        if isinstance(value, slicer.vtkMRMLNode):
            folder.add(key.replace("_", " "), value)
    show_as_ratio(result.growth, "Volume ratio")
    show_as_ratio(result.growth_per_year, "Volume ratio per year")
    result.warped.CreateDefaultDisplayNodes()
    for mask in filter(None, (result.earlier_mask, result.later_mask)):
        show_as_labels(mask, MASK_LABELS)
    if result.labels is not None:
        show_as_labels(result.labels, TISSUE_LABELS)
    return replace(result, **add_surfaces(folder, outputs, result.growth))


def _name_cells(table: slicer.vtkMRMLTableNode, label_names: Mapping[int, str]) -> None:
    regions, labels = table.GetTable().GetColumnByName("region"), table.GetTable().GetColumnByName("label")
    names = {str(label): name for label, name in label_names.items()}
    for row in range(table.GetNumberOfRows()):
        regions.SetValue(row, names.get(labels.GetValue(row), regions.GetValue(row)))
