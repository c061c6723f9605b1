"""Checks input nodes and takes copies of them. Neither the nodes nor the scene change."""

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import slicer
import vtk
from vtk.util.numpy_support import vtk_to_numpy

from infantbrain.domain.modalities import MODALITY_NAMES
from infantbrain.errors import InputError
from InfantBrainLib.scene.grid import Grid, to_lps
from InfantBrainLib.scene.snapshot import Snapshot
from InfantBrainLib.worker.job import TableFile

Scan: TypeAlias = slicer.vtkMRMLScalarVolumeNode | Sequence[slicer.vtkMRMLScalarVolumeNode]
Regions: TypeAlias = slicer.vtkMRMLScalarVolumeNode | slicer.vtkMRMLSegmentationNode

LABEL_SCHEMES = {
    "": "By names or values",
    "bids": "BIDS",
    "ibeat": "iBEAT",
    "iseg": "iSeg",
    "drawem": "Draw-EM",
    "freesurfer": "FreeSurfer",
    "drawem87": "Draw-EM, 87 structures",
    "mcrib": "M-CRIB",
}


def copy_scan(scan: Scan, role: str) -> list[Snapshot]:
    """The channels of a scan, each on its own grid, so that the core can align them. Errors say `role`."""
    channels: list[Snapshot] = []
    nodes: list[Any] = list(scan) if isinstance(scan, list | tuple) else [scan]
    for node in nodes or [None]:
        if not _is_a(node, "vtkMRMLScalarVolumeNode") or node.IsA("vtkMRMLLabelMapVolumeNode"):
            raise InputError(f"The {role} is {_described(node)}: choose a scalar volume.")
        channels.append(Snapshot(node, *_volume_content(node)))
    return channels


def copy_labels(node: Regions, role: str, *, onto: Grid) -> Snapshot:
    """A label map, or a segmentation whose segments are numbered from 1 in their order."""
    if _is_a(node, "vtkMRMLSegmentationNode"):
        return _copy_segmentation(node, onto)
    if not _is_a(node, "vtkMRMLScalarVolumeNode"):
        raise InputError(f"The {role} is {_described(node)}: choose a label map or a segmentation.")
    return Snapshot(node, *_volume_content(node), onto=onto, label_names=_label_names(node))


def copy_images(nodes: Mapping[str, Any], name: str) -> dict[str, Snapshot]:
    """Whichever of one scan's `t1w`, `t2w`, `labels` and `mask` are there. The first is an image.

    The labels and the mask are on its grid. Errors call the scan `name`.
    """
    keys = [key for key in MODALITY_NAMES if key in nodes]
    images = dict(zip(keys, copy_scan([nodes[key] for key in keys], name), strict=True))
    for key, role in (("labels", "image of labels"), ("mask", "mask")):
        if key in nodes:
            images[key] = copy_labels(nodes[key], f"{role} of the {name}", onto=images[keys[0]].grid)
    return images


def label_scheme_of(
    node: Regions, labels: Snapshot, scheme: str | os.PathLike[str] | None
) -> str | TableFile | None:
    """The core's `label_scheme`: the one given, or else a lookup table of any names that the labels have."""
    if scheme is None and labels.label_names:
        names = [(label, " ".join(name.split())) for label, name in labels.label_names.items()]
        return TableFile(labels.name, [("index", "name"), *names])
    if scheme is None:
        return None
    if node.IsA("vtkMRMLSegmentationNode"):
        raise InputError(
            f'"{labels.name}" is a segmentation, so its tissues are known by the names of its segments, '
            'such as "white matter": give no label scheme.'
        )
    return os.fspath(scheme)


def copy_points(node: slicer.vtkMRMLMarkupsNode, role: str) -> dict[str, list[float]]:
    """The placed control points by name, in LPS, where the views show them."""
    if not _is_a(node, "vtkMRMLMarkupsNode"):
        raise InputError(f"The {role} is {_described(node)}: choose a point list.")
    points: dict[str, list[float]] = {}
    for index in range(node.GetNumberOfControlPoints()):
        if node.GetNthControlPointPositionStatus(index) == node.PositionDefined:
            if (name := node.GetNthControlPointLabel(index)) in points:
                raise InputError(f'"{node.GetName()}" has two points named "{name}": rename one.')
            points[name] = to_lps(np.array(node.GetNthControlPointPositionWorld(index))).tolist()
    if not points:
        raise InputError(f'"{node.GetName()}" is empty: place its points, or choose another point list.')
    return points


