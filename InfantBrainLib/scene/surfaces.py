"""Surfaces of regions, with the value of a volume at each of their points."""

from collections.abc import Generator, Mapping

import numpy as np
import slicer
import vtk
from vtk.util.numpy_support import numpy_to_vtk, vtk_to_numpy

from infantbrain.domain.tissues import GM, WM
from InfantBrainLib.scene.display import show_surface_like
from InfantBrainLib.scene.folder import Folder

SURFACES = {"white_surface": "white surface", "pial_surface": "pial surface"}

_SMOOTHING_ITERATIONS, _PASS_BAND = 15, 0.05


def cortical_surfaces(
    labels: np.ndarray, volume: slicer.vtkMRMLScalarVolumeNode, name: str, known: np.ndarray
) -> Generator[None, None, dict[str, slicer.vtkMRMLModelNode]]:
    """The white and pial surfaces of tissue `labels`, by their roles. The rest is as for `surface_of`."""
    found, white = {}, labels == WM
    for role, inside in zip(SURFACES, (white, white | (labels == GM)), strict=True):
        if inside.any():
            found[role] = yield from surface_of(inside, volume, name, known)
    return found


def add_surfaces(
    folder: Folder, outputs: Mapping[str, slicer.vtkMRMLNode], like: slicer.vtkMRMLScalarVolumeNode
) -> dict[str, slicer.vtkMRMLModelNode]:
    """Put any surfaces among the `outputs` into the folder, hidden, with the colours of the volume `like`."""
    added = {role: folder.add(title, outputs[role]) for role, title in SURFACES.items() if role in outputs}
    for model in added.values():
        show_surface_like(model, like)
    return added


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
