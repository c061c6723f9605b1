"""Reading the npz files of libraries and models."""

import math
import zipfile
from pathlib import Path

import numpy as np
from numpy.lib import format as npy

from infantbrain.io.limits import LARGEST_ARRAYS


def open_arrays(path: Path) -> np.lib.npyio.NpzFile:
    """`np.load`, but a ValueError comes first if the arrays are over the limit or overstate their size."""
    with zipfile.ZipFile(path) as archive:
        if sum(part.file_size for part in archive.infolist()) > LARGEST_ARRAYS:
            raise ValueError(f"it unpacks to over {LARGEST_ARRAYS >> 30} GB")
        for part in archive.infolist():
            with archive.open(part) as stream:
                first = npy.read_magic(stream) == (1, 0)
                shape, _, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(stream)
            if math.prod(shape) * dtype.itemsize > part.file_size:
                raise ValueError(f"{part.filename} is truncated")
    return np.load(path)
