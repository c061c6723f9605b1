"""Writing ITK's transform files. ITK's own .h5 writer does not compress, so its files are six times ours."""

import io
from pathlib import Path
from typing import Any

import numpy as np
import SimpleITK as sitk
from isal import isal_zlib

from infantbrain.geometry.transforms import Affine, Deformation, Transform

_CHUNK = 1 << 18  # numbers


def write_transform(transform: Transform, path: Path) -> None:
    """Write without loss: in HDF5, or, for an affine one whose name ends in .mat, in ANTs' MATLAB format."""
    path.write_bytes((_as_matlab if path.suffix == ".mat" else _as_hdf5)(transform).getbuffer())


def _as_matlab(transform: Transform) -> io.BytesIO:
    from scipy.io import savemat  # slow to load

    assert isinstance(transform, Affine)
    fixed, numbers = _entry(transform)[1].values()
    content = io.BytesIO()
    savemat(content, {"AffineTransform_double_3_3": numbers, "fixed": fixed}, format="4", oned_as="column")
    return content


def _as_hdf5(transform: Transform) -> io.BytesIO:
    """The file is made in memory, since HDF5 crashes once it has met a full disk."""
    import h5py  # slow to load

    steps = transform.steps
    entries = [_entry(step) for step in reversed(steps)]  # ITK applies the last of a composite first
    if not isinstance(transform, Affine | Deformation):
        entries.insert(0, ("CompositeTransform", {}))
    content = io.BytesIO()
    with h5py.File(content, "w") as file:

        def text(name: str, value: str) -> None:
            file.create_dataset(name, data=[value], dtype=h5py.string_dtype("ascii"))

        text("ITKVersion", sitk.Version.ITKVersionString())
        for number, (kind, arrays) in enumerate(entries):
            text(f"TransformGroup/{number}/TransformType", f"{kind}_double_3_3")
            for name, values in arrays.items():
                _store(file, f"TransformGroup/{number}/{name}", values)
    return content


def _entry(step: Transform) -> tuple[str, dict[str, np.ndarray]]:
    if isinstance(step, Affine):
        kind, fixed, numbers = "AffineTransform", np.zeros(3), np.append(step.linear, step.matrix[:3, 3])
    else:
        assert isinstance(step, Deformation)
        grid, kind = step.grid, "BSplineTransform" if step.cubic else "DisplacementFieldTransform"
        fixed = np.concatenate([grid.size, grid.origin, grid.spacing, grid.direction.ravel()])
        numbers = (step.vectors if step.cubic else np.moveaxis(step.vectors, 0, -1)).ravel()
    return kind, {"TransformFixedParameters": fixed, "TransformParameters": numbers}


def _store(file: Any, name: str, values: np.ndarray) -> None:
    """Long arrays get HDF5's standard filters, shuffle and deflate. ISA-L applies them five times as fast."""
    if values.size < 1000:
        file.create_dataset(name, data=values)
        return
    length = min(values.size, _CHUNK)
    stored = file.create_dataset(
        name, values.shape, values.dtype, chunks=(length,), shuffle=True, compression=1
    )
    for start in range(0, values.size, length):
        chunk = values[start : start + length]
        shuffled = np.pad(chunk, (0, length - chunk.size)).view(np.uint8).reshape(length, -1).T
        stored.id.write_direct_chunk((start,), isal_zlib.compress(shuffled.tobytes(), 2))
