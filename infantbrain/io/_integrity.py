"""Checks that ITK's readers leave out."""

import gzip
import math
import os
import struct
import sys
import threading
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from infantbrain.errors import InputError

_NIFTI_HEADER = 348
_standard_error = threading.Lock()


def check_file(path: Path, name: str) -> None:
    try:
        if path.is_dir():
            raise InputError(f"Cannot read {name}: it is a folder. Give a file.")
        with path.open("rb") as file:
            empty = not file.read(1)
    except FileNotFoundError as error:
        raise InputError(f"Cannot read {name}: there is no such file. Check the path.") from error
    except OSError as error:
        raise InputError(
            f"Cannot read {name}: {error.strerror}. Check the path and its permissions."
        ) from error
    if empty:
        raise InputError(f"Cannot read {name}: the file is empty. Copy or export it again.")


def check_nifti_length(path: Path, name: str) -> None:
    """ITK reads a truncated NIfTI file without complaint, and fills in the rest."""
    if not path.name.lower().endswith((".nii", ".nii.gz")):
        return
    with path.open("rb") as file:
        zipped = file.read(2) == b"\x1f\x8b"
    try:
        with gzip.open(path) if zipped else path.open("rb") as stream:
            header = stream.read(_NIFTI_HEADER)
            if header[344:347] != b"n+1":
                return
            length = stream.seek(0, os.SEEK_END)
        order = "<" if struct.unpack("<i", header[:4])[0] == _NIFTI_HEADER else ">"
        rank, *size = struct.unpack(f"{order}8h", header[40:56])
        (bits,), (offset,) = (
            struct.unpack(f"{order}h", header[72:74]),
            struct.unpack(f"{order}f", header[108:112]),
        )
        whole = length >= offset + math.prod(size[:rank]) * bits // 8
    except (EOFError, zlib.error, gzip.BadGzipFile):
        whole = False
    if not whole:
        raise InputError(f"Cannot read {name}: the file is truncated or damaged. Copy or export it again.")


@contextmanager
def itk_messages_hidden() -> Iterator[None]:
    """MetaIO and HDF5 print their complaints straight to standard error, before ITK raises its own."""
    with _standard_error, Path(os.devnull).open("wb") as nowhere:
        try:
            saved = os.dup(2)
        except OSError:  # a program without a console
            yield
            return
        if sys.stderr is not None:
            sys.stderr.flush()
        os.dup2(nowhere.fileno(), 2)
        try:
            yield
        finally:
            os.dup2(saved, 2)
            os.close(saved)
