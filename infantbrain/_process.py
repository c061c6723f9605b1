"""Settings for the processes that are ours alone. They are never applied to a user's own Python."""

import atexit
import ctypes
import gc
import sys
from contextlib import suppress

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # of glibc's mallopt


def tune_process() -> None:
    """Search for garbage seldom, and keep some freed memory for the next arrays.

    Imports and compiling make many lasting objects, and searching those costs a second a run. Taking memory
    back from the system costs about a twentieth of a registration's time.
    """
    gc.set_threshold(30_000)
    atexit.register(gc.freeze)
    if sys.platform == "linux":
        with suppress(OSError, AttributeError):  # another C library
            mallopt = ctypes.CDLL(None).mallopt
            mallopt(_M_MMAP_THRESHOLD, 31 << 20)
            mallopt(_M_TRIM_THRESHOLD, 256 << 20)
