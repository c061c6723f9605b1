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
SITE = "site-packages"  # in PACKAGES: an installation replaces it whole, and touches nothing beside it
SAMPLES, INSTALL = "samples", "install"  # the functions that are not the core's, but scripts in this folder


def _main(packages: str, core: str, job: str, *modules: str) -> None:
    here = Path(__file__).resolve().parent
    others = [entry for entry in sys.path if Path(entry).resolve() != here]
    sys.path[:], sys.argv[1:] = [str(Path(packages, SITE)), packages, core, *others], [job]
    function = json.loads(Path(job).read_text(encoding="utf-8"))["function"]
    try:
        # Some are first imported to draw the report, after all the long work.
        if function != INSTALL and (missing := [name for name in modules if find_spec(name) is None]):
            raise ImportError(f"missing {', '.join(missing)}")
        if function in (SAMPLES, INSTALL):
            runpy.run_path(str(here / f"_{function}.py"), run_name="__main__")
        else:
            runpy.run_module("infantbrain.cli.worker", run_name="__main__")
    except ImportError as error:
        if (error.name or "").partition(".")[0] == "infantbrain":
            raise
        print(" ".join(str(error).split()), file=sys.stderr)
        sys.exit(PACKAGES_UNUSABLE)


if __name__ == "__main__":
    _main(*sys.argv[1:])
