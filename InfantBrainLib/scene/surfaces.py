"""The surface of a mask, for tissues that have no cortical surfaces, with a volume's value at each point."""

from collections.abc import Generator

import numpy as np
import slicer
import vtk
from vtk.util.numpy_support import numpy_to_vtk, vtk_to_numpy

_SMOOTHING_ITERATIONS, _PASS_BAND = 15, 0.05


def surface_of(
    inside: np.ndarray, volume: slicer.vtkMRMLScalarVolumeNode, name: str, known: np.ndarray | None = None
) -> Generator[None, None, slicer.vtkMRMLModelNode]:
    """The surface of the mask `inside`, with a point array `name`. It yields between its slow steps.

    The masks are on the grid of `volume`. A point that touches no `known` voxel gets NaN.
    """
    contour = vtk.vtkFlyingEdges3D()
    contour.SetValue(0, 0.5)
    contour.ComputeNormalsOff()
    contour.ComputeScalarsOff()
    surface = _filtered(contour, _image(np.pad(inside, 1).astype(np.uint8)))  # the margin closes it
    yield

    # Until it is smoothed, each point lies on the face between two voxels, and takes their mean.
    voxels, places = slicer.util.arrayFromVolume(volume), vtk_to_numpy(surface.GetPoints().GetData())[:, ::-1]
    sides = [
        tuple(np.clip(side(places).astype(int), 0, np.array(voxels.shape) - 1).T)
        for side in (np.floor, np.ceil)
    ]
    weights = np.array([np.ones(len(places), bool) if known is None else known[side] for side in sides])
    with np.errstate(invalid="ignore"):
        means = (np.array([voxels[side] for side in sides]) * weights).sum(axis=0) / weights.sum(axis=0)
    values = numpy_to_vtk(means.astype(np.float32), deep=True)
    values.SetName(name)
    surface.GetPointData().SetScalars(values)
    yield

    smoother = vtk.vtkWindowedSincPolyDataFilter()
    smoother.SetNumberOfIterations(_SMOOTHING_ITERATIONS)
    smoother.SetPassBand(_PASS_BAND)
    smoother.NormalizeCoordinatesOn()
    surface = _filtered(smoother, surface)
    yield

    matrix, ijk_to_ras, mover = vtk.vtkMatrix4x4(), vtk.vtkTransform(), vtk.vtkTransformPolyDataFilter()
    volume.GetIJKToRASMatrix(matrix)
    ijk_to_ras.SetMatrix(matrix)
    mover.SetTransform(ijk_to_ras)
    return with_normals(_filtered(mover, surface))


def with_normals(surface: vtk.vtkPolyData) -> slicer.vtkMRMLModelNode:
    normals = vtk.vtkPolyDataNormals()
    normals.SplittingOff()
    normals.ConsistencyOff()
    node = slicer.vtkMRMLModelNode()
    node.SetAndObservePolyData(_filtered(normals, surface))
    return node


def _image(padded: np.ndarray) -> vtk.vtkImageData:
    """Its coordinates are the voxel indices from before the margin was added."""
    image = vtk.vtkImageData()
    image.SetDimensions(padded.shape[::-1])
    image.SetOrigin(-1, -1, -1)
    image.GetPointData().SetScalars(numpy_to_vtk(padded.ravel()))
    return image


def _filtered(algorithm: vtk.vtkAlgorithm, data: vtk.vtkDataSet) -> vtk.vtkPolyData:
    algorithm.SetInputData(data)
    algorithm.Update()
    output = vtk.vtkPolyData()
    output.ShallowCopy(algorithm.GetOutput())
    return output
