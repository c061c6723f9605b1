"""The surface of a region, with the value of a volume at each of its points."""

from collections.abc import Generator

import numpy as np
import slicer
import vtk
from vtk.util.numpy_support import numpy_to_vtk

DISTANCE = "Distance"  # the name of the point array

_SMOOTHING_ITERATIONS, _PASS_BAND = 15, 0.05


def distance_surface(
    inside: np.ndarray, distance: slicer.vtkMRMLScalarVolumeNode
) -> Generator[None, None, slicer.vtkMRMLModelNode]:
    """`inside` is a mask on the grid of `distance`. It yields between its steps, which are slow."""
    contour = vtk.vtkFlyingEdges3D()
    contour.SetValue(0, 0.5)
    contour.ComputeNormalsOff()
    contour.ComputeScalarsOff()
    surface = _filtered(contour, _image(np.pad(inside, 1).astype(np.uint8)))  # the margin closes it
    yield

    # The points now lie on the faces between voxels, to which distances are measured. Smoothing moves them.
    probe = vtk.vtkProbeFilter()
    probe.SetSourceData(_image(np.pad(slicer.util.arrayFromVolume(distance), 1, mode="edge")))
    values = _filtered(probe, surface).GetPointData().GetScalars()
    values.SetName(DISTANCE)
    surface.GetPointData().SetScalars(values)
    yield

    smoother = vtk.vtkWindowedSincPolyDataFilter()
    smoother.SetNumberOfIterations(_SMOOTHING_ITERATIONS)
    smoother.SetPassBand(_PASS_BAND)
    smoother.NormalizeCoordinatesOn()
    surface = _filtered(smoother, surface)
    yield

    matrix, ijk_to_ras, mover = vtk.vtkMatrix4x4(), vtk.vtkTransform(), vtk.vtkTransformPolyDataFilter()
    distance.GetIJKToRASMatrix(matrix)
    ijk_to_ras.SetMatrix(matrix)
    mover.SetTransform(ijk_to_ras)
    normals = vtk.vtkPolyDataNormals()
    normals.SplittingOff()
    normals.ConsistencyOff()
    node = slicer.vtkMRMLModelNode()
    node.SetAndObservePolyData(_filtered(normals, _filtered(mover, surface)))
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
