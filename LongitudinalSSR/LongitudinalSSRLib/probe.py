"""The markup point whose measured and fitted intensity is plotted over age."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import slicer
import vtk

from infantbrain.domain.modalities import MODALITY_NAMES
from infantbrain.io.results.intensity_model import predict
from InfantBrainLib.scene.folder import Folder
from InfantBrainLib.scene.plots import add_chart, add_series, set_points
from InfantBrainLib.scene.sequences import ages_of, items_of
from LongitudinalSSRLib.ssr_nodes import SSRNodes

_COLOURS = {"t1w": (0.84, 0.37, 0.0), "t2w": (0.0, 0.45, 0.70)}
_CURVE_POINTS = 100
_DEPTH_MM = 5.0  # nearer its edge, a voxel is partly another tissue


def add_probe(result: SSRNodes, folder: Folder) -> None:
    """Add the chart, and the point, which starts in the middle of the white matter."""
    point = folder.add("plot point", slicer.vtkMRMLMarkupsFiducialNode())
    point.CreateDefaultDisplayNodes()
    point.AddControlPoint(_middle_of(result.white_matter), "Plot")
    point.SetFixedNumberOfControlPoints(True)
    result.keep("point", point)

    chart = add_chart(folder, "plot", x_title="Age (months)", y_title="Intensity (grey matter = 1)")
    chart.SetYAxisRangeAuto(False)  # so that places can be compared
    chart.SetYAxisRange(0, result.brightest)
    result.keep("chart", chart)
    parts = folder.subfolder("Plot data")
    for key in result.terms:
        for kind in ("measured", "fitted"):
            table = add_series(
                chart, parts, f"{MODALITY_NAMES[key]} {kind}", _COLOURS[key], line=kind == "fitted"
            )
            result.keep(f"plot_{kind}_{key}", table)
    follow_points(folder.scene)
    _plot(result)


def follow_points(scene: slicer.vtkMRMLScene, *_: Any) -> None:
    """Make every result's plot follow its point, now and after any scene is loaded."""
    _observe_once(scene, [scene.EndImportEvent], follow_points)
    for result in SSRNodes.all_in(scene):
        if (point := result.point) is not None:
            events = [point.PointModifiedEvent, point.PointRemovedEvent, point.TransformModifiedEvent]
            _observe_once(point, events, _on_moved)


def _observe_once(subject: vtk.vtkObject, events: Sequence[int], callback: Callable[..., None]) -> None:
    if not getattr(subject, "followed_for_ssr", False):  # VTK keeps this while the object lives
        subject.followed_for_ssr = True
        for event in events:
            subject.AddObserver(event, callback)


def _on_moved(point: slicer.vtkMRMLMarkupsNode, _event: str) -> None:
    scene = point.GetScene()
    for result in SSRNodes.all_in(scene) if scene and not scene.IsBatchProcessing() else ():
        if result.point is point:
            _plot(result)


def _plot(result: SSRNodes) -> None:
    models, ages = result.terms, result.ages
    voxel = _voxel_at(result, next(iter(models.values())).GetNthDataNode(0)) if models else None
    for key in MODALITY_NAMES:
        curves: dict[str, tuple[Any, Any]] = {}
        if voxel is not None and key in models:
            months = np.linspace(ages[0], ages[-1], _CURVE_POINTS)
            curves["fitted"] = months, predict(_values(models[key], voxel), months)
        if voxel is not None and (scans := result.normalised.get(key)):
            curves["measured"] = ages_of(scans), _values(scans, voxel)
        for kind in ("measured", "fitted"):
            if table := result.node(f"plot_{kind}_{key}"):
                set_points(table, *curves.get(kind, ((), ())))
    if result.chart is not None:
        result.chart.SetTitle(_title(result, voxel))


def _title(result: SSRNodes, voxel: tuple[int, ...] | None) -> str:
    if voxel is None:
        return "The point is outside the images"
    if not _value(result.white_matter, voxel) > 0:
        return "Outside white matter"
    onset, rate = _value(result.onset, voxel), _value(result.rate, voxel)
    return (
        "White matter" if np.isnan(onset + rate) else f"Onset {onset:.1f} months, rate {rate:.2f} per month"
    )


def _values(sequence: slicer.vtkMRMLSequenceNode, voxel: tuple[int, ...]) -> np.ndarray:
    return np.array([_value(volume, voxel) for volume in items_of(sequence)])


def _value(volume: slicer.vtkMRMLScalarVolumeNode | None, voxel: tuple[int, ...]) -> float:
    try:
        return np.nan if volume is None else float(slicer.util.arrayFromVolume(volume)[voxel])
    except IndexError:  # the user has cropped it
        return np.nan


def _voxel_at(result: SSRNodes, volume: slicer.vtkMRMLVolumeNode) -> tuple[int, ...] | None:
    """The [k, j, i] nearest to the result's point, if that is in the volume."""
    if result.point.GetNumberOfControlPoints() == 0:
        return None
    from_world, ras_to_ijk = vtk.vtkGeneralTransform(), vtk.vtkMatrix4x4()
    slicer.vtkMRMLTransformNode.GetTransformBetweenNodes(None, result.parent_transform, from_world)
    ras = from_world.TransformPoint(*result.point.GetNthControlPointPositionWorld(0))
    volume.GetRASToIJKMatrix(ras_to_ijk)
    ijk = np.rint(ras_to_ijk.MultiplyPoint([*ras, 1])[:3])
    inside = np.all((ijk >= 0) & (ijk < volume.GetImageData().GetDimensions()))
    return tuple(ijk[::-1].astype(int)) if inside else None


def _middle_of(mask: slicer.vtkMRMLLabelMapVolumeNode) -> tuple[float, ...]:
    """The RAS centre of the voxel nearest to the mask's centroid, of those well inside it."""
    inside = slicer.util.arrayFromVolume(mask) > 0
    deep = inside.copy()
    for axis, spacing in enumerate(mask.GetSpacing()[::-1]):
        for step in (-1, 1):
            deep &= np.roll(inside, step * int(np.ceil(_DEPTH_MM / spacing)), axis)
    ijk, ijk_to_ras = np.argwhere(deep if deep.any() else inside)[:, ::-1], vtk.vtkMatrix4x4()
    mask.GetIJKToRASMatrix(ijk_to_ras)
    middle = ijk[np.linalg.norm(ijk - ijk.mean(axis=0), axis=1).argmin()] if len(ijk) else (0, 0, 0)
    return ijk_to_ras.MultiplyPoint([*middle, 1])[:3]
