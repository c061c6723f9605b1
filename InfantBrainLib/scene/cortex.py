"""The core's cortical surfaces as models: both hemispheres in each, with every map as a point array."""

import base64
import zlib
from collections.abc import Generator, Mapping
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import slicer
import vtk
from vtk.util.numpy_support import numpy_to_vtk, numpy_to_vtkIdTypeArray

from infantbrain.domain.parcels import LEFT, PARCELS
from InfantBrainLib.scene import display
from InfantBrainLib.scene.folder import Folder
from InfantBrainLib.scene.outputs import unreadable
from InfantBrainLib.scene.segments import coloured
from InfantBrainLib.scene.surfaces import with_normals

SURFACES = {
    "white_surface": "white surface",
    "pial_surface": "pial surface",
    "inflated_surface": "inflated surface",
}

# The point arrays, by the core's roles.
_ARRAYS = {
    "thickness": "Thickness",
    "area": "Area",
    "curvature": "Curvature",
    "sulcal_depth": "Sulcal depth",
    "parcels": "Parcel",
    "expansion": "Expansion",
    "thickness_change": "Thickness change",
    "onset": "Onset",
    "white_distance": "Distance",
}
# Each array's legend, and its colours if they are not those of a signed value.
_SCALES = {
    "Thickness": ("Thickness (mm)", display.PLASMA),
    "Area": ("Area (mm²)", display.VIRIDIS),
    "Curvature": ("Curvature (per mm)", None),
    "Sulcal depth": ("Sulcal depth (mm)", None),
    "Growth": ("Volume ratio", display.VIRIDIS),
    "Expansion": ("Area ratio", display.VIRIDIS),
    "Thickness change": ("Change in thickness (mm)", None),
    "Onset": ("Onset (months)", display.VIRIDIS),
    "Distance": ("Distance (mm)", None),
}
_GAP_MM = 2.0
_INFLATED = "InfantBrain.Inflated"
_TYPES = {"NIFTI_TYPE_FLOAT32": "f4", "NIFTI_TYPE_INT32": "i4"}


def read_gifti(path: Path) -> list[np.ndarray]:
    """The arrays of a file that the core wrote. Slicer has no reader of its own."""
    try:
        return [
            np.frombuffer(
                zlib.decompress(base64.b64decode(array.findtext("Data", ""))),
                ("<" if array.get("Endian") == "LittleEndian" else ">") + _TYPES[array.attrib["DataType"]],
            ).reshape([int(array.attrib[f"Dim{n}"]) for n in range(int(array.attrib["Dimensionality"]))])
            for array in ElementTree.parse(path).iter("DataArray")
        ]
    except (OSError, ValueError, KeyError, zlib.error, ElementTree.ParseError) as error:
        raise unreadable(path) from error


READERS = {f"{role}_[LR]": read_gifti for role in ("white", "pial", "inflated", *_ARRAYS)}


def cortical_models(
    outputs: Mapping[str, Any], active: str, sampled: slicer.vtkMRMLScalarVolumeNode | None = None
) -> Generator[None, None, dict[str, slicer.vtkMRMLModelNode]]:
    """By role, from what the `READERS` read. There are none if the run made no surfaces.

    The array named `active` colours them. It may be `sampled` from a volume, halfway through the cortex.
    """
    if not (sides := [side for side in "LR" if f"white_{side}" in outputs]):
        return {}

    def joined(role: str) -> np.ndarray:
        sizes = {side: len(outputs[f"white_{side}"][0]) for side in sides}
        return np.concatenate(
            [outputs.get(f"{role}_{side}", [np.full(n, np.nan)])[0] for side, n in sizes.items()]
        )

    arrays = {
        name: joined(role)
        for role, name in _ARRAYS.items()
        if any(f"{role}_{side}" in outputs for side in sides)
    }
    if sampled is not None:
        arrays[active] = _values_at((joined("white") + joined("pial")) / 2, sampled)
    if "Parcel" in arrays:
        arrays["Parcel"] = arrays["Parcel"] % LEFT
        arrays = {name: np.where(arrays["Parcel"] > 0, values, np.nan) for name, values in arrays.items()}
    firsts = 0, len(outputs[f"white_{sides[0]}"][0])
    faces = np.concatenate(
        [outputs[f"white_{side}"][1] + first for side, first in zip(sides, firsts, strict=False)]
    )
    models = {}
    for role in SURFACES:
        yield
        points = joined(role.removesuffix("_surface"))
        if role == "inflated_surface":
            points = _side_by_side(
                np.split(points, firsts[1 : len(sides)]), np.split(joined("white"), firsts[1 : len(sides)])
            )
        models[role] = _model(points, faces, arrays, active)
    models["inflated_surface"].SetAttribute(_INFLATED, "true")
    return models


