"""Our transforms to and from ITK's, and their files."""

import os
from pathlib import Path
from typing import TypeAlias

import numpy as np
import SimpleITK as sitk

from infantbrain.errors import InputError
from infantbrain.geometry.grid import Volume
from infantbrain.geometry.transforms import Affine, BSpline, Chain, Deformation, DenseField, Transform
from infantbrain.io._integrity import check_file, check_nifti_length, itk_messages_hidden
from infantbrain.io.images import IMAGE_SUFFIXES, grid_of, to_image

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
    """An ITK transform, its file, or an image of displacements in ITK's convention."""
    if isinstance(source, sitk.Transform):
        return _from_itk(source, "the transform")
    path, name = Path(source), f"the transform {os.fspath(source)}"
    check_file(path, name)
    check_nifti_length(path, name)
    try:
        with itk_messages_hidden():
            if path.name.lower().endswith(IMAGE_SUFFIXES):
                field = sitk.ReadImage(str(path))
                transform = sitk.DisplacementFieldTransform(sitk.Cast(field, sitk.sitkVectorFloat64))
            else:
                transform = sitk.ReadTransform(str(path))
    except RuntimeError as error:
        raise InputError(
            f"Cannot read {name}: it is damaged, or is not an ITK transform or displacement field. "
            "Give a file such as the transform.h5 of a run."
        ) from error
    return _from_itk(transform, name)


def _from_itk(transform: sitk.Transform, name: str) -> Transform:
    if transform.GetDimension() != 3:
        raise InputError(
            f"Cannot use {name}: it has {transform.GetDimension()} dimensions. Give a 3D transform."
        )
    transform = transform.Downcast()
    if isinstance(transform, sitk.CompositeTransform):
        parts = [transform.GetNthTransform(n) for n in reversed(range(transform.GetNumberOfTransforms()))]
        return Chain(tuple(step for part in parts for step in _from_itk(part, name).steps))
    if transform.IsLinear():
        origin, *axes = (np.array(transform.TransformPoint(p)) for p in np.eye(4, 3, -1).tolist())
        affine = Affine.of(np.transpose(axes) - origin[:, None], onto=origin)
        _check_finite(affine.matrix, name)
        return affine
    if isinstance(transform, sitk.BSplineTransform) and transform.GetOrder() == 3:
        images = transform.GetCoefficientImages()
        vectors = np.array([sitk.GetArrayViewFromImage(image) for image in images], np.float32)
        _check_finite(vectors, name)
        return BSpline(vectors, grid_of(images[0]))
    if isinstance(transform, sitk.DisplacementFieldTransform):
        image = transform.GetDisplacementField()
        field = DenseField.through(np.moveaxis(sitk.GetArrayViewFromImage(image), -1, 0), grid_of(image))
        _check_finite(field.vectors, name)
        return field
    raise InputError(f"Cannot use {name}: convert this {transform.GetName()} to a displacement field.")


def _check_finite(values: np.ndarray, name: str) -> None:
    if not np.isfinite(values).all():
        raise InputError(f"Cannot use {name}: it holds NaN or infinite values. Compute it again.")
