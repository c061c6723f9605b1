"""One way in which a result is shown in the slice and 3D views."""

from collections.abc import Iterable
from dataclasses import dataclass

import slicer

_OVERLAYS = ("vtkMRMLSegmentationNode", "vtkMRMLMarkupsNode", "vtkMRMLModelNode")


@dataclass(frozen=True)
class View:
    title: str
    node: slicer.vtkMRMLNode  # a volume, a segmentation, a point list or a surface
    background: slicer.vtkMRMLScalarVolumeNode | None

    def show(self, among: Iterable[slicer.vtkMRMLNode], *, fit: bool) -> None:
        """The other segmentations, points and surfaces `among` those nodes are hidden."""
        for node in among:
            if any(map(node.IsA, _OVERLAYS)):
                node.SetDisplayVisibility(node is self.node)
        is_labels = self.node.IsA("vtkMRMLLabelMapVolumeNode")
        is_image = self.node.IsA("vtkMRMLVolumeNode") and not is_labels
        slicer.util.setSliceViewerLayers(
            background=self.background,
            foreground=self.node if is_image and self.node is not self.background else None,
            label=self.node if is_labels else None,
            foregroundOpacity=0.6,
            labelOpacity=0.6,
            fit=fit,
        )


def show_alone(volume: slicer.vtkMRMLScalarVolumeNode) -> None:
    slicer.util.setSliceViewerLayers(background=volume, foreground=None, label=None, fit=True)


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
