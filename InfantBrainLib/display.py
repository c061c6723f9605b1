"""How a map of volume ratios is shown."""

import numpy as np
import slicer

# Blue through white to red, which those with red-green colour blindness can also read.
_COLOURS = (
    (0.10, 0.25, 0.60),
    (0.45, 0.68, 0.85),
    (0.97, 0.97, 0.97),
    (0.95, 0.58, 0.42),
    (0.62, 0.05, 0.12),
)
_NARROWEST = 1.1  # so that noise around no growth stays pale


def show_as_ratio(volume: slicer.vtkMRMLScalarVolumeNode, title: str) -> None:
    """Colour a volume that is in a scene: white at 1, blue below, red above, and clear at 0.

    Halving and doubling get equally strong colours. The scale holds 99% of the positive voxels.
    """
    ratios = slicer.util.arrayFromVolume(volume)
    logs = np.abs(np.log(ratios[ratios > 0]))
    limit = max(float(np.exp(np.percentile(logs, 99))) if logs.size else 1.0, _NARROWEST)

    colours = slicer.vtkMRMLProceduralColorNode()
    colours.SetName(volume.GetScene().GenerateUniqueName(f"{volume.GetName()} colours"))
    colours.SetAttribute("Category", "InfantBrain")
    colours.SetHideFromEditors(False)  # a hidden colour node is left out of the save dialog
    for ratio, colour in zip(np.geomspace(1 / limit, limit, len(_COLOURS)), _COLOURS, strict=True):
        colours.GetColorTransferFunction().AddRGBPoint(ratio, *colour)
    volume.GetScene().AddNode(colours)

    display = volume.GetScene().AddNewNodeByClass("vtkMRMLScalarVolumeDisplayNode")
    display.SetAutoWindowLevel(False)
    display.SetWindowLevelMinMax(1 / limit, limit)
    display.SetAndObserveColorNodeID(colours.GetID())
    display.SetThreshold(1e-6, 1e6)
    display.SetApplyThreshold(True)
    display.SetInterpolate(False)  # blending with the zeros outside would draw a rim of shrinkage
    volume.SetAndObserveDisplayNodeID(display.GetID())

    legend = slicer.vtkSlicerColorLogic.AddDefaultColorLegendDisplayNode(volume)
    legend.SetTitleText(title)
    legend.SetLabelFormat("%.2f")
