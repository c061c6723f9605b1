"""One run at a time in a folder. The system frees the lock when its process dies.

Standard library only: Slicer's installer takes this lock before any package is installed.
"""

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from infantbrain.errors import InputError
from infantbrain.io.faults import writing

if sys.platform == "win32":
    import msvcrt

    def _take(descriptor: int) -> None:
        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
else:
    import fcntl

    def _take(descriptor: int) -> None:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


HOME_NAME = ".tasks"  # the hidden folder of the lock, and of a cohort's ledger

_UNSUPPORTED = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)  # some cluster file systems have no locks
_reserved: ContextVar[Path | None] = ContextVar("reserved", default=None)


@contextmanager
def locked(folder: Path, name: object = None) -> Iterator[None]:
    """Make `folder` and keep other runs out of it. If nothing is written, nothing new is left."""
    home = folder / HOME_NAME
    with ExitStack() as stack:
        with writing(folder):
            if _reserved.get() != folder.resolve():
                stack.enter_context(made(folder))
                stack.callback(_remove_if_empty, home)
                home.mkdir(exist_ok=True)
                stack.enter_context(_held(home / "lock", name or folder))
        yield


@contextmanager
def reserved(folder: Path) -> Iterator[None]:
    """Lock `folder` for a whole command, whose own steps may then lock it as they would alone."""
    with locked(folder):
        token = _reserved.set(folder.resolve())
        try:
            yield
        finally:
            _reserved.reset(token)


@contextmanager
def made(folder: Path) -> Iterator[None]:
    """Make `folder`, and afterwards remove those of the new folders that are still empty."""
    new = [path for path in (folder, *folder.absolute().parents) if not os.path.lexists(path)]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        yield
    finally:
        for path in new:
            _remove_if_empty(path)


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()


@contextmanager
def _held(path: Path, folder: object) -> Iterator[None]:
    """Hold the file `path`, which exists only meanwhile."""
    with path.open("ab") as file:
        try:
            _take(file.fileno())
            # Its last holder may have removed it.
            taken = os.path.samestat(os.fstat(file.fileno()), path.stat())
        except OSError as error:
            taken = error.errno in _UNSUPPORTED
        if not taken:
            raise InputError(f"Another run is writing into {folder}. Wait for it, or choose another output.")
        try:
            yield
        finally:
            if sys.platform == "win32":  # it removes only a file that nobody has open
                file.close()
            with suppress(OSError):
                path.unlink()
