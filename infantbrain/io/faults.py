"""What to say when the machine runs out of memory or of disk."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from infantbrain.errors import InputError

OUT_OF_MEMORY = (
    "There is not enough memory. Close other programs, run fewer jobs at once, or crop the scans to the head."
)

_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def is_out_of_memory(error: BaseException) -> bool:
    if isinstance(error, RuntimeError):  # ITK's
        return any(
            words in str(error) for words in ("Failed to allocate memory", "bad_alloc", "bad allocation")
        )
    return isinstance(error, MemoryError) or (isinstance(error, OSError) and error.errno == errno.ENOMEM)


def is_unwritable(error: BaseException) -> bool:
    """Whether the disk takes no more. ITK and numpy report a write that was cut short without a number."""
    return type(error) is OSError and error.errno in (*_FULL, errno.EROFS, None)


def cannot_write(what: str, error: OSError) -> InputError:
    remedy = "Free some space or choose" if error.errno in (*_FULL, None) else "Choose"
    return InputError(f"Cannot write {what}: {error.strerror or error}. {remedy} another output.")


@contextmanager
def writing(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise cannot_write(f"into {folder}", error) from error


@contextmanager
def explained() -> Iterator[None]:
    """Turn a lack of memory or of disk space into an InputError, for those who get no traceback."""
    try:
        yield
    except (MemoryError, RuntimeError, OSError) as error:
        if is_out_of_memory(error):
            raise InputError(OUT_OF_MEMORY) from error
        if isinstance(error, OSError) and error.errno is not None and is_unwritable(error):
            raise cannot_write(str(error.filename or "a file"), error) from error
        raise
