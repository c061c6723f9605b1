"""Label files as segmentation nodes with 3D surfaces."""

import colorsys
from collections.abc import Generator, Mapping
from pathlib import Path

import numpy as np
import slicer
import vtk

from infantbrain.domain.structures import STRUCTURES
from InfantBrainLib.scene.display import Colour
from InfantBrainLib.scene.outputs import read_labels

# With FreeSurfer's names and colours.
BUILTIN_STRUCTURES = {
    code: (name, (r / 255, g / 255, b / 255)) for code, (name, _, (r, g, b)) in STRUCTURES.items()
}

_GOLDEN_TURN = 0.618034


def coloured(names: Mapping[int, str]) -> dict[int, tuple[str, Colour]]:
    """A colour follows from the label alone, and labels that are near get hues that are far apart."""
    return {
        label: (
            name,
            colorsys.hsv_to_rgb(label * _GOLDEN_TURN % 1, 0.65 - label % 3 / 8, 0.95 - label % 2 / 5),
        )
        for label, name in names.items()
    }


def read_segmentation(
    path: Path, *, labels: Mapping[int, tuple[str, Colour]]
) -> Generator[None, None, slicer.vtkMRMLSegmentationNode]:
    """With surfaces. It yields before each, since that is slow."""
    node = segmentation_of(read_labels(path), labels)
    surfaces = slicer.vtkBinaryLabelmapToClosedSurfaceConversionRule()
    # Surface nets are six times as fast as Slicer's default. The node keeps that for when it is edited.
    for name in (
        surfaces.GetConversionMethodParameterName(),
        surfaces.GetSurfaceNetInternalSmoothingParameterName(),
    ):
        for owner in (surfaces, node.GetSegmentation()):
            owner.SetConversionParameter(name, "1")
    for key in node.GetSegmentation().GetSegmentIDs():
        yield
        surfaces.Convert(node.GetSegmentation().GetSegment(key))
    return node


def segmentation_of(
    volume: slicer.vtkMRMLLabelMapVolumeNode, labels: Mapping[int, tuple[str, Colour]]
) -> slicer.vtkMRMLSegmentationNode:
    """A segment for each of `labels` that the label map has."""
    image, ijk_to_ras = slicer.vtkOrientedImageData(), vtk.vtkMatrix4x4()
    volume.GetIJKToRASMatrix(ijk_to_ras)
    image.ShallowCopy(volume.GetImageData())
    image.SetImageToWorldMatrix(ijk_to_ras)
    present = np.flatnonzero(np.bincount(slicer.util.arrayFromVolume(volume).ravel())).tolist()

    node, converter = slicer.vtkMRMLSegmentationNode(), slicer.vtkSegmentationConverter
    segmentation = node.GetSegmentation()
    segmentation.SetConversionParameter(
        converter.GetReferenceImageGeometryParameterName(), converter.SerializeImageGeometry(image)
    )
    for label in (label for label in present if label in labels):
        segment, (name, colour) = slicer.vtkSegment(), labels[label]
        segment.SetName(name)
        segment.SetColor(colour)
        segment.SetLabelValue(label)
        segment.AddRepresentation(converter.GetBinaryLabelmapRepresentationName(), image)
        segmentation.AddSegment(segment, segment_id(label))
    return node


def set_reference(node: slicer.vtkMRMLSegmentationNode, volume: slicer.vtkMRMLVolumeNode) -> None:
    """Name the volume on whose voxels Slicer exports the segments. Their own voxels stay as they are."""
    node.SetNodeReferenceID(node.GetReferenceImageGeometryReferenceRole(), volume.GetID())


def segment_id(label: int) -> str:
    return f"Label_{label}"
