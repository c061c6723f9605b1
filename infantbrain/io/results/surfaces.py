"""Surfaces and the maps on them, as GIFTI or as FreeSurfer's own files."""

import colorsys
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from nibabel import freesurfer, gifti

from infantbrain.geometry.mesh import Mesh

_TO_RAS = np.array([-1.0, -1.0, 1.0])
_STRUCTURES = {"L": "CortexLeft", "R": "CortexRight"}
# Workbench's GeometricType and AnatomicalStructureSecondary, by the last word of the name.
_KINDS = {
    "white": ("Anatomical", "GrayWhite"),
    "pial": ("Anatomical", "Pial"),
    "midthickness": ("Anatomical", "MidThickness"),
    "inflated": ("Inflated", "MidThickness"),
    "sphere": ("Spherical", "MidThickness"),
}


@dataclass(frozen=True, eq=False)
class OnHemisphere(ABC):
    side: str  # L or R
    name: str  # in BIDS, the entities after `hemi` and the suffix

    @abstractmethod
    def file_name(self, prefix: str) -> str:
        """`prefix` is the BIDS folder and entities of the scan, or empty."""

    @abstractmethod
    def write(self, path: Path) -> None: ...


@dataclass(frozen=True, eq=False)
class Surface(OnHemisphere):
    mesh: Mesh

    @property
    def array(self) -> np.ndarray:
        return (self.mesh.points * _TO_RAS).astype(np.float32)

    def file_name(self, prefix: str) -> str:
        return f"{prefix}hemi-{self.side}_{self.name}.surf.gii"

    def write(self, path: Path) -> None:
        kind, layer = _KINDS[self.name.rpartition("_")[2]]
        meta = {
            "AnatomicalStructurePrimary": _STRUCTURES[self.side],
            "AnatomicalStructureSecondary": layer,
            "GeometricType": kind,
        }
        space = "NIFTI_XFORM_UNKNOWN" if kind == "Spherical" else "NIFTI_XFORM_SCANNER_ANAT"
        points = gifti.GiftiDataArray(
            self.array,
            "pointset",
            coordsys=gifti.GiftiCoordSystem(space, space, np.eye(4)),
            meta=meta,
        )
        faces = gifti.GiftiDataArray(self.mesh.faces, "triangle", meta={"TopologicalType": "Closed"})
        _write_gifti(path, self.side, points, faces)


@dataclass(frozen=True, eq=False)
class VertexMap(OnHemisphere):
    values: np.ndarray

    @property
    def array(self) -> np.ndarray:
        return self.values.astype(np.float32)

    def file_name(self, prefix: str) -> str:
        return f"{prefix}hemi-{self.side}_{self.name}.shape.gii"

    def write(self, path: Path) -> None:
        array = gifti.GiftiDataArray(self.array, "shape", meta={"Name": self.name})
        _write_gifti(path, self.side, array)


@dataclass(frozen=True, eq=False)
class VertexLabels(OnHemisphere):
    codes: np.ndarray
    names: Mapping[int, str]  # without 0, which is no label

    @property
    def array(self) -> np.ndarray:
        return self.codes.astype(np.int32)

    def file_name(self, prefix: str) -> str:
        return f"{prefix}hemi-{self.side}_{self.name}.label.gii"

    def write(self, path: Path) -> None:
        table = gifti.GiftiLabelTable()
        for code, name in {0: "???", **self.names}.items():  # Workbench's name for no label
            table.labels.append(gifti.GiftiLabel(code, *colour_of(code), float(code > 0)))
            table.labels[-1].label = name
        array = gifti.GiftiDataArray(self.array, "label", meta={"Name": self.name})
        _write_gifti(path, self.side, array, table=table)


@dataclass(frozen=True, eq=False)
class ForFreeSurfer(OnHemisphere):
    """One of the others in FreeSurfer's format. `name` is its file's, after `lh.` or `rh.`."""

    content: Surface | VertexMap | VertexLabels
    white: Mesh
    centre: np.ndarray  # of the scan, which is the origin of FreeSurfer's coordinates

    def file_name(self, prefix: str) -> str:
        folder = "label" if isinstance(self.content, VertexLabels) else "surf"
        return f"freesurfer/{folder}/{self.side.lower()}h.{self.name}"

    def write(self, path: Path) -> None:
        content = self.content
        if isinstance(content, Surface):
            points = content.mesh.points - (0 if content.name.endswith("sphere") else self.centre)
            freesurfer.write_geometry(
                path, points * _TO_RAS, content.mesh.faces, "InfantBrain", self._volume()
            )
        elif isinstance(content, VertexMap):
            freesurfer.write_morph_data(path, content.array, len(self.white.faces))
        elif self.name.endswith(".annot"):
            codes = [0, *content.names]
            colours = np.array([[*np.rint(255 * np.array(colour_of(code))), 0] for code in codes], np.int32)
            names = ["unknown", *(name.rpartition("-")[2] for name in content.names.values())]
            freesurfer.write_annot(path, np.searchsorted(codes, content.codes), colours, names)
        else:
            chosen = np.flatnonzero(content.codes)
            rows = np.column_stack([chosen, (self.white.points[chosen] - self.centre) * _TO_RAS])
            header = f"#!ascii label, from InfantBrain vox2ras=TkReg\n{len(chosen)}"
            np.savetxt(path, rows, "%d %.3f %.3f %.3f 0", header=header, comments="")

    def _volume(self) -> dict[str, object]:
        """The scan as `mri_convert` would conform it, whose coordinates are these surfaces'."""
        return {
            "head": np.array([2, 0, 20]),
            "valid": "1  # volume info valid",
            "filename": "conformed",
            "volume": [256] * 3,
            "voxelsize": [1.0] * 3,
            **dict(zip(("xras", "yras", "zras"), ([-1, 0, 0], [0, 0, -1], [0, 1, 0]), strict=True)),
            "cras": self.centre * _TO_RAS,
        }


def colour_of(code: int) -> tuple[float, float, float]:
    """A parcel's colour, which is the same on both sides and unlike those of the next numbers."""
    number = code % 1000
    if not code:
        return 0.6, 0.6, 0.6
    return colorsys.hsv_to_rgb(number * 0.618 % 1, (0.45, 0.8)[number % 2], (0.95, 0.8, 0.65)[number % 3])


def _write_gifti(
    path: Path, side: str, *arrays: gifti.GiftiDataArray, table: gifti.GiftiLabelTable | None = None
) -> None:
    for array in arrays:
        if array.intent != arrays[0].intent or len(arrays) == 1:
            array.coordsys = None  # only points may have one
    meta = gifti.GiftiMetaData(AnatomicalStructurePrimary=_STRUCTURES[side])
    path.write_bytes(gifti.GiftiImage(meta=meta, labeltable=table, darrays=arrays).to_xml())
