"""Our transforms to and from ITK's, and their files."""

import os
import re
from pathlib import Path
from typing import TypeAlias

import numpy as np
import SimpleITK as sitk

from infantbrain.errors import InputError
from infantbrain.geometry.grid import Grid, Volume
from infantbrain.geometry.transforms import Affine, BSpline, Chain, Deformation, DenseField, Transform
from infantbrain.io.faults import OUT_OF_MEMORY, is_out_of_memory
from infantbrain.io.images.reading import grid_of, to_image
from infantbrain.io.integrity import check_file, itk_messages_hidden, itk_path
from infantbrain.io.transforms.fields import FIELD_SUFFIXES, read_field
from infantbrain.io.transforms.formats import check_finite, check_transform_file, not_a_transform

TransformSource: TypeAlias = str | os.PathLike[str] | sitk.Transform


def to_itk(transform: Transform) -> sitk.Transform:
    if isinstance(transform, Affine):
        return sitk.AffineTransform(transform.linear.ravel().tolist(), transform.matrix[:3, 3].tolist())
    if isinstance(transform, Deformation):
        vectors = transform.vectors.astype(np.float64)
        if transform.cubic:
            return sitk.BSplineTransform([to_image(Volume(axis, transform.grid)) for axis in vectors], 3)
        return sitk.DisplacementFieldTransform(to_image(Volume(vectors, transform.grid)))
    # ITK applies the last transform of a composite first.
    return sitk.CompositeTransform([to_itk(step) for step in reversed(transform.steps)])


def read_transform(source: TransformSource) -> Transform:
    """An ITK transform or its file, or a field of ITK, SPM or NiftyReg. As in ANTs, `[FILE,1]` inverts."""
    if isinstance(source, sitk.Transform):
        return _from_itk(source, "the transform")
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"The transform is a {type(source).__name__}: give a path or a SimpleITK transform.")
    bracketed = re.fullmatch(r"\[\s*(.+?)\s*,\s*([01])\s*\]", os.fspath(source))
    if bracketed is None or os.path.lexists(source):
        return _read_file(source)
    transform = _read_file(bracketed[1])
    if bracketed[2] == "0":
        return transform
    if not all(isinstance(step, Affine) and abs(step.volume_ratio) > 1e-9 for step in transform.steps):
        raise InputError(
            f"Cannot invert the transform {bracketed[1]}: it is not an invertible affine one. "
            "Give the file of its inverse, such as inverse_transform.h5 or 1InverseWarp.nii.gz."
        )
    return transform.inverse()


def _read_file(source: str | os.PathLike[str]) -> Transform:
    path, name = Path(source), f"the transform {os.fspath(source)}"
    check_file(path, name)
    try:
        if path.name.lower().endswith(FIELD_SUFFIXES):
            return read_field(source)
        check_transform_file(path, name)
        with itk_messages_hidden():
            transform = sitk.ReadTransform(itk_path(path, name))
        return _from_itk(transform, name)
    except (RuntimeError, MemoryError, UnicodeDecodeError) as error:  # ITK's message may quote the file
        if is_out_of_memory(error):
            raise InputError(f"Cannot read {name}. {OUT_OF_MEMORY}") from error
        raise not_a_transform(name) from error


@np.errstate(all="ignore")
def _from_itk(transform: sitk.Transform, name: str) -> Transform:
    if transform.GetDimension() != 3:
        raise InputError(
            f"Cannot use {name}: it has {transform.GetDimension()} dimensions. Give a 3D transform."
        )
    transform = transform.Downcast()
    # SimpleITK shows a type that it lacks, such as c3d's and greedy's affine one, as a composite of itself.
    if isinstance(transform, sitk.CompositeTransform) and not transform.IsLinear():
        parts = [transform.GetNthTransform(n) for n in reversed(range(transform.GetNumberOfTransforms()))]
        return Chain(tuple(step for part in parts for step in _from_itk(part, name).steps))
    if transform.IsLinear():
        origin, *axes = (np.array(transform.TransformPoint(p)) for p in np.eye(4, 3, -1).tolist())
        affine = Affine.of(np.transpose(axes) - origin[:, None], onto=origin)
        check_finite(affine.matrix, name)
        return affine
    if isinstance(transform, sitk.BSplineTransform) and transform.GetOrder() == 3:
        images = transform.GetCoefficientImages()
        vectors = np.array([sitk.GetArrayViewFromImage(image) for image in images], np.float32)
        check_finite(vectors, name)
        return BSpline(vectors, _lattice(images[0], name))
    if isinstance(transform, sitk.DisplacementFieldTransform):
        image = transform.GetDisplacementField()
        vectors = np.moveaxis(sitk.GetArrayViewFromImage(image), -1, 0)
        field = DenseField.through(vectors, _lattice(image, name))
        check_finite(field.vectors, name)
        return field
    raise InputError(f"Cannot use {name}: convert this {transform.GetName()} to a displacement field.")


def _lattice(image: sitk.Image, name: str) -> Grid:
    grid = grid_of(image)
    if not (np.isfinite(grid.to_world).all() and grid.voxel_volume > 0):
        raise not_a_transform(name)
    return grid