def resizing_warnings(scans: Iterable[Snapshot]) -> list[str]:
    return [
        f'"{scan.name}" is under {change}, so it was measured as displayed and not as scanned. '
        "If that transform is a registration, take the scan out of it and run again."
        for scan in scans
        if (change := scan.volume_change())
    ]


def _is_a(node: Any, class_name: str) -> bool:
    return isinstance(node, slicer.vtkMRMLNode) and bool(node.IsA(class_name))


def _described(node: Any) -> str:
    if _is_a(node, "vtkMRMLNode"):
        return f'"{node.GetName()}", a {node.GetClassName()}'
    return "missing" if node is None else f"a {type(node).__name__}, not a node"


def _volume_content(node: slicer.vtkMRMLScalarVolumeNode) -> tuple[np.ndarray, Grid]:
    image = node.GetImageData()
    if image is None or image.GetPointData().GetScalars() is None or image.GetNumberOfPoints() == 0:
        raise InputError(f'"{node.GetName()}" is empty: choose a volume that holds an image.')
    if image.GetPointData().GetScalars().GetNumberOfComponents() != 1:
        raise InputError(f'"{node.GetName()}" has several values in each voxel: choose a scalar volume.')
    if min(image.GetDimensions()) < 2:
        raise InputError(f'"{node.GetName()}" is a single slice: choose a 3D volume.')
    ijk_to_ras = vtk.vtkMatrix4x4()
    node.GetIJKToRASMatrix(ijk_to_ras)
    return _content(image, ijk_to_ras)


def _content(image: vtk.vtkImageData, ijk_to_ras: vtk.vtkMatrix4x4) -> tuple[np.ndarray, Grid]:
    matrix = slicer.util.arrayFromVTKMatrix(ijk_to_ras)
    matrix[:, 3] = matrix @ [*image.GetExtent()[::2], 1]  # an extent need not start at zero
    size = image.GetDimensions()
    return vtk_to_numpy(image.GetPointData().GetScalars()).reshape(size[::-1]), Grid(size, matrix)


def _label_names(node: slicer.vtkMRMLScalarVolumeNode) -> dict[int, str]:
    colours = node.GetDisplayNode().GetColorNode() if node.GetDisplayNode() else None
    # Slicer's built-in tables are singletons. Its default one calls label 2 "bone" in any image.
    if colours is None or colours.GetSingletonTag() or not node.IsA("vtkMRMLLabelMapVolumeNode"):
        return {}
    labels = filter(colours.GetColorDefined, range(1, colours.GetNumberOfColors()))
    return {label: name for label in labels if (name := colours.GetColorName(label))}


def _copy_segmentation(node: slicer.vtkMRMLSegmentationNode, onto: Grid) -> Snapshot:
    # Making a label map out of surfaces changes a segmentation, so it is done to a copy.
    copy = slicer.vtkMRMLSegmentationNode()
    segments = copy.GetSegmentation()
    segments.DeepCopy(node.GetSegmentation())
    ids = list(segments.GetSegmentIDs())
    merged = _merged(copy, ids) if ids and copy.CreateBinaryLabelmapRepresentation() else None
    if merged is None or not merged[0].any():
        raise InputError(f'"{node.GetName()}" is empty: draw a segment, or choose another segmentation.')
    names = {label: segments.GetSegment(key).GetName() for label, key in enumerate(ids, start=1)}
    snapshot = Snapshot(node, *merged, onto=onto, label_names=names)
    # Segments overlap exactly if painting them in the opposite order gives other owners.
    if segments.GetNumberOfLayers() > 1 and (backwards := _merged(copy, ids[::-1])) is not None:
        painted = merged[0] > 0
        if np.any(merged[0][painted] != len(ids) + 1 - backwards[0][painted].astype(int)):
            snapshot.warnings.append(
                f'Segments of "{snapshot.name}" overlap: a shared voxel counts only for the one listed last.'
            )
    return snapshot


def _merged(node: slicer.vtkMRMLSegmentationNode, ids: list[str]) -> tuple[np.ndarray, Grid] | None:
    order, image, ijk_to_ras = vtk.vtkStringArray(), slicer.vtkOrientedImageData(), vtk.vtkMatrix4x4()
    for key in ids:
        order.InsertNextValue(key)
    extent = slicer.vtkSegmentation.EXTENT_UNION_OF_EFFECTIVE_SEGMENTS_PADDED
    if not node.GenerateMergedLabelmapForAllSegments(image, extent, None, order) or image.IsEmpty():
        return None
    image.GetImageToWorldMatrix(ijk_to_ras)
    return _content(image, ijk_to_ras)
