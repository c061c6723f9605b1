"""Installs the worker's packages. It runs in the worker's place, so it needs none of them itself.

The job's arguments are `python`, `pip` (its arguments, less the target), `modules` and `folder`. Pip fills
a scratch folder, which takes the place of `folder` only once every module can be imported from it.
"""

import json
import shutil
import subprocess
import sys
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path

import infantbrain
from infantbrain.errors import InputError
from infantbrain.io.lock import locked
from infantbrain.io.results.record import RECORD_NAME, Record

_FETCHED = 0.6  # of the progress; pip then unpacks in silence
_PACKAGES_PER_MODULE = 3  # roughly, with what they need in turn
_IMPORT = "import sys; sys.path.insert(0, sys.argv[1]); [__import__(name) for name in sys.argv[2:]]"
_COMPILE = "import sys; sys.path[:0] = sys.argv[1:]; from infantbrain.cli.compiling import *; compile_all()"


class _Failure(Exception):
    pass


def _say(progress: float, message: str) -> None:
    print(json.dumps({"progress": progress, "message": message}), flush=True)


def _run(command: Sequence[str], packages: int = 1) -> None:
    """Its output goes to the log. Of pip's errors the first is the cause, and of Python's lines the last."""
    fetched, lines = 0, ["it gave no reason"]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, errors="replace"
    ) as process:
        for line in filter(None, map(str.strip, process.stdout or ())):
            print(line, file=sys.stderr)
            lines.append(line)
            if line.startswith(("Collecting ", "Processing ")):
                fetched += 1
                _say(_FETCHED * min(fetched / packages, 1), f"Fetching {Path(line.split()[1]).name}")
            elif line.startswith("Installing collected"):
                _say(_FETCHED, "Unpacking the packages")
    if process.returncode:
        cause = next((line for line in lines if line.startswith("ERROR: ")), lines[-1])
        raise _Failure(cause.removeprefix("ERROR: "))


def _install(*, python: str, pip: list[str], modules: list[str], folder: str) -> None:
    target = Path(folder)
    scratch = target.with_name(f".{target.name}-partial")
    new, old = scratch / "new", scratch / "old"
    with locked(target.parent), ExitStack() as stack:
        shutil.rmtree(scratch, ignore_errors=True)  # an interrupted installation leaves it
        new.mkdir(parents=True)
        stack.callback(shutil.rmtree, scratch, ignore_errors=True)
        _say(0.0, "Looking for the packages")
        _run([python, *pip, "--target", str(new)], _PACKAGES_PER_MODULE * len(modules))
        _say(0.9, "Checking the packages")
        _run([python, "-c", _IMPORT, str(new), *modules])
        if target.exists():
            target.rename(old)
        new.rename(target)
    _say(0.92, "Compiling, so that the first run need not")
    with suppress(_Failure):  # then the first run does
        _run([python, "-c", _COMPILE, str(target), str(Path(infantbrain.__file__).parents[1])])


def _main(job_file: Path) -> None:
    job = json.loads(job_file.read_text(encoding="utf-8"))
    try:
        _install(**job["arguments"])
    except (_Failure, InputError, OSError) as error:
        sys.exit(str(error))
    record = Record(command="install", parameters={}, inputs={}, measures={}, warnings=[], seconds=0)
    Path(job["out"]).mkdir()
    Path(job["out"], RECORD_NAME).write_text(record.to_json(), encoding="utf-8")


if __name__ == "__main__":
    _main(Path(sys.argv[1]))
