"""How result volumes are shown. Each must be in a scene, and have no display node yet."""

from collections.abc import Mapping, Sequence

import numpy as np
import slicer

Colour = tuple[float, float, float]

# Those with red-green colour blindness can read all three.
_BLUE_WHITE_RED = (
    (0.10, 0.25, 0.60),
    (0.45, 0.68, 0.85),
    (0.97, 0.97, 0.97),
    (0.95, 0.58, 0.42),
    (0.62, 0.05, 0.12),
)
VIRIDIS = ((0.27, 0.00, 0.33), (0.23, 0.32, 0.55), (0.13, 0.57, 0.55), (0.37, 0.79, 0.38), (0.99, 0.91, 0.14))
PLASMA = ((0.05, 0.03, 0.53), (0.49, 0.01, 0.66), (0.80, 0.28, 0.47), (0.97, 0.59, 0.25), (0.94, 0.98, 0.13))
_NARROWEST = 1.1  # so that noise around no growth stays pale


def show_as_ratio(volume: slicer.vtkMRMLScalarVolumeNode, title: str) -> None:
    """White at 1, blue below, red above, and clear at 0.

    Halving and doubling get equally strong colours. The scale holds 99% of the positive voxels.
    """
    ratios = slicer.util.arrayFromVolume(volume)
    logs = np.abs(np.log(ratios[ratios > 0]))
    limit = max(float(np.exp(np.percentile(logs, 99))) if logs.size else 1.0, _NARROWEST)
    stops = np.geomspace(1 / limit, limit, len(_BLUE_WHITE_RED))
    _show_in_colour(volume, title, stops, _BLUE_WHITE_RED, clear_below=1e-6)


def show_as_scale(
    volume: slicer.vtkMRMLScalarVolumeNode, title: str, colours: Sequence[Colour], *, clear_below: float
) -> None:
    """Run through `colours` from the 1st to the 99th percentile of the voxels that are not clear."""
    values = slicer.util.arrayFromVolume(volume)
    values = values[values >= clear_below]
    low, high = np.percentile(values, [1, 99]) if values.size else (0, 1)
    stops = np.linspace(low, max(high, low + 0.01), len(colours))
    _show_in_colour(volume, title, stops, colours, clear_below=clear_below)


def show_in_grey(volume: slicer.vtkMRMLScalarVolumeNode, white: float) -> None:
    """From black at 0 to `white`, whatever the volume holds, so that images can be compared."""
    volume.CreateDefaultDisplayNodes()
    volume.GetDisplayNode().SetAutoWindowLevel(False)
    volume.GetDisplayNode().SetWindowLevelMinMax(0, white)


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
    scale = slicer.vtkMRMLProceduralColorNode()
    for stop, colour in zip(stops, colours, strict=True):
        scale.GetColorTransferFunction().AddRGBPoint(stop, *colour)

    display = _add_display(volume, "vtkMRMLScalarVolumeDisplayNode", scale)
    display.SetAutoWindowLevel(False)
    display.SetWindowLevelMinMax(stops[0], stops[-1])
    display.SetThreshold(clear_below, 1e6)
    display.SetApplyThreshold(True)
    display.SetInterpolate(False)  # blending with the clear voxels would draw a rim of low values

    legend = slicer.vtkSlicerColorLogic.AddDefaultColorLegendDisplayNode(volume)
    legend.SetTitleText(title)
    legend.SetLabelFormat("%.2f")


def _add_display(
    volume: slicer.vtkMRMLVolumeNode, class_name: str, colours: slicer.vtkMRMLColorNode
) -> slicer.vtkMRMLVolumeDisplayNode:
    scene = volume.GetScene()
    colours.SetName(scene.GenerateUniqueName(f"{volume.GetName()} colours"))
    colours.SetAttribute("Category", "InfantBrain")
    colours.SetHideFromEditors(False)  # a hidden colour node is left out of the save dialog
    scene.AddNode(colours)
    display = scene.AddNewNodeByClass(class_name)
    display.SetAndObserveColorNodeID(colours.GetID())
    volume.SetAndObserveDisplayNodeID(display.GetID())
    return display
