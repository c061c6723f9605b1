"""Workers that let many tests share one real run, or misbehave on purpose."""

import ast
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import pytest

from infantbrain.io.results.record import read_record
from InfantBrainLib import Worker

_PRELUDE = """
import json, os, shutil, subprocess, sys, time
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


def of_phantoms(folder: Path):
    """As `recording`, for samples. They are the core's phantom, whose tissues coarse voxels still resolve."""
    return Scripted(
        script="import runpy\n"
        "from infantbrain.samples import children, phantom\n"
        "children.SampleChild, sys.argv = phantom.Phantom, sys.argv[3:]\n"
        "runpy.run_path(sys.argv[0], run_name='__main__')\n"
        f"shutil.copytree(job_file.parent, {str(folder)!r}, dirs_exist_ok=True)"
    )


def replaying(folder: Path, then=""):
    """Answers any job with the result that was recorded in `folder`."""
    return Scripted(script=f"shutil.copytree({str(folder / 'out')!r}, job['out'])\n{then}")


def replaying_by_function(**results: Path):
    """Answers each of these functions with its folder of results. The real worker does the others."""
    folders = {function: str(folder) for function, folder in results.items()}
    return Scripted(
        script=f"folder = {folders!r}.get(job['function']) or sys.exit(subprocess.call(sys.argv[2:]))\n"
        "shutil.copytree(folder, job['out'], dirs_exist_ok=True)"
    )


def poll_until(job, condition):
    for _ in range(30_000):
        if condition():
            return
        job.poll()
        time.sleep(0.02)
    pytest.fail("The job never got there.")


def output(folder: Path, role):
    return folder / read_record(folder).outputs[role]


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


def followed_by(worker, *scripts):
    return Scripted(script="\n".join((worker.script, *scripts)))


def adding_warnings(warnings, place="."):
    """A script that adds them to the record in that folder of the result."""
    return f"""
path = Path(job['out'], {place!r}, 'result.json')
record = json.loads(path.read_text())
record['warnings'] += {warnings!r}
path.write_text(json.dumps(record))
"""


# A script that gives every output of a result another name and place.
RENAMING = """
renamed = {}
for path in Path(job['out']).rglob('result.json'):
    record = json.loads(path.read_text())
    for role, name in record['outputs'].items():
        old = (path.parent / name).resolve()
        if old not in renamed:
            renamed[old] = old.parent / 'elsewhere' / f'{len(renamed)}{"".join(old.suffixes)}'
            renamed[old].parent.mkdir(exist_ok=True)
            old.rename(renamed[old])
        record['outputs'][role] = os.path.relpath(renamed[old], path.parent.resolve())
    path.write_text(json.dumps(record))
"""
