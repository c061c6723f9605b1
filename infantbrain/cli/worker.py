"""The process that Slicer starts: `python -m infantbrain.cli.worker JOB.json`.

The job is `{"function": NAME, "arguments": {...}, "out": FOLDER}`: the worker calls that public
function and saves its result. Each line of standard output is one JSON object, either
`{"progress": FRACTION, "message": TEXT}` or `{"error": TEXT}`. The exit status is 0 on success and
2 on bad input; any other status is a fault, with its traceback on standard error.
"""

import json
import sys
from functools import partial
from pathlib import Path
from typing import Any

import infantbrain
from infantbrain._process import tune_process
from infantbrain.errors import InputError
from infantbrain.io.faults import explained
from infantbrain.progress import Progress

_FUNCTIONS = (
    "segment",
    "surfaces",
    "register",
    "growth",
    "ssr",
    "dbm",
    "build_library",
    "get_library",
    "joint",
    "train_forest",
    "forest_register",
    "trajectories",
)


def _say(**event: Any) -> None:
    print(json.dumps(event) + "\n", end="", flush=True)  # in one piece, since any thread may speak


def run(job_file: Path) -> int:
    from infantbrain.cli.compiling import compiling_shown  # after tune_process, since it loads numba

    job = json.loads(job_file.read_text(encoding="utf-8"))
    furthest = 0.0

    def report(done: float, text: str) -> None:
        nonlocal furthest
        furthest = max(furthest, done)
        _say(progress=round(furthest, 4), message=text)

    work, saving = Progress(report).stages(work=9, saving=1)
    try:
        if job["function"] not in _FUNCTIONS:
            raise InputError(f"{job_file} asks for {job['function']!r}: choose from {', '.join(_FUNCTIONS)}.")
        with explained(), compiling_shown(partial(report, 0.0), job["function"]):
            work.report(0.0, "Starting")
            result = getattr(infantbrain, job["function"])(**job["arguments"], progress=work)
            saving.report(0.0, "Writing the results")
            result.save(job["out"])
    except InputError as error:
        _say(error=str(error))
        return 2
    saving.report(1.0, "Done")
    return 0


if __name__ == "__main__":
    tune_process()
    sys.exit(run(Path(sys.argv[1])))
