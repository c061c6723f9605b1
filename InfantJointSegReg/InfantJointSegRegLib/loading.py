"""From the folder of a run to the nodes of its result."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import slicer

from infantbrain.domain.parcels import PARCELS
from infantbrain.domain.structures import OUTER_CSF
from infantbrain.domain.tissues import TISSUES
from InfantBrainLib import Library
from InfantBrainLib.scene import display
from InfantBrainLib.scene.anatomies import add_anatomy, read_anatomy
from InfantBrainLib.scene.cortex import READERS, add_surfaces, cortical_models
from InfantBrainLib.scene.folder import Folder
from InfantBrainLib.scene.grid import to_ras
from InfantBrainLib.scene.outputs import (
    fill_outside,
    read_labels,
    read_report,
    read_table,
    read_transform,
    read_volume,
    rows_of,
)
from InfantBrainLib.scene.result_folder import Readers, ReadResult
from InfantBrainLib.scene.segments import (
    BUILTIN_STRUCTURES,
    coloured,
    read_segmentation,
    segment_id,
    set_reference,
)
from InfantBrainLib.scene.visits import CopiedPair, Visit
from InfantBrainLib.worker.job import Steps
from InfantJointSegRegLib.joint_nodes import JointNodes, SegmentNodes, TissueNodes
from InfantJointSegRegLib.titles import COLUMNS, OF_A_SCAN, OF_THE_REGISTRATION, TABLES

_POINT_COLOURS = {"key_points": (1.0, 0.85, 0.1), "fixed_key_points": (0.2, 0.9, 0.9)}
_read_table = partial(read_table, text_columns=("region", "label", "stage", "name"), titles=COLUMNS)


def scan_readers(library: Library | None) -> Readers:
    return {
        "labels": partial(read_segmentation, labels=display.TISSUE_LABELS),
        "structures": partial(read_segmentation, labels=_structures(library)),
        **dict.fromkeys(("probability_*", "uncertainty", "thickness"), read_volume),
        **dict.fromkeys(("mask", "parcels"), read_labels),
        **dict.fromkeys(TABLES, _read_table),
        **READERS,
        "report": read_report,
        "anatomy": read_anatomy,
    }


def joint_readers(library: Library | None, pair: CopiedPair) -> Readers:
    of_a_scan = scan_readers(library)
    return {
        **of_a_scan,
        **{f"fixed_{role}": read for role, read in of_a_scan.items()},
        # A node has one parent, so each transform must also do the work of those that it displaces.
        "transform": partial(read_transform, then=pair.scan.first.from_world),
        "inverse_transform": partial(read_transform, then=pair.fixed_from_world),
        **dict.fromkeys(("warped", "jacobian", "template"), read_volume),
        **dict.fromkeys(("warped_labels", "template_labels"), read_labels),
        "key_points": _read_table,
    }


def derive_surfaces(loaded: ReadResult) -> Iterator[None]:
    """Adds the models of the scan's cortical surfaces, if it has any."""
    loaded.outputs.update((yield from cortical_models(loaded.outputs, "Thickness")))


def add_segment_nodes(
    loaded: ReadResult, *, scene: slicer.vtkMRMLScene, name: str, scan: Visit, origin: Mapping[str, Any]
) -> Steps[SegmentNodes]:
    measures = loaded.record.measures
    facts = {"warnings": loaded.record.warnings, "measures": measures, SegmentNodes.GROUP: measures}
    with Folder.filling(scene, name) as folder:
        result = SegmentNodes.new(folder, facts)
        yield from _add_tissues(result, folder, loaded.outputs, scan, None)
        yield from _add(result, folder, {"report": "report"}, loaded.outputs)
        add_anatomy(folder, loaded.outputs["anatomy"], origin)
    result.structures.SetDisplayVisibility(True)
    return result


def add_joint_nodes(
    loaded: ReadResult,
    *,
    scene: slicer.vtkMRMLScene,
    name: str,
    library: Library | None,
    scan: Visit,
    fixed: Visit,
) -> Steps[JointNodes]:
    outputs, measures = dict(loaded.outputs), loaded.record.measures
    facts = {"warnings": loaded.record.warnings, "measures": measures, JointNodes.GROUP: measures}
    points = rows_of(outputs["key_points"])
    outputs |= {"key_points": _points(points, ""), "fixed_key_points": _points(points, "fixed_")}
    fill_outside(outputs["jacobian"], outputs["warped_labels"], 0)
    yield
    if not fixed.is_empty:
        facts[TissueNodes.GROUP] = measures["fixed"]
    elif library is not None:
        outputs["template"], outputs["template_labels"] = library.read_template(measures["modalities"])

    with Folder.filling(scene, name) as folder:
        result = JointNodes.new(folder, facts)
        yield from _add_tissues(result, folder, outputs, scan, library)
        yield from _add(result, folder.subfolder("Registration"), OF_THE_REGISTRATION, outputs)
        if (theirs := result.fixed) is not None:
            own = {role: outputs[f"fixed_{role}"] for role in OF_A_SCAN if f"fixed_{role}" in outputs}
            yield from _add_tissues(
                theirs, folder.subfolder("fixed scan", in_names=True), own, fixed, library
            )
    (result.structures if library is None else result.segmentation).SetDisplayVisibility(True)
    return result


