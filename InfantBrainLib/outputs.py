"""Reads result files into nodes that belong to no scene yet and remember no file."""

import csv
import math
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

import numpy as np
import SimpleITK as sitk
import slicer
import vtk

from InfantBrainLib.grid import Grid
from InfantBrainLib.worker import WorkerError


def read_volume(path: Path, *, labels: bool = False) -> slicer.vtkMRMLScalarVolumeNode:
    return volume_from_image(_read_image(path), labels=labels)


def read_components(path: Path, *, names: Sequence[str]) -> slicer.vtkMRMLSequenceNode:
    """A vector image as a sequence of scalar volumes. Slicer can save a volume only of 1 or 3 components."""
    image, sequence = _read_image(path), slicer.vtkMRMLSequenceNode()
    sequence.SetIndexType(sequence.TextIndex)
    sequence.SetIndexName("component")
    sequence.SetIndexUnit("")
    for number, name in enumerate(names):
        sequence.SetDataNodeAtValue(volume_from_image(sitk.VectorIndexSelectionCast(image, number)), name)
    return sequence


def _read_image(path: Path) -> sitk.Image:
    try:
        return sitk.ReadImage(str(path))
    except RuntimeError as error:
        raise WorkerError(f"Cannot read the worker's {path.name}: run again.") from error


def volume_from_image(image: sitk.Image, *, labels: bool = False) -> slicer.vtkMRMLScalarVolumeNode:
    node = slicer.vtkMRMLLabelMapVolumeNode() if labels else slicer.vtkMRMLScalarVolumeNode()
    node.SetIJKToRASMatrix(slicer.util.vtkMatrixFromArray(Grid.of_image(image).ijk_to_ras))
    slicer.util.updateVolumeFromArray(node, sitk.GetArrayViewFromImage(image))
    node.SetIJKCoordinateSystemToRightHanded()  # as Slicer does to every volume that it loads
    return node


def volume_like(reference: slicer.vtkMRMLVolumeNode, voxels: np.ndarray) -> slicer.vtkMRMLScalarVolumeNode:
    node = slicer.vtkMRMLScalarVolumeNode()
    node.CopyOrientation(reference)
    slicer.util.updateVolumeFromArray(node, voxels)
    return node


def fill_outside(
    volume: slicer.vtkMRMLScalarVolumeNode, mask: slicer.vtkMRMLScalarVolumeNode, value: float
) -> None:
    slicer.util.arrayFromVolume(volume)[slicer.util.arrayFromVolume(mask) == 0] = value
    slicer.util.arrayFromVolumeModified(volume)


def read_transform(path: Path, *, then: vtk.vtkAbstractTransform) -> slicer.vtkMRMLTransformNode:
    """A node whose transform from parent is the file's fixed-to-moving transform, followed by `then`."""
    loaded, storage = slicer.vtkMRMLTransformNode(), slicer.vtkMRMLTransformStorageNode()
    storage.SetFileName(str(path))
    if not storage.ReadData(loaded):
        raise WorkerError(f"Cannot read the worker's {path.name}: run again.")

    whole = vtk.vtkGeneralTransform()
    whole.PostMultiply()
    for part in _parts(loaded.GetTransformFromParent()):
        if part.IsA("vtkGridTransform"):
            part.SetInterpolationModeToLinear()  # as ITK interpolates; Slicer's default is cubic
        whole.Concatenate(part)
    for part in _parts(then):
        whole.Concatenate(part)

    linear = vtk.vtkTransform()
    if slicer.vtkMRMLTransformNode.IsGeneralTransformLinear(whole, linear):
        node = slicer.vtkMRMLLinearTransformNode()
        node.SetMatrixTransformFromParent(linear.GetMatrix())
    else:
        node = slicer.vtkMRMLTransformNode()
        node.SetAndObserveTransformFromParent(whole)
    return node


def _parts(transform: vtk.vtkAbstractTransform) -> list[vtk.vtkAbstractTransform]:
    """The simple transforms inside, in the order in which they act on a point."""
    parts = vtk.vtkCollection()
    slicer.vtkMRMLTransformNode.FlattenGeneralTransform(parts, transform)
    return list(parts)


def read_table(
    path: Path, *, text_columns: Collection[str], titles: Mapping[str, str]
) -> slicer.vtkMRMLTableNode:
    """A tab-separated table. The other columns are numbers, with NaN for `n/a`."""
    with path.open(encoding="utf-8", newline="") as stream:
        header, *rows = csv.reader(stream, delimiter="\t")
    node = slicer.vtkMRMLTableNode()
    for index, name in enumerate(header):
        is_text = name in text_columns
        column = vtk.vtkStringArray() if is_text else vtk.vtkDoubleArray()
        column.SetName(name)
        for cell in (row[index] for row in rows):
            column.InsertNextValue(cell if is_text else math.nan if cell == "n/a" else float(cell))
        node.GetTable().AddColumn(column)
        node.SetColumnTitle(name, titles.get(name, name))
    node.SetUseColumnTitleAsColumnHeader(True)
    node.SetLocked(True)
    return node


def read_report(path: Path) -> slicer.vtkMRMLTextNode:
    """The HTML report as a text node, so that it is saved with the scene."""
    node = slicer.vtkMRMLTextNode()
    node.SetForceCreateStorageNode(node.CreateStorageNodeAlways)
    node.SetText(path.read_text(encoding="utf-8"))
    return node