def add_surfaces(
    folder: Folder, outputs: Mapping[str, slicer.vtkMRMLNode], like: slicer.vtkMRMLScalarVolumeNode
) -> Generator[None, None, dict[str, slicer.vtkMRMLModelNode]]:
    """Put any surfaces among the `outputs` into the folder, hidden, with the colours of the volume `like`."""
    added = {role: outputs[role] for role in SURFACES if role in outputs}
    for role, model in added.items():
        yield
        display.show_surface_like(folder.add(SURFACES[role], model), like)
        outline(model, True)
    return added


def outline(model: slicer.vtkMRMLModelNode, wanted: bool) -> None:
    """On the slices. An inflated surface does not lie on the scan, and never is."""
    model.GetDisplayNode().SetVisibility2D(wanted and not model.GetAttribute(_INFLATED))


def maps_on(model: slicer.vtkMRMLNode | None) -> list[str]:
    """The names of the point arrays that it can be coloured by. The one that it came with is first."""
    if model is None or not model.IsA("vtkMRMLModelNode") or model.GetPolyData() is None:
        return []
    data = model.GetPolyData().GetPointData()
    names = [name for name in (*_SCALES, "Parcel") if data.HasArray(name)]
    return sorted(names, key=lambda name: name != model.GetAttribute("InfantBrain.Map"))


def has_scale(model: slicer.vtkMRMLModelNode) -> bool:
    """Whether a legend would say anything. The parcels' numbers are only names."""
    return model.GetDisplayNode().GetActiveScalarName() != "Parcel"


def colour_by(model: slicer.vtkMRMLModelNode, name: str) -> None:
    """One of `maps_on(model)`. The scale holds nearly all of its values."""
    if name == model.GetDisplayNode().GetActiveScalarName():
        return
    if name == "Parcel":
        parcels = {
            code % LEFT: colour for code, (_, colour) in coloured(PARCELS).items() if code // LEFT == 1
        }
        stops = np.array([[number - 0.4, number + 0.4] for number in parcels]).ravel()
        display.recolour_surface(
            model, name, "Parcel", stops, [each for each in parcels.values() for _ in "ab"]
        )
        return
    (title, colours), values = _SCALES[name], slicer.util.arrayFromModelPointData(model, name)
    low, high = np.nanpercentile(values, [1, 99]) if np.isfinite(values).any() else (0.0, 1.0)
    if colours is None:
        colours, low, high = display.BLUE_WHITE_RED, -max(-low, high), max(-low, high)
    display.recolour_surface(
        model, name, title, np.linspace(low, max(high, low + 0.01), len(colours)), colours
    )


def _side_by_side(inflated: list[np.ndarray], white: list[np.ndarray]) -> np.ndarray:
    """Inflated hemispheres are larger than the brain, and overlap. These have its length, and do not."""
    placed = []
    for big, real in zip(inflated, white, strict=True):
        big, middle = big - big.mean(axis=0), real.mean(axis=0)
        lengths = [np.linalg.norm(each, axis=1).max() for each in (real - middle, big)]
        placed.append(middle + big * np.float32(lengths[0] / lengths[1]))
    if len(placed) == 2:
        across = placed[1].mean(axis=0) - placed[0].mean(axis=0)
        across /= np.linalg.norm(across)
        overlap = max((placed[0] @ across).max() - (placed[1] @ across).min() + _GAP_MM, 0)
        placed = [placed[0] - across * overlap / 2, placed[1] + across * overlap / 2]
    return np.concatenate(placed)


def _values_at(points: np.ndarray, volume: slicer.vtkMRMLScalarVolumeNode) -> np.ndarray:
    matrix, voxels = vtk.vtkMatrix4x4(), slicer.util.arrayFromVolume(volume)
    volume.GetRASToIJKMatrix(matrix)
    to_ijk = slicer.util.arrayFromVTKMatrix(matrix)
    indices = np.rint(points @ to_ijk[:3, :3].T + to_ijk[:3, 3]).astype(int)[:, ::-1]
    return voxels[tuple(np.clip(indices, 0, np.array(voxels.shape) - 1).T)]


def _model(
    points: np.ndarray, faces: np.ndarray, arrays: Mapping[str, np.ndarray], active: str
) -> slicer.vtkMRMLModelNode:
    surface, corners, cells = vtk.vtkPolyData(), vtk.vtkPoints(), vtk.vtkCellArray()
    corners.SetData(numpy_to_vtk(points, deep=True))
    cells.SetData(3, numpy_to_vtkIdTypeArray(faces.astype(np.int64).ravel(), deep=True))
    surface.SetPoints(corners)
    surface.SetPolys(cells)
    for name, values in arrays.items():
        array = numpy_to_vtk(values.astype(np.float32), deep=True)
        array.SetName(name)
        surface.GetPointData().AddArray(array)
    surface.GetPointData().SetActiveScalars(active)
    model = with_normals(surface)
    model.SetAttribute("InfantBrain.Map", active)
    return model