def _add_tissues(
    result: TissueNodes, folder: Folder, outputs: Mapping[str, Any], given: Visit, library: Library | None
) -> Iterator[None]:
    _name_regions(outputs["volumes"], library)
    yield from _add(result, folder, OF_A_SCAN, outputs)
    for role, model in (yield from add_surfaces(folder, outputs, result.thickness)).items():
        result.keep(result.GROUP, role, model)
    result.keep_inputs(given.nodes)
    for segmentation in filter(None, (result.segmentation, result.structures) if result.image else ()):
        set_reference(segmentation, result.image)
    # CSF lies around the brain, and would hide it.
    result.segmentation.GetDisplayNode().SetSegmentVisibility3D(segment_id(TISSUES["CSF"]), False)
    if library is None:
        result.structures.GetDisplayNode().SetSegmentVisibility3D(segment_id(OUTER_CSF), False)


def _structures(library: Library | None) -> dict[int, tuple[str, display.Colour]]:
    return BUILTIN_STRUCTURES if library is None else coloured(library.structures)


def _add(
    result: TissueNodes, folder: Folder, titles: Mapping[str, str], outputs: Mapping[str, Any]
) -> Iterator[None]:
    for role, title in titles.items():
        if role in outputs:
            yield
            if role in _POINT_COLOURS:
                _hide_points(outputs[role], folder.scene, _POINT_COLOURS[role])
            result.keep(result.GROUP, role, folder.add(title, outputs[role]))
            _show(outputs[role], role)


def _show(node: slicer.vtkMRMLNode, role: str) -> None:
    if role == "parcels":
        display.show_as_labels(node, coloured(PARCELS))
    elif role == "thickness":
        display.show_as_scale(node, "Thickness (mm)", display.PLASMA, clear_below=1e-3)
    elif node.IsA("vtkMRMLLabelMapVolumeNode"):
        display.show_as_labels(node, display.MASK_LABELS if role == "mask" else display.TISSUE_LABELS)
    elif role.startswith("probability"):
        display.show_in_range(node, "Probability", display.VIRIDIS, 0, 1, clear_below=0.01)
    elif role == "uncertainty":
        display.show_in_range(node, "Uncertainty", display.PLASMA, 0, 1, clear_below=0.05)
    elif role == "jacobian":
        ratios = slicer.util.arrayFromVolume(node)
        inside = ratios[ratios > 0]
        display.show_as_ratio(node, "Volume ratio", centre=float(inside.mean()) if inside.size else 1.0)
    elif node.IsA("vtkMRMLVolumeNode"):
        display.show_in_grey(node)
    elif node.IsA("vtkMRMLSegmentationNode"):
        display.add_hidden_display(node)


def _hide_points(
    points: slicer.vtkMRMLMarkupsNode, scene: slicer.vtkMRMLScene, colour: display.Colour
) -> None:
    """Before they are in the scene, or every view would first draw them with their names."""
    look = slicer.vtkMRMLMarkupsFiducialDisplayNode()
    look.SetVisibility(False)
    look.SetSelectedColor(colour)
    look.SetPointLabelsVisibility(False)
    look.SetGlyphScale(1.5)
    points.SetAndObserveDisplayNodeID(scene.AddNode(look).GetID())


def _points(rows: Sequence[Mapping[str, Any]], prefix: str) -> slicer.vtkMRMLMarkupsFiducialNode:
    node = slicer.vtkMRMLMarkupsFiducialNode()
    for row in rows:
        node.AddControlPoint(to_ras(np.array([row[prefix + axis] for axis in "lps"])).tolist(), row["name"])
    node.SetLocked(True)
    return node


def _name_regions(table: slicer.vtkMRMLTableNode, library: Library | None) -> None:
    """Name the table's regions as the segments are named."""
    tissues = {name: display.TISSUE_LABELS[label][0] for name, label in TISSUES.items()}
    structures = {str(label): name for label, (name, _) in _structures(library).items()}
    regions, labels = (table.GetTable().GetColumnByName(name) for name in ("region", "label"))
    for row in range(table.GetNumberOfRows()):
        region, label = regions.GetValue(row), labels.GetValue(row)
        regions.SetValue(row, structures.get(label) or tissues.get(region, region))
        labels.SetValue(row, label if label in structures else "")
