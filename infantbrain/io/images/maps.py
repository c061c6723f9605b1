"""Whatever `apply` carries: a scan, labels or a map of real values, in one volume or in several."""

import os
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import SimpleITK as sitk

from infantbrain.errors import InputError
from infantbrain.geometry.grid import Volume
from infantbrain.geometry.transforms import Affine
from infantbrain.io.images.directions import directions_in, may_be_directions
from infantbrain.io.images.header import Header
from infantbrain.io.images.reading import ImageSource, Series, describe, read_header, read_squared

_LISTS = ("list", "time")  # the kinds of NRRD axis that count volumes
_DIRECTIONS = re.compile(r"vector|matrix|tensor|normal|gradient|quaternion|fnirt")
_REMEDY = (
    "They would have to be turned with the head, which this command does not do. Carry a scalar map such as "
    "FA, or use a program that reorients them, such as FSL's vecreg or MRtrix's mrtransform."
)


@dataclass(frozen=True, eq=False)
class Map:
    volume: Volume  # a `Series` if there are several
    warnings: list[str]
    to_sform: Affine  # from where we place a voxel to where SPM and NiftyReg do


def read_map(source: ImageSource) -> Map:
    header, name = read_header(source, "image"), describe(source, "image")
    volumes = int(np.prod(header.size[3:]))
    if volumes * header.components > 1 and header.intent.kind not in _LISTS:
        if _DIRECTIONS.search(header.intent.kind):
            raise InputError(f"Cannot use {name}: it holds vectors or tensors. {_REMEDY}")
        if header.components > 1:
            raise InputError(
                f"Cannot use {name}: it holds several values in each voxel, as vectors, tensors and colours "
                "do. If they are separate images, save them as the volumes of a 4D file."
            )
    if sum(count > 1 for count in (*header.size[3:], header.components)) > 1:
        raise InputError(f"Cannot use {name}: it has more than four dimensions. Split it into 4D images.")
    stack, warnings = read_squared(header, name)
    if len(stack.values) == 1:
        return Map(Volume(stack.values[0], stack.grid), warnings, _to_sform(header))
    if found := directions_in(stack.values):
        raise InputError(f"Cannot use {name}: its {len(stack.values)} volumes are {found}. {_REMEDY}")
    if may_be_directions(stack.values):
        warnings.append(
            f"T{name[1:]}: its {len(stack.values)} volumes were carried as separate images. If they are "
            "the components of vectors or tensors, the result is wrong, since they were not reoriented."
        )
    if _has_gradients(source):
        warnings.append(f"T{name[1:]}: the gradient directions in its .bvec file were not turned with it.")
    return Map(Series(stack.values, stack.grid, header.interval), warnings, _to_sform(header))


def read_reference(source: ImageSource) -> Map:
    """Read the image that gives a result its grid. Of several volumes, only the first is kept."""
    header = read_header(source, "reference image")
    stack, warnings = read_squared(header, describe(source, "reference image"))
    return Map(Volume(stack.values[0].copy(), stack.grid), warnings, _to_sform(header))


def _to_sform(header: Header) -> Affine:
    return Affine() if header.sform is None else Affine(header.sform @ np.linalg.inv(header.to_world))


def _has_gradients(source: ImageSource) -> bool:
    if isinstance(source, sitk.Image):
        return False
    return Path(re.sub(r"\.nii(\.gz)?$", "", os.fspath(source), flags=re.IGNORECASE) + ".bvec").exists()
