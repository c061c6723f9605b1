"""Writing ITK's .h5 transforms. ITK's own writer stores doubles uncompressed, which is six times as large."""

import io
from pathlib import Path
from typing import Any

import numpy as np
import SimpleITK as sitk
from isal import isal_zlib

from infantbrain.geometry.transforms import Affine, Deformation, Transform

_CHUNK = 1 << 18  # numbers


def write_transform(transform: Transform, path: Path) -> None:
    """Nothing is lost. The file is made in memory, since HDF5 crashes once it has met a full disk."""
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
    path.write_bytes(content.getbuffer())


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
