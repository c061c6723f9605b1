"""ONNX Runtime's telemetry stays off. It queues its events in the home folder, which is where we look.

The processes that load it have no network, and no CI variable, which would itself switch the telemetry off.
"""

import os
import subprocess
import sys
from importlib.metadata import version

import pytest
from packaging.version import Version

from infantbrain.runner import Runner, Task
from Testing.runner.probes import telemetry_switch_at_import
from Testing.runner.toys import call
from Testing.support import ROOT

ISOLATED = ["unshare", "--map-root-user", "--net"]
IN_PYTHON = """
from infantbrain.segmentation.builtin.files import read_shipped
from infantbrain.segmentation.builtin.networks import open_model
open_model(read_shipped("locator.onnx"))
"""


@pytest.fixture
def traces(tmp_path):
    """Runs a script, and returns the names of ONNX Runtime's files in a new home folder."""
    try:
        subprocess.run([*ISOLATED, "true"], check=True, capture_output=True)
    except (OSError, subprocess.CalledProcessError):
        pytest.skip("this system cannot take the network away from a process")

    def run(script, **variables):
        home = dict.fromkeys(("HOME", "TMPDIR"), str(tmp_path))
        clean = {"PATH": os.environ["PATH"], "PYTHONPATH": str(ROOT), **home, **variables}
        subprocess.run([*ISOLATED, sys.executable, "-c", script], env=clean, cwd=tmp_path, check=True)
        return {path.name for path in tmp_path.rglob("*") if "onnxruntime" in path.parent.name}

    return run


@pytest.mark.parametrize("variables", [{}, {"ORT_DISABLE_TELEMETRY": "0"}], ids=["unset", "on"])
def test_opening_the_network_leaves_no_queue_and_no_device_id(traces, variables):
    assert traces(IN_PYTHON, **variables) == set()


def test_the_workers_of_several_jobs_switch_it_off(tmp_path):
    with Runner(tmp_path / "out", "toy", inputs=[], jobs=2) as runner:
        tasks = [Task(name, call, {"function": telemetry_switch_at_import}) for name in "ab"]
        assert runner.run(tasks) == {"a": "1", "b": "1"}


@pytest.mark.skipif(Version(version("onnxruntime")) < Version("1.29"), reason="it has no telemetry")
def test_an_earlier_import_leaves_the_files_that_the_manual_names(traces, tmp_path):
    """This also shows that the test above looks in the right place."""
    assert {"deviceid", "onnxruntime.db"} <= traces("import onnxruntime" + IN_PYTHON)
    (found,) = tmp_path.rglob("deviceid")
    assert f"~/{found.parent.relative_to(tmp_path)}" in (ROOT / "docs/install.md").read_text(encoding="utf-8")
