"""Images of vectors as transforms. Each tool means something else by them, and few say so."""

import os
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from infantbrain.errors import InputError
from infantbrain.geometry.grid import Grid, Volume
from infantbrain.geometry.resample import sample
from infantbrain.geometry.transforms import Affine, DenseField, Transform
from infantbrain.io.images.header import Header
from infantbrain.io.images.reading import IMAGE_SUFFIXES, describe, read_header, read_stack
from infantbrain.io.transforms.formats import check_finite, not_a_transform

FIELD_SUFFIXES = (*IMAGE_SUFFIXES, ".hdr", ".img", ".nhdr", ".mhd")

_NIFTYREG = "NREG_TRANS"
_NIFTYREG_POSITIONS, _NIFTYREG_DISPLACEMENTS = 0, 1  # the others are splines and velocities
_NOWHERE = 1e9  # mm
_NO_VOLUMES = np.empty(0)
_FROM_FSL = (
    "use applywarp, or write a relative field with convertwarp --relout and convert that with "
    "wb_command -convert-warpfield -from-fnirt ... -to-itk."
)


@dataclass(frozen=True, eq=False)
class SformField(Transform):
    """A field of SPM or NiftyReg, which place images by their sform. Where undefined, it leads nowhere."""

    field: DenseField
    defined: Volume

    def advance(self, points: np.ndarray, volumes: np.ndarray = _NO_VOLUMES) -> None:
        lost = sample(self.defined, points) < 0.999
        self.field.advance(points, volumes)
        points[lost] = _NOWHERE

    def inverse(self) -> Transform:
        raise InputError("Cannot invert a field of SPM or NiftyReg. Have that program write its inverse.")


def read_field(source: str | os.PathLike[str]) -> Transform:
    header, name = read_header(source, "transform"), describe(source, "transform")
    _refuse_foreign(header, name)
    field, _ = read_stack(header, name)
    vectors, intent = field.values.astype(np.float32, copy=False), header.intent
    placed = field.grid if header.sform is None else Grid(field.grid.shape, header.sform)
    slope = _slope(vectors, placed)
    if intent.name == _NIFTYREG:
        return _of_ras(vectors, placed, slope, intent.parameter == _NIFTYREG_POSITIONS, "NiftyReg's", name)
    positions = slope is not None and _are_positions(slope)
    # Other tools' displacements may be called deformations too, or have a name that starts with y_.
    hinted = re.match(r"i?y_", Path(source).name) or re.match(r"(Inverse )?Deformation", intent.description)
    if intent.name == "Mapping" or (positions and hinted and header.sform is not None):
        return _of_ras(vectors, placed, slope, True, "SPM's", name)
    if positions:
        raise InputError(
            f"Cannot use {name}: it holds positions rather than displacements, as the fields of SPM and "
            "NiftyReg do, but does not say whose. If they are RAS millimetres as in SPM, give it as NIfTI "
            "with a name that starts with y_. If they are ITK's displacements after all, save them as an "
            ".h5 transform."
        )
    check_finite(vectors, name)
    if intent.kind == "displacement vector":  # the one kind that ITK takes to be in RAS
        vectors[:2] *= -1
    return DenseField.through(vectors, field.grid)


def _refuse_foreign(header: Header, name: str) -> None:
    intent, volumes = header.intent, int(np.prod(header.size[3:]))
    if intent.kind.startswith(("fnirt", "topup")):
        raise InputError(
            f"Cannot use {name}: it is FSL's ({intent.kind.strip()}), whose coordinates are not in the "
            f"file. Either {_FROM_FSL}"
        )
    if intent.name == _NIFTYREG and intent.parameter not in (_NIFTYREG_POSITIONS, _NIFTYREG_DISPLACEMENTS):
        raise InputError(
            f"Cannot use {name}: it holds NiftyReg's control points or velocities. "
            "Give the field that reg_transform -def makes of it."
        )
    if (volumes, header.components) == (3, 1):
        raise InputError(
            f"Cannot use {name}: it has three volumes, as the fields of FSL's FNIRT, MRtrix and FreeSurfer "
            "do, and each means them differently. Use the program that made it, or convert it to ITK's "
            f"form. For FSL, {_FROM_FSL}"
        )
    if (volumes, header.components) != (1, 3):
        raise not_a_transform(name)
    if re.match(r"Flow Field|Velocity", intent.description, re.IGNORECASE) or intent.name == "Velocity":
        raise InputError(
            f"Cannot use {name}: it holds velocities, as SPM's DARTEL and Shoot write. "
            "Have SPM's Deformations utility write it as a y_ file."
        )


def _slope(vectors: np.ndarray, grid: Grid) -> np.ndarray | None:
    """How the vectors change with their place, on the whole. Blank ones do not count."""
    flat = np.flatnonzero(np.isfinite(vectors).all(axis=0) & vectors.any(axis=0))
    flat = flat[np.random.default_rng(0).integers(len(flat), size=20_000)] if len(flat) > 20_000 else flat
    points = grid.points_of(flat)
    if len(flat) < 8 or np.linalg.matrix_rank(points - points[0], rtol=1e-6) < 3:
        return None
    return Affine.fitted(points, vectors.reshape(3, -1)[:, flat].T.astype(float)).linear


def _are_positions(slope: np.ndarray) -> bool:
    """Whether the vectors give a likelier map between two heads as positions than as displacements."""
    as_positions, as_displacements = (
        np.linalg.svd(each, compute_uv=False) for each in (slope, np.eye(3) + slope)
    )
    distortion = as_positions[0] / max(as_positions[2], 1e-9)
    if as_positions[2] < 0.3 or distortion > 2.5:
        return False
    return bool(
        np.linalg.det(np.eye(3) + slope) <= 0
        or as_displacements[0] > 1.5 * distortion * as_displacements[2]
        or (as_displacements[2] > 1.7 and as_positions[2] < 1.35)
    )


def _of_ras(
    vectors: np.ndarray, grid: Grid, slope: np.ndarray | None, positions: bool, whose: str, name: str
) -> SformField:
    if positions and (slope is None or np.linalg.svd(slope, compute_uv=False)[2] < 0.2):
        raise InputError(
            f"Cannot use {name}: its header calls it one of {whose} fields of positions, but its values are "
            "not positions. Write it again with that program."
        )
    defined = np.isfinite(vectors).all(axis=0)
    vectors[:2] *= -1
    if positions:
        for z in range(grid.shape[0]):
            plane = np.arange(defined[z].size) + z * defined[z].size
            vectors[:, z] -= grid.points_of(plane).T.reshape(3, *grid.shape[1:])
    vectors[:, ~defined] = 0
    return SformField(DenseField.through(vectors, grid), Volume(defined.astype(np.float32), grid))
