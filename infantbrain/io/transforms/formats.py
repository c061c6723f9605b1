"""What a transform file is, and whether it holds as much as it announces, before ITK reads it.

ITK allocates the lattice that a file announces before it counts the numbers, reads only the first of
several transforms, and takes MNI's files without regard to their axes or their direction.
"""

import math
import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from infantbrain.errors import InputError
from infantbrain.io.limits import MOST_TRANSFORMS, MOST_VOXELS, check_voxels

_HDF5 = b"\x89HDF\r\n\x1a\n"
_MOST_FIXED_PARAMETERS = 1 << 20
_LONGEST_PIECE = 1 << 16
_TO_ITK = "Convert it to an ITK transform"
_FREESURFER = "FreeSurfer's", f"{_TO_ITK} with lta_convert --outitk or mri_warp_convert --outitk."
# Whose it is and what to do, by a pattern in the file's name or at its start.
_FOREIGN_NAMES = {
    r"\.(lta|m3z|m3d|mgz|mgh|dat)$": _FREESURFER,
    r"\.xfm$": ("an MNI or FreeSurfer .xfm file", f"{_TO_ITK} with lta_convert --outitk."),
    r"\.1d$|\.(head|brik)(\.gz)?$": ("AFNI's", f"{_TO_ITK} with nitransforms, or use 3dNwarpApply."),
    r"\.dof(\.gz)?$": ("MIRTK's or IRTK's", "Use mirtk transform-image, or convert it to an ITK field."),
    r"\.mif(\.gz)?$": ("MRtrix's", "Use mrtransform."),
    r"\.x5$": ("in the X5 format", f"{_TO_ITK} with nitransforms."),
}
_FOREIGN_STARTS = {
    rb"\AMATLAB \d": (
        "a MATLAB file, such as SPM's _sn.mat or _seg8.mat",
        "Have SPM's Deformations utility write it as a y_ file.",
    ),
    rb'(?m)^\(Transform "': (
        "elastix's",
        "Give the deformationField image that transformix -def all writes.",
    ),
    rb"\A(\s*#.*\n)*\s*([-+.\w]+\s+){11,15}[-+.\w]+\s*\Z": (
        "a bare matrix, as FSL's FLIRT, NiftyReg, AFNI and MRtrix write, and each means it differently",
        f"{_TO_ITK} with c3d_affine_tool -oitk, which needs -fsl2ras for FSL's.",
    ),
}


@dataclass(frozen=True)
class _Entry:
    kind: str
    fixed: Sequence[float]  # the first of its fixed parameters
    numbers: int  # how many parameters it can have at most


def not_a_transform(name: str) -> InputError:
    return InputError(
        f"Cannot read {name}: it is damaged, or is not an ITK transform or displacement field. "
        "Give a file such as the transform.h5 of a run."
    )


def check_finite(values: np.ndarray, name: str) -> None:
    if not np.isfinite(values).all():
        raise InputError(f"Cannot use {name}: it holds NaN or infinite values. Compute it again.")


def check_transform_file(path: Path, name: str) -> None:
    with path.open("rb") as file:
        start = file.read(4096)
    foreign = [whose for pattern, whose in _FOREIGN_NAMES.items() if re.search(pattern, path.name.lower())]
    foreign += [whose for pattern, whose in _FOREIGN_STARTS.items() if re.search(pattern, start)]
    if foreign:
        raise InputError(f"Cannot use {name}: it is {foreign[0][0]}. {foreign[0][1]}")
    list_entries = _in_hdf5 if start.startswith(_HDF5) else _in_matlab if path.suffix == ".mat" else _in_text
    try:
        with warnings.catch_warnings(action="ignore"):
            entries = list(islice(list_entries(path, name), MOST_TRANSFORMS + 1))
    except (InputError, MemoryError):
        raise
    except Exception as error:  # h5py and scipy raise errors of many types
        raise not_a_transform(name) from error
    if not 1 <= len(entries) <= MOST_TRANSFORMS:
        raise not_a_transform(name)
    if len(entries) > 1 and "Composite" not in entries[0].kind:
        raise InputError(
            f"Cannot use {name}: it holds {len(entries)} separate transforms, and does not say how they "
            "combine. Save each in a file of its own, or all as one composite transform."
        )
    voxels = sum(_lattice_voxels(entry, name) for entry in entries)
    if voxels > 2 * MOST_VOXELS:
        raise InputError(
            f"Cannot use {name}: its fields are together over twice the limit of 1024³ voxels. Split it."
        )


