"""Centring and zooming the slice and 3D views on a brain. Slicer's own fit takes in the whole grid."""

import numpy as np
import slicer
import vtk
from vtk.util.numpy_support import vtk_to_numpy

from InfantBrainLib.scene.display import LEGEND_WIDTH
from InfantBrainLib.scene.nodes import nodes_of

_ENOUGH_POINTS, _SAMPLES_ACROSS = 3000, 60
_ROOM = 1.15  # a view's size over the brain's
_BESIDE = LEGEND_WIDTH + 0.04  # the share of a view, on its right, that is kept clear for a legend
_OBLIQUE = np.array([-0.75, 0.55, 0.37])  # from the left, in front and above
_SIGNAL = 0.1  # of an image's bright end: anything less is the noise of air


def brain_points(node: slicer.vtkMRMLNode) -> np.ndarray:
    """Some of the places (n x 3) that a segmentation or a volume fills, in RAS as they are displayed."""
    to_ras = vtk.vtkMatrix4x4()
    if node.IsA("vtkMRMLSegmentationNode") and node.GetSegmentation().GetNumberOfLayers():
        image = node.GetSegmentation().GetLayerDataObject(0)
        image.GetImageToWorldMatrix(to_ras)
    elif node.IsA("vtkMRMLVolumeNode") and (image := node.GetImageData()) is not None:
        node.GetIJKToRASMatrix(to_ras)
    else:
        return np.empty((0, 3))
    if (scalars := image.GetPointData().GetScalars()) is None or not scalars.GetNumberOfTuples():
        return np.empty((0, 3))
    steps = np.array(image.GetDimensions()) // _SAMPLES_ACROSS + 1
    voxels = vtk_to_numpy(scalars).reshape(*image.GetDimensions()[::-1], -1)[..., 0]
    voxels = np.nan_to_num(voxels[:: steps[2], :: steps[1], :: steps[0]].astype(float))
    is_image = node.IsA("vtkMRMLVolumeNode") and not node.IsA("vtkMRMLLabelMapVolumeNode")
    least = voxels.min() + _SIGNAL * (np.percentile(voxels, 99.8) - voxels.min()) if is_image else 0
    indices = np.argwhere(voxels > least)[:, ::-1] * steps + image.GetExtent()[::2]
    matrix = slicer.util.arrayFromVTKMatrix(to_ras)
    points = indices[:: len(indices) // _ENOUGH_POINTS + 1] @ matrix[:3, :3].T + matrix[:3, 3]
    if (parent := node.GetParentTransformNode()) is None:
        return points
    parent.GetTransformToWorld(to_world := vtk.vtkGeneralTransform())
    return np.reshape([to_world.TransformPoint(point) for point in points.tolist()], (-1, 3))


def frame(scene: slicer.vtkMRMLScene, points: np.ndarray) -> None:
    """Each view keeps its direction, unless it is the 3D view's first, in which two slices are edge on."""
    for view in nodes_of(scene, "vtkMRMLSliceNode"):
        _frame_slice(view, points)
    for camera in nodes_of(scene, "vtkMRMLCameraNode"):
        _frame_camera(camera, points)
    for view in nodes_of(scene, "vtkMRMLViewNode"):
        if view.GetBoxVisible():  # it does not follow the brain, and its letters would be out of sight
            view.SetBoxVisible(False)
            view.SetAxisLabelsVisible(False)
            view.SetOrientationMarkerType(view.GetOrientationMarkerType() or view.OrientationMarkerTypeCube)
            view.SetOrientationMarkerSize(view.OrientationMarkerSizeSmall)


def _frame_slice(view: slicer.vtkMRMLSliceNode, points: np.ndarray) -> None:
    axes = slicer.util.arrayFromVTKMatrix(view.GetSliceToRAS())[:3, :3]
    along, pixels = points @ axes, np.maximum(view.GetDimensions()[:2], 1)
    centre = (along.min(axis=0) + along.max(axis=0)) / 2
    centre[2] = np.median(along[:, 2])  # the middle of the extent may lie in the neck or the brainstem
    millimetres = max(np.max(_ROOM * np.ptp(along[:, :2], axis=0) / (pixels * (1 - _BESIDE, 1))), 0.01)
    centre[0] += millimetres * pixels[0] * _BESIDE / 2
    with slicer.util.NodeModify(view):
        view.SetXYZOrigin(0, 0, 0)
        view.SetFieldOfView(*(millimetres * pixels).tolist(), view.GetFieldOfView()[2])
        view.JumpSliceByCentering(*(axes @ centre).tolist())


def _frame_camera(node: slicer.vtkMRMLCameraNode, points: np.ndarray) -> None:
    camera, centre = node.GetCamera(), (points.min(axis=0) + points.max(axis=0)) / 2
    radius = max(_ROOM * float(np.linalg.norm(points - centre, axis=1).max()), 1.0)
    away = -np.array(camera.GetDirectionOfProjection())
    away = _OBLIQUE / np.linalg.norm(_OBLIQUE) if np.allclose(away, (0, 1, 0), atol=1e-3) else away
    with slicer.util.NodeModify(node):
        camera.SetFocalPoint(*centre)
        camera.SetPosition(*(centre + away * radius / np.sin(np.radians(camera.GetViewAngle() / 2))))
        camera.SetParallelScale(radius)
    node.ResetClippingRange()
