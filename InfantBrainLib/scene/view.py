"""What the slice and 3D views show. Every module shows its results through `show_layers`."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
import slicer

from InfantBrainLib.scene.cortex import colour_by, has_scale, maps_on, outline
from InfantBrainLib.scene.display import grey_where_unknown
from InfantBrainLib.scene.folder import RESULT
from InfantBrainLib.scene.framing import brain_points, frame
from InfantBrainLib.scene.nodes import nodes_of

_OVERLAYS = ("vtkMRMLSegmentationNode", "vtkMRMLMarkupsNode", "vtkMRMLModelNode")
_OPACITY = 0.6
_NEAR_MM = 10.0


@dataclass(frozen=True)
class View:
    title: str
    node: slicer.vtkMRMLNode  # a volume, a segmentation, a point list or a surface
    background: slicer.vtkMRMLScalarVolumeNode | None
    beside: Sequence[slicer.vtkMRMLNode | None] = ()  # such as the surface that has the same map in 3D

    def show(self, *, fit: bool) -> None:
        for node in (self.node, *self.beside):
            if node is not None and (names := maps_on(node)):
                outline(node, node is self.node)  # it would only clutter a map on the slices
                if node is not self.node:
                    colour_by(node, names[0])
        show_layers(self.background, [self.node, *self.beside], fit=fit)


def show_layers(
    background: slicer.vtkMRMLScalarVolumeNode | None,
    over: Collection[slicer.vtkMRMLNode | None] = (),
    *,
    fit: bool = True,
) -> None:
    """Show these nodes with their legends, and nothing else that any run has made.

    The user's own segmentations, points and models are left as they are. To `fit` is to put any run's
    plot away, and to frame the brain. A brain that lies elsewhere than the last one is always framed.
    """
    scene, nodes = slicer.mrmlScene, [node for node in over if node is not None and node is not background]
    for node in nodes:
        if node.IsA("vtkMRMLModelNode"):
            grey_where_unknown(node)
    for kind in _OVERLAYS:
        for node in nodes_of(scene, kind):
            if node in nodes or node.GetAttribute(RESULT):
                node.SetDisplayVisibility(node in nodes)
    labels = [node for node in nodes if node.IsA("vtkMRMLLabelMapVolumeNode")]
    images = [node for node in nodes if node.IsA("vtkMRMLVolumeNode") and node not in labels]
    fit_anyway = not fit and _lies_elsewhere(scene, background)
    slicer.util.setSliceViewerLayers(
        background=background,
        foreground=next(iter(images), None),
        label=next(iter(labels), None),
        foregroundOpacity=_OPACITY,
        labelOpacity=_OPACITY,
    )
    _fill_3d(scene, nodes)
    _show_legends(scene, nodes, map_on_slices=bool(images))
    if fit:
        _put_plot_away(scene)
    if fit or fit_anyway:
        # A map may fill only a spot, while a segmentation outlines the brain even in a whole head.
        outlines = [node for node in nodes if node.IsA("vtkMRMLSegmentationNode")]
        for node in filter(None, (*outlines, background, *labels, *images)):
            if len(points := brain_points(node)):
                frame(scene, points)
                break


def show_chart(chart: slicer.vtkMRMLPlotChartNode) -> None:
    """In a plot view, with the legend beside the data. No node of the scene says where a legend is."""
    slicer.modules.plots.logic().ShowChartInLayout(chart)
    layout = slicer.app.layoutManager()
    for number in range(layout.plotViewCount if layout else 0):
        layout.plotWidget(number).plotView().chart().GetLegend().SetInline(False)


def _lies_elsewhere(scene: slicer.vtkMRMLScene, background: slicer.vtkMRMLNode | None) -> bool:
    """As a template does, beside the scan that is shown now."""
    layers = scene.GetFirstNodeByClass("vtkMRMLSliceCompositeNode")
    shown = layers and scene.GetNodeByID(layers.GetBackgroundVolumeID() or "")
    if background is None or shown is background:
        return False
    if shown is None or not (len(old := brain_points(shown)) and len(new := brain_points(background))):
        return True
    return bool(
        np.abs(np.percentile(old, [2, 98], axis=0) - np.percentile(new, [2, 98], axis=0)).max() > _NEAR_MM
    )


def _fill_3d(scene: slicer.vtkMRMLScene, nodes: Collection[slicer.vtkMRMLNode]) -> None:
    """With the slices, unless there is a surface to look at."""
    has_surface = any(
        node.IsA("vtkMRMLModelNode")
        or (
            node.IsA("vtkMRMLSegmentationNode")
            and node.GetSegmentation().ContainsRepresentation("Closed surface")
        )
        for node in nodes
    )
    for view in nodes_of(scene, "vtkMRMLSliceNode"):
        view.SetSliceVisible(not has_surface)
        view.SetSliceEdgeVisibility3D(False)


def _show_legends(
    scene: slicer.vtkMRMLScene, nodes: Collection[slicer.vtkMRMLNode], *, map_on_slices: bool
) -> None:
    for model in (node for node in nodes if node.IsA("vtkMRMLModelNode")):
        if legend := slicer.vtkSlicerColorLogic.GetColorLegendDisplayNode(model):
            legend.SetVisibility(has_scale(model))
            legend.RemoveAllViewNodeIDs()  # which puts it into every view, on top of a map's legend
            for view in nodes_of(scene, "vtkMRMLViewNode") if map_on_slices else ():
                legend.AddViewNodeID(view.GetID())
    # Slicer looks at its legends again only when the user changes a layer by hand.
    for legend in nodes_of(scene, "vtkMRMLColorLegendDisplayNode"):
        legend.Modified()


def _put_plot_away(scene: slicer.vtkMRMLScene) -> None:
    """Give the 3D view back the place that a run's plot took. Closing the scene leaves that place empty."""
    charts = [view.GetPlotChartNode() for view in nodes_of(scene, "vtkMRMLPlotViewNode")]
    if all(chart is None or chart.GetAttribute(RESULT) for chart in charts):
        for layout in nodes_of(scene, "vtkMRMLLayoutNode"):
            if layout.GetViewArrangement() == layout.SlicerLayoutFourUpPlotView:
                layout.SetViewArrangement(layout.SlicerLayoutFourUpView)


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
