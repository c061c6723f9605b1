"""Workers that let many tests share one real run, or misbehave on purpose."""

import ast
import sys
from dataclasses import dataclass
from pathlib import Path

from InfantBrainLib import Worker

_PRELUDE = """
import json, shutil, subprocess, sys, time
from pathlib import Path
job_file = Path(sys.argv[1])
job = json.loads(job_file.read_text())
"""


@dataclass(frozen=True)
class Scripted(Worker):
    """Runs `script`, which sees `job` and `job_file`, and the real command as `sys.argv[2:]`."""

    python: str = sys.executable
    script: str = ""

    def command(self, job_file):
        return [sys.executable, "-c", _PRELUDE + self.script, str(job_file), *super().command(job_file)]


def recording(folder: Path):
    """The real worker, with its files copied to `folder`."""
    return Scripted(
        script="status = subprocess.call(sys.argv[2:])\n"
        f"shutil.copytree(job_file.parent, {str(folder)!r}, dirs_exist_ok=True)\n"
        "sys.exit(status)"
    )


def replaying(folder: Path, then=""):
    """Answers any job with the result that was recorded in `folder`."""
    return Scripted(script=f"shutil.copytree({str(folder / 'out')!r}, job['out'])\n{then}")


def replaying_by_function(**results: Path):
    """Answers each function with its folder of results."""
    folders = {function: str(folder) for function, folder in results.items()}
    return Scripted(script=f"shutil.copytree({folders!r}[job['function']], job['out'], dirs_exist_ok=True)")


def echoing():
    """Fails with its arguments as the message, in which each file's name becomes its node's."""
    return Scripted(script="print(json.dumps({'error': repr(job['arguments'])})); sys.exit(2)")


def echoed(message):
    return ast.literal_eval(message.replace('"', ""))


def stalling():
    """Reports 40% and never ends."""
    return Scripted(
        script="print(json.dumps({'progress': 0.4, 'message': 'Aligning'}), flush=True)\ntime.sleep(120)"
    )
