"""Images from NIfTI, Analyze, MGH, DICOM and whatever else SimpleITK reads, and to SimpleITK."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeAlias

import numpy as np
import SimpleITK as sitk

from infantbrain.errors import InputError
from infantbrain.geometry.grid import Grid, Volume
from infantbrain.io.images import itk_images, mgh, nifti
from infantbrain.io.images.header import REMEDY, Header
from infantbrain.io.images.shear import square_grid, squared
from infantbrain.io.images.stored_values import values_of
from infantbrain.io.integrity import check_file
from infantbrain.io.labels.segments import as_one_layer
from infantbrain.io.limits import check_voxels

ImageSource: TypeAlias = str | os.PathLike[str] | sitk.Image
IMAGE_SUFFIXES = (".nii.gz", ".nii", ".nrrd", ".mha")  # those that are written too

_DETACHED_VOXELS = {".mhd": (".raw", ".zraw"), ".nhdr": (".raw", ".raw.gz")}
_FLATTEST = 0.1  # the volume that three unit axes must span
_SPACINGS = (1e-6, 1e6)  # mm


@dataclass(frozen=True, eq=False)
class Series(Volume):
    """A 4D image: its leading axis counts volumes, not the components of a vector."""

    interval: float = 1.0  # seconds


def describe(source: ImageSource, role: str) -> str:
    """How messages name an input."""
    return f"the {role}" if isinstance(source, sitk.Image) else f"the {role} {os.fspath(source)}"


def read_image(source: ImageSource, role: str = "image") -> tuple[Volume, list[str]]:
    """A 3D scalar image in its own type, with zeros for NaN and infinity, and what is odd in its header."""
    header, _ = _scalar_header(source, role)
    stack, warnings = read_squared(header, describe(source, role))
    return Volume(stack.values[0], stack.grid), warnings


def read_volume(source: ImageSource, role: str = "image") -> Volume:
    """`read_image` without the warnings."""
    return read_image(source, role)[0]


def check_image(source: ImageSource, role: str = "image") -> None:
    """Raise whatever `read_image` would that can be told without reading the voxels."""
    _scalar_header(source, role)


def read_grid(source: ImageSource, role: str = "image") -> Grid:
    """An image's grid as its header gives it, without reading the voxels."""
    return _scalar_header(source, role)[1]


def read_channels(path: Path, name: str = "") -> Volume:
    """A vector image, with its components as the leading axis."""
    name = name or str(path)
    return read_stack(_file_header(path, name), name)[0]


def read_header(source: ImageSource, role: str) -> Header:
    if not isinstance(source, str | os.PathLike | sitk.Image):
        raise InputError(f"The {role} is a {type(source).__name__}: give a path or a SimpleITK image.")
    if isinstance(source, sitk.Image):
        return itk_images.header_of(source)
    return _file_header(source, describe(source, role))


def read_stack(header: Header, name: str) -> tuple[Volume, list[str]]:
    """All volumes and components along one leading axis, on the header's own grid, and the doubts."""
    grid = _grid(replace(header, size=header.size[:3]), name)
    # A field of vectors counts as one image.
    check_voxels((*header.size, *[-(-header.components // 3)] * (header.components > 3)), name)
    with _reading(name):
        values, doubts = values_of(header, (-1, *grid.shape))
    return Volume(values, grid), [*header.doubts, *doubts]


def read_squared(header: Header, name: str) -> tuple[Volume, list[str]]:
    """`read_stack` with zeros for NaN and infinity, axes at right angles, and the doubts as warnings."""
    square = square_grid(_grid(replace(header, size=header.size[:3]), name))
    check_voxels((*square.size.tolist(), *header.size[3:]), name)
    stack, doubts = read_stack(header, name)
    with _reading(name):
        if stack.values.dtype.kind == "f":
            for plane in stack.values.reshape(-1, *stack.grid.shape[1:]):
                plane[~np.isfinite(plane)] = 0
        stack, more = squared(stack)
    return stack, [f"T{name[1:]}: {doubt}" for doubt in (*doubts, *more)]


def files_of(path: Path) -> list[Path]:
    """The file and, in formats that keep the header apart from the voxels, its possible other half."""
    others = [nifti.partner_of(path), *map(path.with_suffix, _DETACHED_VOXELS.get(path.suffix.lower(), ()))]
    return [path, *filter(None, others)]


def to_image(volume: Volume) -> sitk.Image:
    """A leading axis of the values becomes the components of a vector image, or the volumes of a `Series`."""
    if isinstance(volume, Series):
        return sitk.JoinSeries(
            [to_image(Volume(each, volume.grid)) for each in volume.values], 0.0, volume.interval
        )
    values = volume.values.astype(np.uint8) if volume.values.dtype == bool else volume.values
    vector = values.ndim == 4
    image = sitk.GetImageFromArray(np.moveaxis(values, 0, -1) if vector else values, isVector=vector)
    image.SetSpacing(volume.grid.spacing.tolist())
    image.SetOrigin(volume.grid.origin.tolist())
    image.SetDirection(volume.grid.direction.ravel().tolist())
    return image


def grid_of(image: sitk.Image) -> Grid:
    return Grid.of(image.GetSize(), image.GetSpacing(), image.GetOrigin(), image.GetDirection())


def _scalar_header(source: ImageSource, role: str) -> tuple[Header, Grid]:
    header, name = read_header(source, role), describe(source, role)
    header = as_one_layer(header, source, name)
    if header.components != 1:
        raise InputError(f"Cannot use {name}: it holds several values in each voxel. Give a scalar image.")
    grid = _grid(header, name)
    check_voxels(square_grid(grid).size.tolist(), name)
    return header, grid


def _file_header(source: str | os.PathLike[str], name: str) -> Header:
    path = Path(source)
    with _reading(name):
        folder = os.path.isdir(source)  # noqa: PTH112 (Path raises on long text, and takes "" for this folder)
        if not folder:
            check_file(path, name)
            for reader in (nifti, mgh):
                if path.name.lower().endswith(reader.SUFFIXES):
                    return reader.read_header(path, name)
        from infantbrain.io.images import dicom, dicom_files  # slow to load

        if folder:
            return dicom.read_series(path, name)
        return (
            dicom.read_file(path, name) if dicom_files.is_dicom(path) else itk_images.read_header(path, name)
        )


def _grid(header: Header, name: str) -> Grid:
    size = header.size
    if len(size) < 3 or min(size[:3]) < 2 or any(n != 1 for n in size[3:]):
        raise InputError(f"Cannot use {name}: its size is {size}, which is not one 3D volume. {REMEDY}")
    check_voxels(size[:3], name)
    grid = Grid(size[2::-1], header.to_world)
    if not (
        np.abs(grid.to_world).max() < _SPACINGS[1]
        and grid.spacing.min() > _SPACINGS[0]
        and abs(np.linalg.det(grid.direction)) > _FLATTEST
    ):
        raise InputError(
            f"Cannot use {name}: its header gives no possible voxel size and orientation. "
            "Convert it again from DICOM."
        )
    return grid


@contextmanager
def _reading(name: str) -> Iterator[None]:
    try:
        yield
    except MemoryError as error:
        raise InputError(
            f"Cannot read {name}: there is not enough memory. Close other programs, or crop it to the head."
        ) from error
    except OSError as error:
        raise InputError(
            f"Cannot read {name}: {error.strerror}. Check the path and its permissions."
        ) from error
