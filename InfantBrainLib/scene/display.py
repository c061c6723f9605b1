"""How result volumes and surfaces are shown. Each must be in a scene, and have no display node yet."""

from collections.abc import Mapping, Sequence

import numpy as np
import slicer
import vtk

from InfantBrainLib.scene.folder import keep_under

Colour = tuple[float, float, float]

# Those with red-green colour blindness can read all three.
BLUE_WHITE_RED = (
    (0.10, 0.25, 0.60),
    (0.45, 0.68, 0.85),
    (0.97, 0.97, 0.97),
    (0.95, 0.58, 0.42),
    (0.62, 0.05, 0.12),
)
VIRIDIS = ((0.27, 0.00, 0.33), (0.23, 0.32, 0.55), (0.13, 0.57, 0.55), (0.37, 0.79, 0.38), (0.99, 0.91, 0.14))
PLASMA = ((0.05, 0.03, 0.53), (0.49, 0.01, 0.66), (0.80, 0.28, 0.47), (0.97, 0.59, 0.25), (0.94, 0.98, 0.13))
TISSUE_LABELS: dict[int, tuple[str, Colour]] = {
    1: ("grey matter", (0.75, 0.45, 0.40)),
    2: ("white matter", (0.98, 0.93, 0.75)),
    3: ("CSF", (0.33, 0.62, 0.90)),
}
MASK_LABELS: dict[int, tuple[str, Colour]] = {1: ("brain", (0.5, 0.68, 0.5))}
_NARROWEST = 1.1  # so that noise around no growth stays pale
_ENOUGH_VOXELS = 250_000  # to choose a scale from
_SHADES = 256
LEGEND_WIDTH = 0.1  # of a view. Slicer makes the letters as large as fit, whatever size is asked for


def show_as_ratio(volume: slicer.vtkMRMLScalarVolumeNode, title: str, *, centre: float = 1.0) -> None:
    """White at `centre`, blue below, red above, and clear at 0.

    Halving and doubling get equally strong colours. The scale holds 99% of the positive voxels.
    """
    ratios = _some_voxels(volume)
    logs = np.abs(np.log(ratios[ratios > 0] / centre))
    limit = max(float(np.exp(np.percentile(logs, 99))) if logs.size else 1.0, _NARROWEST)
    stops = np.geomspace(centre / limit, centre * limit, len(BLUE_WHITE_RED))
    _show_in_colour(volume, title, stops, BLUE_WHITE_RED, clear_below=1e-6)


def show_as_scale(
    volume: slicer.vtkMRMLScalarVolumeNode, title: str, colours: Sequence[Colour], *, clear_below: float
) -> None:
    """Run through `colours` from the 1st to the 99th percentile of the voxels that are not clear."""
    values = _some_voxels(volume)
    values = values[values >= clear_below]
    low, high = np.percentile(values, [1, 99]) if values.size else (0, 1)
    stops = np.linspace(low, max(high, low + 0.01), len(colours))
    _show_in_colour(volume, title, stops, colours, clear_below=clear_below)


def show_in_range(
    volume: slicer.vtkMRMLScalarVolumeNode,
    title: str,
    colours: Sequence[Colour],
    low: float,
    high: float,
    *,
    clear_below: float,
) -> None:
    """Run through `colours` from `low` to `high`, whatever the volume holds. Higher values are clear."""
    _show_in_colour(volume, title, np.linspace(low, high, len(colours)), colours, clear_below=clear_below)
    volume.GetDisplayNode().SetUpperThreshold(high + 1e-6)


def show_as_signed(volume: slicer.vtkMRMLScalarVolumeNode, title: str) -> None:
    """Clear at 0, blue below and red above. The scale holds 99% of the other voxels."""
    sizes = np.abs(_some_voxels(volume))
    limit = float(np.percentile(sizes[sizes > 0], 99)) if sizes.any() else 1.0
    stops, places = np.linspace(-1, 1, len(BLUE_WHITE_RED)), np.linspace(-1, 1, _SHADES)
    shades = np.transpose([np.interp(places, stops, part) for part in np.transpose(BLUE_WHITE_RED)])
    # A threshold can hide only the ends of a range, so the two middle shades are clear instead.
    table = slicer.vtkMRMLColorTableNode()
    table.SetTypeToUser()
    table.SetNumberOfColors(_SHADES)
    for index, (place, shade) in enumerate(zip(places, shades, strict=True)):
        table.SetColor(index, f"{place * limit:.3g}", *shade, float(abs(place) > 2 / _SHADES))
    _add_scale(volume, title, table, -limit, limit).SetLabelFormat("%.2g")


