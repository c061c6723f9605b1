"""The ways in which a result can be shown in the slice and 3D views."""

from dataclasses import dataclass

import slicer

from InfantBrainLib.inputs import MODALITIES
from InfantJointSegRegLib.joint_nodes import JointNodes, TissueNodes
from InfantJointSegRegLib.titles import OF_A_SCAN

_OVERLAYS = ("vtkMRMLSegmentationNode", "vtkMRMLMarkupsNode")


@dataclass(frozen=True)
class View:
    title: str
    node: slicer.vtkMRMLNode  # a volume, a segmentation or a point list
    background: slicer.vtkMRMLScalarVolumeNode | None

    def show(self, *, fit: bool) -> None:
        """Every result's other segmentations and points are hidden."""
        for result in JointNodes.all_in(self.node.GetScene()):
            for node in (*result.nodes.values(), *(result.fixed.nodes.values() if result.fixed else ())):
                if any(map(node.IsA, _OVERLAYS)):
                    node.SetDisplayVisibility(node is self.node)
        is_labels = self.node.IsA("vtkMRMLLabelMapVolumeNode")
        slicer.util.setSliceViewerLayers(
            background=self.background,
            foreground=self.node if self.node.IsA("vtkMRMLVolumeNode") and not is_labels else None,
            label=self.node if is_labels else None,
            foregroundOpacity=0.6,
            labelOpacity=0.6,
            fit=fit,
        )


def views_of(result: JointNodes) -> dict[str, View]:
    """Those whose node is in the scene, the tissues first."""
    fixed = result.fixed
    behind = result.template if fixed is None else image_of(fixed)
    across = {
        "key_points": ("Key points", image_of(result)),
        "warped": ("Registered scan", behind),
        "warped_labels": ("Registered tissues", behind),
        "jacobian": ("Volume ratio to the fixed scan", behind),
        "fixed_key_points": ("Key points in the fixed scan", behind),
        "template_labels": ("Template's tissues", behind),
    }
    nodes = result.nodes
    return {
        **_tissue_views(result, ""),
        **{role: View(title, nodes[role], image) for role, (title, image) in across.items() if role in nodes},
        **({} if fixed is None else _tissue_views(fixed, "fixed scan's ")),
    }


def image_of(scan: TissueNodes) -> slicer.vtkMRMLScalarVolumeNode | None:
    inputs = scan.inputs
    return next((inputs[key] for key in MODALITIES if key in inputs), None)


def _tissue_views(scan: TissueNodes, whose: str) -> dict[str, View]:
    nodes, image, views = scan.nodes, image_of(scan), {}
    for role, name in OF_A_SCAN.items():
        if role in nodes and not nodes[role].IsA("vtkMRMLTableNode"):
            title = whose + name
            views[f"{scan.GROUP}.{role}"] = View(title[0].upper() + title[1:], nodes[role], image)
    return views
