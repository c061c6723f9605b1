"""How a library's images and transforms are stored: small, and as plain arrays."""

import zipfile
import zlib
from pathlib import Path

import numpy as np

from infantbrain.errors import InputError
from infantbrain.geometry.grid import Grid, Volume
from infantbrain.geometry.transforms import Affine, BSpline, Chain, Transform
from infantbrain.io.results.arrays import open_arrays
from infantbrain.registration.masked_image import MaskedImage

FULL_SCALE = 1000


def stored_images(scan: MaskedImage) -> list[Volume]:
    """Whole numbers from 1 inside the brain, and 0 outside."""
    levels = np.maximum(np.rint(scan.intensities * FULL_SCALE), 1) * scan.mask
    return [Volume(channel, scan.grid) for channel in levels.astype(np.int16)]


def save_transform(path: Path, transform: Transform) -> None:
    """Step n is `matrix_n`: an affine, or the lattice of the B-spline `vectors_n`, in 0.01 mm."""
    arrays = {}
    for n, step in enumerate(transform.steps):
        if isinstance(step, Affine):
            arrays[f"matrix_{n}"] = step.matrix
        else:
            assert isinstance(step, BSpline)
            arrays[f"matrix_{n}"] = step.grid.to_world
            arrays[f"vectors_{n}"] = np.clip(np.rint(100 * step.vectors), -32767, 32767).astype(np.int16)
    path.parent.mkdir(parents=True, exist_ok=True)
    np.savez_compressed(path, **arrays)  # type: ignore[arg-type]


def load_transform(path: Path) -> Transform:
    try:
        with open_arrays(path) as arrays:
            steps: list[Transform] = []
            while (name := f"matrix_{len(steps)}") in arrays:
                matrix = arrays[name].reshape(4, 4).astype(float)
                vectors = arrays.get(f"vectors_{len(steps)}")
                if not abs(np.linalg.det(matrix)) > 0 or (
                    vectors is not None and (vectors.ndim != 4 or len(vectors) != 3)
                ):
                    raise ValueError(name)
                steps.append(
                    Affine(matrix)
                    if vectors is None
                    else BSpline(vectors.astype(np.float32) / 100, Grid(vectors.shape[1:], matrix))
                )
            if not steps:
                raise ValueError("no step")
    except (OSError, ValueError, EOFError, TypeError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(
            f"Cannot read {path}: the library is damaged. Copy it again, or make it again."
        ) from error
    return Chain(tuple(steps))
