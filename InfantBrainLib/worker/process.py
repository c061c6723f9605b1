"""The process that does the work, and the Python packages that it needs."""

import json
import os
import platform
import shlex
import shutil
import signal
import subprocess
import sys
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import infantbrain
from infantbrain.errors import InputError
from InfantBrainLib.worker import _launch

# The core's dependencies, less those of its command line: import name to requirement.
REQUIREMENTS = {
    "numpy": "numpy>=2.0",
    "scipy": "scipy>=1.13",
    "SimpleITK": "SimpleITK>=2.4",
    "nibabel": "nibabel>=5.3",
    "pydicom": "pydicom>=3.0.1",
    "h5py": "h5py>=3.11",
    "isal": "isal>=1.7",
    "numba": "numba>=0.60,<0.69",
    "onnx": "onnx>=1.17",
    "onnxruntime": "onnxruntime>=1.19",
    "skimage": "scikit-image>=0.24",
    "sklearn": "scikit-learn>=1.5",
    "matplotlib": "matplotlib>=3.9",
    "PIL": "pillow>=10",
    "jinja2": "jinja2>=3.1",
    "openpyxl": "openpyxl>=3.1.2,<3.2",
    "pooch": "pooch>=1.8",
    "requests": "requests>=2.31",
}
CLUSTER_REQUIREMENTS = {"distributed": "distributed>=2024.8"}

_FULL_DISK_BYTES = 1 << 20
_LAUNCHER_SAW_A_KILL = "exit abnormally"  # PythonSlicer then ends with an ordinary status


class WorkerError(RuntimeError):
    """The worker could not start, lacks its packages, or failed for a reason other than bad input."""


class MissingPackages(WorkerError):
    """The packages of its `worker` are absent or broken."""

    def __init__(self, worker: "Worker", cause: str) -> None:
        super().__init__(
            f"InfantBrain's Python packages are not ready ({cause}). A panel offers to install them when "
            f"a run starts, and a logic has install_packages(). {_by_hand(worker)}"
        )
        self.worker, self.cause = worker, cause


def _by_hand(worker: "Worker") -> str:
    terminal = "Command Prompt" if sys.platform == "win32" else "a terminal"
    return f"Or run this in {terminal}:\n\n{worker.install_command()}"


def _default_python() -> str:
    return shutil.which("PythonSlicer") or sys.executable


def _default_packages() -> Path:
    if chosen := os.environ.get("INFANTBRAIN_PACKAGES"):
        return Path(chosen).expanduser().absolute()
    if sys.platform == "win32":
        data = Path(os.environ.get("LOCALAPPDATA") or Path.home() / "AppData/Local")
    elif sys.platform == "darwin":
        data = Path.home() / "Library/Application Support"
    else:
        data = Path(os.environ.get("XDG_DATA_HOME") or Path.home() / ".local/share")
    return data / "InfantBrain" / f"{sys.implementation.cache_tag}-{platform.machine()}"


@dataclass(frozen=True)
class Worker:
    """Which Python runs the core, and the folder that comes first on its path."""

    python: str | Path = field(default_factory=_default_python)
    packages: Path = field(default_factory=_default_packages)
    cluster: bool = False  # whether it must be able to reach a Dask scheduler

    @property
    def requirements(self) -> dict[str, str]:
        return REQUIREMENTS | (CLUSTER_REQUIREMENTS if self.cluster else {})

    @property
    def site(self) -> Path:
        """Where the packages are installed."""
        return Path(self.packages, _launch.SITE)

    @property
    def pip_arguments(self) -> list[str]:
        """Only wheels, since no compiler can be counted on. On an Intel Mac that means an older numba."""
        options = ["--only-binary=:all:", "--no-user", "--no-warn-conflicts", "--disable-pip-version-check"]
        return ["-m", "pip", "install", *options, *self.requirements.values()]

    def command(self, job_file: Path) -> list[str]:
        core = Path(infantbrain.__file__).parents[1]
        return [
            str(part)
            for part in (self.python, _launch.__file__, self.packages, core, job_file, *self.requirements)
        ]

    def install_command(self) -> str:
        """The terminal command that fills the package folder, leaving Slicer's own packages alone."""
        words = [str(self.python), *self.pip_arguments, "--upgrade", "--target", str(self.site)]
        if sys.platform == "win32":  # Command Prompt takes an unquoted > for a redirection
            return " ".join(f'"{word}"' if set(word) & set(" <>&^()") else word for word in words)
        return shlex.join(words)


