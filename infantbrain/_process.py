"""Settings for the process that the core runs in."""

import atexit
import ctypes
import gc
import os
import sys
from contextlib import suppress

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # of glibc's mallopt


def forbid_telemetry() -> None:
    """ONNX Runtime 1.29 and later upload telemetry, unless this is set before they are imported."""
    os.environ["ORT_DISABLE_TELEMETRY"] = "1"


def tune_process() -> None:
    """Search for garbage seldom, and keep some freed memory for the next arrays. Never in a user's Python.

    Imports and compiling make many lasting objects, and searching those costs a second a run. Taking memory
    back from the system costs about a twentieth of a registration's time.
    """
    forbid_telemetry()
    gc.set_threshold(30_000)
    atexit.register(gc.freeze)
    if sys.platform == "linux":
        with suppress(OSError, AttributeError):  # another C library
            mallopt = ctypes.CDLL(None).mallopt
            mallopt(_M_MMAP_THRESHOLD, 31 << 20)
            mallopt(_M_TRIM_THRESHOLD, 256 << 20)
