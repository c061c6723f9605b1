"""How much a file may hold. Slicer imports this module: standard library only."""

import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from infantbrain.errors import InputError

MOST_VOXELS = 1024**3
MOST_ROWS = 100_000  # also of landmarks, and of the files in a DICOM folder
MOST_TRANSFORMS = 1000  # in one file
MOST_CELLS = 20_000_000
LARGEST_TEXT = 128 << 20
LARGEST_WORKBOOK = 256 << 20  # each part, unpacked
LARGEST_ARRAYS = 4 << 30


def check_voxels(size: Sequence[int], name: str) -> None:
    if math.prod(size) > MOST_VOXELS:
        raise InputError(
            f"Cannot use {name}: it has {' × '.join(map(str, size))} voxels, over the limit of 1024³. "
            "Crop it or resample it."
        )


def too_many_cells(name: str) -> InputError:
    return InputError(f"Cannot read {name}: it has over {MOST_CELLS:,} cells. Remove the unused columns.")


def read_bounded(path: Path, name: str) -> bytes:
    if path.stat().st_size > LARGEST_TEXT:
        raise InputError(f"Cannot read {name}: it is larger than {LARGEST_TEXT >> 20} MB. Check the path.")
    return path.read_bytes()


def read_json(path: Path) -> Any:
    """Raises OSError if the file cannot be read, and ValueError if it is too large or is not JSON."""
    if path.exists() and not path.is_file():
        raise ValueError("not a file")
    try:
        return json.loads(read_bounded(path, str(path)))
    except RecursionError as error:
        raise ValueError("nested too deeply") from error