class WorkerProcess:
    """One run of the worker, which keeps its own files in `folder` and saves its result in `out`.

    Its output goes to files. A pipe would need a reading thread, and Python threads do not run
    while Slicer's event loop is idle.
    """

    def __init__(
        self, worker: Worker, function: str, arguments: dict[str, Any], folder: Path, out: Path
    ) -> None:
        self.fraction, self.message = 0.0, "Starting"
        self._worker, self._events, self._log = worker, folder / "events.jsonl", folder / "log.txt"
        self._function, self._bytes_read, self._input_error = function, 0, ""
        job_file = folder / "job.json"
        job = {"function": function, "arguments": arguments, "out": str(out)}
        job_file.write_text(json.dumps(job), encoding="utf-8")
        with self._events.open("wb") as events, self._log.open("wb") as log:
            try:
                self._process = subprocess.Popen(
                    worker.command(job_file),
                    stdin=subprocess.DEVNULL,
                    stdout=events,
                    stderr=log,
                    # A killed worker cannot tidy up, and no locale may keep it from naming a file.
                    # The installer imports ONNX Runtime to check it, which would start its telemetry.
                    env={
                        **os.environ,
                        "TMPDIR": str(folder),
                        "PYTHONUTF8": "1",
                        "ORT_DISABLE_TELEMETRY": "1",
                    },
                    start_new_session=True,
                    creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
                )
            except OSError as error:
                raise WorkerError(f"Cannot start {worker.python}: {error.strerror}.") from error

    def poll(self) -> bool:
        """Take in any progress. True once the result is complete; raises if the run failed."""
        status = self._process.poll()
        self._read_events()
        if status is None or status == 0:
            return status == 0
        self._kill_group()  # a killed worker's children would work on
        if self._input_error:
            raise InputError(self._input_error)
        log = self._log.read_text(encoding="utf-8", errors="replace").strip()
        error = self._failure(status, log.rpartition("\n")[2])
        error.add_note(log)
        raise error

    def stop(self) -> None:
        """End the process and its children: PythonSlicer is a launcher, and Python is its child."""
        if self._process.poll() is not None:
            return
        self._kill_group()
        if sys.platform == "win32":
            subprocess.run(
                ["taskkill", "/F", "/T", "/PID", str(self._process.pid)],
                capture_output=True,
                check=False,
                creationflags=subprocess.CREATE_NO_WINDOW,
            )
        self._process.kill()
        self._process.wait()

    def _kill_group(self) -> None:
        if sys.platform != "win32":
            with suppress(ProcessLookupError, PermissionError):  # all have ended
                os.killpg(self._process.pid, signal.SIGKILL)

    def _failure(self, status: int, last_line: str) -> WorkerError:
        if status == _launch.PACKAGES_UNUSABLE:
            return MissingPackages(self._worker, last_line)
        # Then the worker could not even say what was wrong.
        if shutil.disk_usage(self._log.parent).free < _FULL_DISK_BYTES:
            return WorkerError(f"The disk of {self._log.parents[1]} is full: free some space, and run again.")
        if status < 0 or not last_line or _LAUNCHER_SAW_A_KILL in last_line:
            return WorkerError(
                f"The worker was killed or crashed (status {status}), perhaps for lack of memory: "
                "close other programs or use fewer jobs, and run again."
            )
        if self._function == _launch.INSTALL:
            return WorkerError(
                f"The packages were not installed: {last_line.rstrip('.')}. They need the network and free "
                f"space. You can try again. {_by_hand(self._worker)}"
            )
        return WorkerError(f"The worker stopped with status {status}: {last_line}")

    def _read_events(self) -> None:
        with self._events.open("rb") as stream:
            stream.seek(self._bytes_read)
            whole_lines, newline, _ = stream.read().rpartition(b"\n")
        self._bytes_read += len(whole_lines) + len(newline)
        for line in whole_lines.splitlines():
            try:
                event = json.loads(line)
            except ValueError:  # the launcher and native libraries share this stream
                continue
            if isinstance(event, dict):
                self.fraction = event.get("progress", self.fraction)
                self.message = event.get("message") or self.message
                self._input_error = event.get("error", self._input_error)