def show_surface_as_signed(model: slicer.vtkMRMLModelNode, array: str, title: str) -> None:
    """By a point array: white at 0, blue below and red above. The scale holds 99% of the points."""
    limit = max(float(np.nanpercentile(np.abs(slicer.util.arrayFromModelPointData(model, array)), 99)), 0.1)
    stops = np.linspace(-limit, limit, len(BLUE_WHITE_RED))
    _show_surface(model, title, _scale(stops, BLUE_WHITE_RED), -limit, limit)
    model.SetDisplayVisibility(True)


def show_surface_like(model: slicer.vtkMRMLModelNode, volume: slicer.vtkMRMLScalarVolumeNode) -> None:
    """Hidden, on the colour scale of a volume that is shown already. Points without a value are grey."""
    theirs, scale = volume.GetDisplayNode(), slicer.vtkMRMLProceduralColorNode()
    scale.GetColorTransferFunction().DeepCopy(theirs.GetColorNode().GetColorTransferFunction())
    title = slicer.vtkSlicerColorLogic.GetColorLegendDisplayNode(volume).GetTitleText()
    _show_surface(model, title, scale, theirs.GetWindowLevelMin(), theirs.GetWindowLevelMax())
    model.SetDisplayVisibility(False)


def recolour_surface(
    model: slicer.vtkMRMLModelNode, array: str, title: str, stops: np.ndarray, colours: Sequence[Colour]
) -> None:
    """Colour a model that is shown already by another of its point arrays."""
    display = model.GetDisplayNode()
    if (scale := display.GetColorNode()) is None or scale.GetID() != model.GetNodeReferenceID("colours"):
        scale = slicer.vtkMRMLProceduralColorNode()  # the user chose one that other nodes may share
        _add_colours(model, scale)
        display.SetAndObserveColorNodeID(scale.GetID())
        grey_where_unknown(model)
    scale.GetColorTransferFunction().DeepCopy(_scale(stops, colours).GetColorTransferFunction())
    display.SetActiveScalar(array, vtk.vtkAssignAttribute.POINT_DATA)
    display.SetScalarRange(stops[0], stops[-1])
    if legend := slicer.vtkSlicerColorLogic.GetColorLegendDisplayNode(model):
        legend.SetTitleText(title)


def grey_where_unknown(model: slicer.vtkMRMLModelNode) -> None:
    """Slicer draws a surface through a table in which NaN is dark red, and does not save another choice."""
    colours = model.GetDisplayNode() and model.GetDisplayNode().GetColorNode()
    if colours and colours.GetAttribute("Category") == "InfantBrain":
        colours.GetLookupTable().SetNanColor(0.6, 0.6, 0.6, 1)


def _show_surface(
    model: slicer.vtkMRMLModelNode, title: str, scale: slicer.vtkMRMLColorNode, low: float, high: float
) -> None:
    display = _add_display(model, "vtkMRMLModelDisplayNode", scale)
    array = model.GetPolyData().GetPointData().GetScalars().GetName()
    display.SetActiveScalar(array, vtk.vtkAssignAttribute.POINT_DATA)
    display.SetScalarRangeFlag(display.UseManualScalarRange)
    display.SetScalarRange(low, high)
    display.SetScalarVisibility(True)
    display.SetVisibility2D(True)
    display.SetAmbient(0.15)  # or the folds' shadows would pass for low values
    grey_where_unknown(model)
    _add_legend(model, title)


def show_in_grey(volume: slicer.vtkMRMLScalarVolumeNode, white: float | None = None) -> None:
    """From black at 0 to `white`, so that images can be compared, or else over nearly all of its values."""
    low, high = np.nanpercentile(_some_voxels(volume), [0.1, 99.9]) if white is None else (0, white)
    display = volume.GetScene().AddNewNodeByClass("vtkMRMLScalarVolumeDisplayNode")
    display.SetDefaultColorMap()
    display.SetAutoWindowLevel(False)  # Slicer's own window takes half a second for a large volume
    display.SetWindowLevelMinMax(low, high)
    volume.SetAndObserveDisplayNodeID(display.GetID())


