"""Checks that ITK's readers leave out. Slicer imports this module: standard library only."""

import os
import stat
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PureWindowsPath

from infantbrain.errors import InputError

_DETACHED = (".hdr", ".img", ".nhdr", ".mhd")  # headers whose voxels are in another file
_POINTERS = (b"annex/objects/", b"git/annex/objects/", b"version https://git-lfs")
_FETCH = "Fetch it with `datalad get`, `git annex get` or `git lfs pull`, or copy it again."
_standard_error = threading.Lock()


def check_file(path: Path, name: str) -> None:
    if "\0" in str(path):
        raise InputError(f"Cannot read {name}: no file can have that name. Check the path.")
    try:
        if path.is_dir():
            raise InputError(f"Cannot read {name}: it is a folder. Give a file.")
        if not stat.S_ISREG(path.stat().st_mode):
            raise InputError(f"Cannot read {name}: it is a pipe or a device. Save it as a file first.")
        with path.open("rb") as file:
            start = file.read(64)
    except FileNotFoundError as error:
        if path.is_symlink():
            raise InputError(f"Cannot read {name}: it is a link without content. {_FETCH}") from error
        raise InputError(f"Cannot read {name}: there is no such file. Check the path.") from error
    except OSError as error:
        raise InputError(
            f"Cannot read {name}: {error.strerror}. Check the path and its permissions."
        ) from error
    if start.lstrip(b"./").startswith(_POINTERS):
        raise InputError(f"Cannot read {name}: it only stands for a file that was not downloaded. {_FETCH}")
    if not start:
        raise InputError(f"Cannot read {name}: the file is empty. Copy or export it again.")


def lies_within(folder: Path, name: object) -> bool:
    """Whether a path from a manifest or a record stays in its folder, on any system and through links."""
    if not isinstance(name, str) or "\0" in name or name.lower().removesuffix(".gz").endswith(_DETACHED):
        return False
    if PureWindowsPath(name).anchor or ".." in PureWindowsPath(name).parts:
        return False
    try:
        return Path(os.path.realpath(folder / name)).is_relative_to(os.path.realpath(folder))
    except UnicodeError:
        return False


def itk_path(path: Path, name: str) -> str:
    """SimpleITK may end the process over a name that is not Unicode."""
    try:
        return os.fsencode(path).decode()
    except UnicodeError as error:
        raise InputError(f"Cannot use {name}: its path is not in UTF-8. Rename it.") from error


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
