"""From the folder of a registration to the nodes of its result."""

from collections.abc import Iterator
from functools import partial

import slicer

from infantbrain.domain.tissues import WM
from InfantBrainLib.scene import display
from InfantBrainLib.scene.cortex import READERS, cortical_models
from InfantBrainLib.scene.folder import Folder
from InfantBrainLib.scene.outputs import read_labels, read_report, read_transform, read_volume
from InfantBrainLib.scene.result_folder import Readers, ReadResult
from InfantBrainLib.scene.surfaces import surface_of
from InfantBrainLib.scene.visits import CopiedPair, Visit
from InfantBrainLib.worker.job import Steps
from InfantForestRegLib.forest_nodes import FixedNodes, ForestNodes
from InfantForestRegLib.model import ForestModel

DISTANCE = "Distance"  # the name of the surface's point array

_TITLES = {
    "transform": "transform",
    "initial_transform": "initial transform",
    "inverse_transform": "inverse transform",
    "warped": "registered scan",
    "template_like": "template-like scan",
    "warped_template_like": "registered template-like scan",
    "confidence": "confidence",
    "warped_labels": "registered tissues",
    "surface": "white matter distance",
    "template": "fixed image",
    "template_labels": "fixed tissues",
    "mask": "brain mask",
    "fixed_mask": "fixed brain mask",
    "report": "report",
}


def forest_readers(pair: CopiedPair) -> Readers:
    # A node has one parent, so each transform must also do the work of those that it displaces.
    to_scan = partial(read_transform, then=pair.scan.first.from_world)
    volumes = ("warped", "template_like", "warped_template_like", "confidence", "white_matter_distance")
    return {
        **dict.fromkeys(("transform", "initial_transform"), to_scan),
        "inverse_transform": partial(read_transform, then=pair.fixed_from_world),
        **dict.fromkeys((*volumes, "template"), read_volume),
        **dict.fromkeys(("warped_labels", "template_labels", "mask", "fixed_mask"), read_labels),
        **READERS,
        "report": read_report,
    }


def derive_surface(loaded: ReadResult) -> Iterator[None]:
    """Adds the output `surface`, if both scans have cortical surfaces, or else labels."""
    outputs = loaded.outputs
    if models := (yield from cortical_models(outputs, DISTANCE)):
        outputs["surface"] = models["white_surface"]
    elif "white_matter_distance" in outputs:
        inside = slicer.util.arrayFromVolume(outputs["warped_labels"]) == WM
        if inside.any():
            outputs["surface"] = yield from surface_of(inside, outputs["white_matter_distance"], DISTANCE)


def add_forest_nodes(
    loaded: ReadResult,
    *,
    scene: slicer.vtkMRMLScene,
    name: str,
    model: ForestModel | None,
    scan: Visit,
    fixed: Visit,
) -> Steps[ForestNodes]:
    outputs, record = dict(loaded.outputs), loaded.record
    if fixed.is_empty and model is not None:
        outputs["template"], outputs["template_labels"] = model.read_template(record.measures["modalities"])

    with Folder.filling(scene, name) as folder:
        result = ForestNodes.new(folder, {"warnings": record.warnings, "measures": record.measures})
        result.keep_inputs(scan.nodes)
        FixedNodes(result.node).keep_inputs(fixed.nodes)
        for role, title in _TITLES.items():
            if role in outputs:
                yield
                result.keep(result.GROUP, role, folder.add(title, outputs[role]))
                _show(outputs[role], role)
    return result


def _show(node: slicer.vtkMRMLNode, role: str) -> None:
    if role == "surface":
        display.show_surface_as_signed(node, DISTANCE, "Distance (mm)")
    elif role == "confidence":
        display.show_in_range(node, "Confidence", display.VIRIDIS, 0, 1, clear_below=1e-6)
    elif node.IsA("vtkMRMLLabelMapVolumeNode"):
        display.show_as_labels(node, display.MASK_LABELS if role.endswith("mask") else display.TISSUE_LABELS)
    elif node.IsA("vtkMRMLVolumeNode"):
        display.show_in_grey(node)