def _lattice_voxels(entry: _Entry, name: str) -> int:
    if not re.search(r"BSpline|Field", entry.kind):
        return 0
    flat = re.search(r"_2_2$", entry.kind)
    axes = 2 if flat else 4 if "TimeVarying" in entry.kind else 3
    counts = entry.fixed[:axes]
    if len(counts) < axes or not all(1 <= count < 1e18 for count in counts):
        raise not_a_transform(name)
    size = [round(count) for count in counts]
    check_voxels(size, name)
    if min(axes, 3) * math.prod(size) > entry.numbers:
        raise _overstated(name, f"a lattice of {' × '.join(map(str, size))} points")
    return math.prod(size)


def _overstated(name: str, what: str) -> InputError:
    return InputError(
        f"Cannot read {name}: it is truncated or damaged, since it announces {what} and holds less. "
        "Copy or compute it again."
    )


def _in_text(path: Path, name: str) -> Iterator[_Entry]:
    kind: str | None = None
    fixed: list[float] = []
    numbers = path.stat().st_size // 2  # each has a space
    with path.open("rb") as file:
        for line in iter(lambda: file.readline(_LONGEST_PIECE), b""):
            key, _, value = (part.strip() for part in line.partition(b":"))
            if key == b"Transform":
                if kind is not None:
                    yield _Entry(kind, fixed, numbers)
                kind, fixed = value.decode("latin-1"), []
            elif key == b"FixedParameters":
                if fixed:
                    raise not_a_transform(name)
                fixed = [float(word) for word in value.split()[:4]]
    if kind is not None:
        yield _Entry(kind, fixed, numbers)


def _in_matlab(path: Path, name: str) -> Iterator[_Entry]:
    """Version 4, in which each transform's parameters are followed by its fixed ones."""
    from scipy.io import loadmat, whosmat  # slow to load

    with path.open("rb") as file:
        arrays = [(key, math.prod(map(int, shape))) for key, shape, _ in whosmat(file)]
        if 4 * (total := sum(count for _, count in arrays)) > path.stat().st_size:
            raise _overstated(name, f"{total:,} numbers")
        loaded = loadmat(file)
    for (kind, count), (fixed, _) in zip(arrays[::2], arrays[1::2], strict=True):
        yield _Entry(kind, loaded[fixed][:4, 0].tolist(), count)


def _in_hdf5(path: Path, name: str) -> Iterator[_Entry]:
    import h5py  # slow to load, and most commands read no transform

    with path.open("rb") as raw, h5py.File(raw, "r") as file:
        for group in file["TransformGroup"].values():
            for dataset in group.values():
                _check_dataset(dataset, path, name)
            # Older versions of ITK misspelt these names.
            parts = {key.replace("Tranform", "Transform"): dataset for key, dataset in group.items()}
            fixed, parameters = parts.get("TransformFixedParameters"), parts.get("TransformParameters")
            if fixed is not None and fixed.size > _MOST_FIXED_PARAMETERS:
                raise not_a_transform(name)
            yield _Entry(
                parts["TransformType"].asstr()[0],
                [] if fixed is None else fixed[:4].tolist(),
                0 if parameters is None else parameters.size,
            )


def _check_dataset(dataset: Any, path: Path, name: str) -> None:
    """HDF5 fills in whatever was announced and never written."""
    if dataset.size > 3 * MOST_VOXELS:
        raise InputError(
            f"Cannot use {name}: it has {dataset.size:,} numbers, over the limit of 1024³ vectors. "
            "Crop it or resample it."
        )
    stored = dataset.id.get_storage_size()
    if dataset.chunks:
        chunks = math.prod(
            -(-count // chunk) for count, chunk in zip(dataset.shape, dataset.chunks, strict=True)
        )
        whole = dataset.id.get_num_chunks() >= chunks
    else:
        whole = stored >= dataset.nbytes
    if not whole or stored > path.stat().st_size or dataset.external:
        raise _overstated(name, f"{dataset.size:,} numbers")
