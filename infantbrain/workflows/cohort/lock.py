"""One run at a time in a folder. The system frees the lock when its process dies."""

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from infantbrain.errors import InputError

if sys.platform == "win32":
    import msvcrt

    def _take(descriptor: int) -> None:
        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
else:
    import fcntl

    def _take(descriptor: int) -> None:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


_UNSUPPORTED = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)  # some cluster file systems have no locks


@contextmanager
def locked(path: Path, folder: Path) -> Iterator[None]:
    """Hold the file `path`, which guards `folder` and exists only meanwhile."""
    with path.open("ab") as file:
        try:
            _take(file.fileno())
            held = os.path.samestat(
                os.fstat(file.fileno()), path.stat()
            )  # its last holder may have removed it
        except OSError as error:
            held = error.errno in _UNSUPPORTED
        if not held:
            raise InputError(f"Another run is writing into {folder}. Wait for it, or choose another output.")
        try:
            yield
        finally:
            if sys.platform == "win32":  # it removes only a file that nobody has open
                file.close()
            with suppress(OSError):
                path.unlink()
