"""Functions that tests run in a worker process, to learn about that process."""

import os
import signal
import sys
import time
from pathlib import Path

from infantbrain.segmentation.builtin.networks import open_model


class _Importing(Exception):
    pass


def telemetry_switch_at_import():
    """The import is stopped before it happens, so ONNX Runtime never starts with its telemetry on."""

    def watch(event, arguments):
        if event == "import" and arguments[0] == "onnxruntime":
            raise _Importing

    assert "onnxruntime" not in sys.modules
    os.environ.pop("ORT_DISABLE_TELEMETRY", None)
    sys.addaudithook(watch)
    try:
        open_model(b"")
    except _Importing:
        return os.environ.get("ORT_DISABLE_TELEMETRY")


def hold_memory(megabytes):
    held = b"x" * (megabytes * 10**6)
    time.sleep(2)  # a nanny looks ten times a second
    return len(held) // 10**6


def meet_the_walltime_once(marker):
    """Ends the whole job, nanny included, as SLURM does."""
    if not Path(marker).exists():
        Path(marker).touch()
        os.killpg(int(os.environ["SLURM_JOB_ID"]), signal.SIGKILL)
    return "finished"