def add_hidden_display(segmentation: slicer.vtkMRMLSegmentationNode) -> None:
    """Slicer's own is visible at first, so that every view draws every segment."""
    display = segmentation.GetScene().AddNewNodeByClass("vtkMRMLSegmentationDisplayNode")
    display.SetVisibility(False)
    segmentation.SetAndObserveDisplayNodeID(display.GetID())


def show_as_labels(
    volume: slicer.vtkMRMLLabelMapVolumeNode, labels: Mapping[int, tuple[str, Colour]]
) -> None:
    table = slicer.vtkMRMLColorTableNode()
    table.SetTypeToUser()
    table.SetNumberOfColors(max(labels) + 1)
    table.SetColor(0, "Background", 0, 0, 0, 0)
    for label, (name, colour) in labels.items():
        table.SetColor(label, name, *colour, 1)
    _add_display(volume, "vtkMRMLLabelMapVolumeDisplayNode", table)


def _show_in_colour(
    volume: slicer.vtkMRMLScalarVolumeNode,
    title: str,
    stops: np.ndarray,
    colours: Sequence[Colour],
    *,
    clear_below: float,
) -> None:
    _add_scale(volume, title, _scale(stops, colours), stops[0], stops[-1])
    volume.GetDisplayNode().SetThreshold(clear_below, 1e6)
    volume.GetDisplayNode().SetApplyThreshold(True)


def _scale(stops: np.ndarray, colours: Sequence[Colour]) -> slicer.vtkMRMLProceduralColorNode:
    scale = slicer.vtkMRMLProceduralColorNode()
    for stop, colour in zip(stops, colours, strict=True):
        scale.GetColorTransferFunction().AddRGBPoint(stop, *colour)
    return scale


def _add_scale(
    volume: slicer.vtkMRMLScalarVolumeNode,
    title: str,
    scale: slicer.vtkMRMLColorNode,
    low: float,
    high: float,
) -> slicer.vtkMRMLDisplayNode:
    """Add a colour legend for the node, and return it."""
    display = _add_display(volume, "vtkMRMLScalarVolumeDisplayNode", scale)
    display.SetWindowLevelMinMax(low, high)
    display.SetInterpolate(False)  # blending with the clear voxels would draw a rim of low values
    return _add_legend(volume, title)


def _add_legend(node: slicer.vtkMRMLDisplayableNode, title: str) -> slicer.vtkMRMLDisplayNode:
    legend = slicer.vtkSlicerColorLogic.AddDefaultColorLegendDisplayNode(node)
    legend.SetTitleText(title)
    legend.SetUseColorNamesForLabels(False)
    legend.SetLabelFormat("%.2f")
    legend.SetSize(LEGEND_WIDTH, 0.55)
    legend.SetPosition(0.99, 0.75)  # the title is wider than the scale, and has room only in the corner
    legend.GetLabelTextProperty().SetFontFamilyToArial()
    return legend


def _some_voxels(volume: slicer.vtkMRMLScalarVolumeNode) -> np.ndarray:
    voxels = slicer.util.arrayFromVolume(volume)
    step = max(1, int(np.cbrt(voxels.size / _ENOUGH_VOXELS)))
    return voxels[::step, ::step, ::step]


def _add_display(
    node: slicer.vtkMRMLDisplayableNode, class_name: str, colours: slicer.vtkMRMLColorNode
) -> slicer.vtkMRMLDisplayNode:
    _add_colours(node, colours)
    display = node.GetScene().AddNewNodeByClass(class_name)
    display.SetAndObserveColorNodeID(colours.GetID())
    if display.IsA("vtkMRMLScalarVolumeDisplayNode"):
        display.SetAutoWindowLevel(False)  # before it has the volume, or Slicer first computes a window
    if display.IsA("vtkMRMLModelDisplayNode"):
        display.SetVisibility(False)  # or every view works through the mesh at each change that follows
    node.SetAndObserveDisplayNodeID(display.GetID())
    return display


def _add_colours(node: slicer.vtkMRMLDisplayableNode, colours: slicer.vtkMRMLColorNode) -> None:
    scene = node.GetScene()
    colours.SetName(scene.GenerateUniqueName(f"{node.GetName()} colours"))
    colours.SetAttribute("Category", "InfantBrain")
    colours.SetHideFromEditors(False)  # a hidden colour node is left out of the save dialog
    keep_under(node, scene.AddNode(colours))
    if node.IsA("vtkMRMLModelNode"):
        node.SetNodeReferenceID("colours", colours.GetID())
