"""Starts the core's worker: `python _launch.py PACKAGES CORE JOB MODULE...`.

PythonSlicer puts Slicer's own packages in front of PYTHONPATH, so the private package folder can
come first only if the path is set from inside the process.
"""

import json
import runpy
import sys
from importlib.util import find_spec
from pathlib import Path

PACKAGES_UNUSABLE = 86  # the exit status; the last line of standard error then says why
PHANTOM = "phantom"  # the one function that is not the core's: it makes sample data


def _main(packages: str, core: str, job: str, *modules: str) -> None:
    here = Path(__file__).resolve().parent
    sys.path[:] = [packages, core, *(entry for entry in sys.path if Path(entry).resolve() != here)]
    sys.argv[1:] = [job]
    try:
        # Some are first imported to draw the report, after all the long work.
        if missing := [module for module in modules if find_spec(module) is None]:
            raise ImportError(f"missing {', '.join(missing)}")
        if json.loads(Path(job).read_text(encoding="utf-8"))["function"] == PHANTOM:
            runpy.run_path(str(here / "_phantom.py"), run_name="__main__")
        else:
            runpy.run_module("infantbrain.cli.worker", run_name="__main__")
    except ImportError as error:
        if (error.name or "").partition(".")[0] == "infantbrain":
            raise
        print(" ".join(str(error).split()), file=sys.stderr)
        sys.exit(PACKAGES_UNUSABLE)


if __name__ == "__main__":
    _main(*sys.argv[1:])
