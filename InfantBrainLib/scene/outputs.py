"""Reads result files into nodes that belong to no scene yet and remember no file."""

import csv
import math
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import SimpleITK as sitk
import slicer
import vtk
from vtk.util.numpy_support import vtk_to_numpy

from InfantBrainLib.scene.grid import Grid
from InfantBrainLib.worker.process import WorkerError

_DESCRIBING = {"modalities", "edited", "stale"}  # from the first of these on, a table describes its scans


def read_volume(path: Path) -> slicer.vtkMRMLScalarVolumeNode:
    return volume_from_image(_read_image(path))


def read_labels(path: Path) -> slicer.vtkMRMLLabelMapVolumeNode:
    return volume_from_image(_read_image(path), labels=True)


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
        raise unreadable(path) from error


def unreadable(path: Path) -> WorkerError:
    return WorkerError(f"Cannot read {path}: it is missing or damaged. Run again.")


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
    whole = vtk.vtkGeneralTransform()
    whole.PostMultiply()
    for part in (*_read_parts(path), *_parts(then)):
        whole.Concatenate(part)

    linear = vtk.vtkTransform()
    if slicer.vtkMRMLTransformNode.IsGeneralTransformLinear(whole, linear):
        node = slicer.vtkMRMLLinearTransformNode()
        node.SetMatrixTransformFromParent(linear.GetMatrix())
    else:
        node = slicer.vtkMRMLTransformNode()
        node.SetAndObserveTransformFromParent(whole)
    return node


def read_motion(path: Path) -> slicer.vtkMRMLTransformNode:
    """A displacement field, as a node that moves whatever is put under it along that field."""
    node = slicer.vtkMRMLTransformNode()
    node.SetAndObserveTransformToParent(_read_parts(path)[0])
    return node


def length_of_motion(motion: slicer.vtkMRMLTransformNode) -> slicer.vtkMRMLScalarVolumeNode:
    """How far a node from `read_motion` moves each point of its field, in mm."""
    transform = motion.GetTransformToParent()
    field = transform.GetDisplacementGrid()
    ijk_to_ras = slicer.util.arrayFromVTKMatrix(transform.GetGridDirectionMatrix())
    ijk_to_ras[:3, :3] *= field.GetSpacing()
    ijk_to_ras[:3, 3] = field.GetOrigin()
    lengths = np.linalg.norm(vtk_to_numpy(field.GetPointData().GetScalars()), axis=1).astype(np.float32)
    size = field.GetDimensions()
    return volume_from_image(Grid(size, ijk_to_ras).image(lengths.reshape(size[::-1])))


def _read_parts(path: Path) -> list[vtk.vtkAbstractTransform]:
    loaded, storage = slicer.vtkMRMLTransformNode(), slicer.vtkMRMLTransformStorageNode()
    storage.SetFileName(str(path))
    if not storage.ReadData(loaded):
        raise unreadable(path)
    parts = _parts(loaded.GetTransformFromParent())
    for part in parts:
        if part.IsA("vtkGridTransform"):
            part.SetInterpolationModeToLinear()  # as ITK interpolates; Slicer's default is cubic
    return parts


def _parts(transform: vtk.vtkAbstractTransform) -> list[vtk.vtkAbstractTransform]:
    """The simple transforms inside, in the order in which they act on a point."""
    parts = vtk.vtkCollection()
    slicer.vtkMRMLTransformNode.FlattenGeneralTransform(parts, transform)
    return list(parts)


def read_table(
    path: Path, *, text_columns: Collection[str], titles: Mapping[str, str]
) -> slicer.vtkMRMLTableNode:
    """A tab-separated table. The other columns are numbers, with NaN for `n/a`."""
    try:
        with path.open(encoding="utf-8", newline="") as stream:
            header, *rows = csv.reader(stream, delimiter="\t")
        return _table(header, rows, text_columns, titles)
    except (OSError, ValueError, IndexError) as error:
        raise unreadable(path) from error


def _table(
    header: list[str], rows: list[list[str]], text_columns: Collection[str], titles: Mapping[str, str]
) -> slicer.vtkMRMLTableNode:
    node = slicer.vtkMRMLTableNode()
    for index, name in enumerate(header):
        is_text = name in text_columns or not _DESCRIBING.isdisjoint(header[: index + 1])
        column = vtk.vtkStringArray() if is_text else vtk.vtkDoubleArray()
        column.SetName(name)
        for cell in (row[index] for row in rows):
            column.InsertNextValue(cell if is_text else math.nan if cell == "n/a" else float(cell))
        node.GetTable().AddColumn(column)
        node.SetColumnTitle(name, titles.get(name, name))
    node.SetUseColumnTitleAsColumnHeader(True)
    node.SetLocked(True)
    return node


def rows_of(table: slicer.vtkMRMLTableNode, **wanted: str) -> list[dict[str, Any]]:
    """The rows of a table node that `read_table` made, or those of them that have the `wanted` values."""
    content, rows = table.GetTable(), list(range(table.GetNumberOfRows()))
    for name, value in wanted.items():
        cell = content.GetColumnByName(name).GetValue
        rows = [row for row in rows if cell(row) == value]
    columns = [content.GetColumn(index) for index in range(table.GetNumberOfColumns())]
    return [{column.GetName(): column.GetValue(row) for column in columns} for row in rows]


def read_report(path: Path) -> slicer.vtkMRMLTextNode:
    """The HTML report as a text node, so that it is saved with the scene."""
    node = slicer.vtkMRMLTextNode()
    node.SetForceCreateStorageNode(node.CreateStorageNodeAlways)
    try:
        node.SetText(path.read_text(encoding="utf-8"))
    except (OSError, ValueError) as error:
        raise unreadable(path) from error
    return node
