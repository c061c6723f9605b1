"""What the slice and 3D views show. Every module shows its results through `show_layers`."""

from collections.abc import Collection
from dataclasses import dataclass

import slicer

from InfantBrainLib.scene.folder import RESULT
from InfantBrainLib.scene.framing import brain_points, frame
from InfantBrainLib.scene.nodes import nodes_of

_OVERLAYS = ("vtkMRMLSegmentationNode", "vtkMRMLMarkupsNode", "vtkMRMLModelNode")
_OPACITY = 0.6


@dataclass(frozen=True)
class View:
    title: str
    node: slicer.vtkMRMLNode  # a volume, a segmentation, a point list or a surface
    background: slicer.vtkMRMLScalarVolumeNode | None

    def show(self, *, fit: bool) -> None:
        show_layers(self.background, [self.node], fit=fit)


def show_layers(
    background: slicer.vtkMRMLScalarVolumeNode | None,
    over: Collection[slicer.vtkMRMLNode | None] = (),
    *,
    fit: bool = True,
) -> None:
    """Show these nodes with their legends, and nothing else that any run has made.

    The user's own segmentations, points and models are left as they are. To `fit` is to frame the brain.
    """
    scene, nodes = slicer.mrmlScene, [node for node in over if node is not None and node is not background]
    for kind in _OVERLAYS:
        for node in nodes_of(scene, kind):
            if node in nodes or node.GetAttribute(RESULT):
                node.SetDisplayVisibility(node in nodes)
    labels = [node for node in nodes if node.IsA("vtkMRMLLabelMapVolumeNode")]
    images = [node for node in nodes if node.IsA("vtkMRMLVolumeNode") and node not in labels]
    slicer.util.setSliceViewerLayers(
        background=background,
        foreground=next(iter(images), None),
        label=next(iter(labels), None),
        foregroundOpacity=_OPACITY,
        labelOpacity=_OPACITY,
    )
    # Slicer looks at its legends again only when the user changes a layer by hand.
    for legend in nodes_of(scene, "vtkMRMLColorLegendDisplayNode"):
        legend.Modified()
    if fit:
        # A map may fill only a spot, while a segmentation outlines the brain even in a whole head.
        outlines = [node for node in nodes if node.IsA("vtkMRMLSegmentationNode")]
        for node in filter(None, (*outlines, background, *labels, *images)):
            if len(points := brain_points(node)):
                frame(scene, points)
                break


def open_in_editor(
    segmentation: slicer.vtkMRMLSegmentationNode, image: slicer.vtkMRMLScalarVolumeNode | None
) -> None:
    """The Segment Editor module takes its choices from one node of the scene."""
    scene = segmentation.GetScene()
    if (editor := scene.GetSingletonNode("SegmentEditor", "vtkMRMLSegmentEditorNode")) is None:
        editor = slicer.vtkMRMLSegmentEditorNode()
        editor.SetSingletonTag("SegmentEditor")
        editor = scene.AddNode(editor)
    editor.SetAndObserveSegmentationNode(segmentation)
    editor.SetAndObserveSourceVolumeNode(image)
    slicer.util.selectModule("SegmentEditor")
