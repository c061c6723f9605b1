import os
import shutil
import signal
import subprocess
import sys

import pytest

from infantbrain import Cancelled, InputError, Progress
from infantbrain.runner import Runner, Task
from Testing.runner import toys
from Testing.runner.toys import call, calls, contents, is_running, make_cohort, toy, wait_for
from Testing.support import ROOT

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="they use POSIX signals")

# Kills a run just before its first change to the file system, then a fresh one before its second, and so on.
_KILL_AT_EVERY_MOMENT = """
import itertools, os, shutil, signal, sys
from pathlib import Path
from Testing.runner.toys import toy

table, earlier, folder = map(Path, sys.argv[1:])
for moment in itertools.count():
    shutil.copytree(earlier, folder / str(moment))
    if (child := os.fork()) == 0:
        changes = itertools.count()
        def watch(event, arguments):
            if event in ("os.rename", "os.remove", "os.rmdir") and next(changes) == moment:
                os.kill(os.getpid(), signal.SIGKILL)
        sys.addaudithook(watch)
        toy(table, folder / str(moment))
        os._exit(0)
    if os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) != -signal.SIGKILL:
        break
"""
# No `__main__` guard.
_ENDLESS_SCRIPT = """
import signal
import sys
from infantbrain.runner import Runner, Task
from Testing.runner.toys import endless_task

signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits none
with Runner(sys.argv[1], "toy", inputs=[], jobs=2) as runner:
    runner.run([Task("t", endless_task, {"started": sys.argv[2]}, "a")])
"""


def test_a_rerun_after_a_kill_at_any_moment_gives_the_unbroken_result(tmp_path):
    def results(folder):
        return {name: text for name, text in contents(folder).items() if ".tasks" not in name}

    toy(make_cohort(tmp_path / "in", a=1, b=2, gone=3), tmp_path / "earlier")
    table = make_cohort(tmp_path / "in", a=4, b=2, new=5)
    toy(table, shutil.copytree(tmp_path / "earlier", tmp_path / "unbroken"))
    script = [sys.executable, "-c", _KILL_AT_EVERY_MOMENT, table, tmp_path / "earlier", tmp_path / "killed"]
    subprocess.run(script, cwd=ROOT, check=True, capture_output=True)
    killed = list((tmp_path / "killed").iterdir())
    assert len(killed) > 30
    for folder in killed:
        if (folder / "result.json").exists():
            assert results(folder) in (results(tmp_path / "earlier"), results(tmp_path / "unbroken"))
        toy(table, folder)
        assert contents(folder) == contents(tmp_path / "unbroken")


def test_jobs_give_the_same_result_though_a_worker_is_killed(tmp_path):
    table = make_cohort(tmp_path / "in", a=1, b=2, c="bad", d=4)
    toy(table, tmp_path / "alone")
    calls(table)
    table.with_name("kill-b").touch()
    messages = set()
    toy(table, tmp_path / "jobs", jobs=2, progress=Progress(lambda _, message: messages.add(message)))
    assert calls(table) == ["a", "b", "b", "c", "d", "sum"]
    assert contents(tmp_path / "jobs") == contents(tmp_path / "alone")
    assert "d: Reading" in messages


def test_workers_share_the_cores_and_report_their_faults(tmp_path, monkeypatch):
    monkeypatch.setenv("INFANTBRAIN_THREADS", "6")
    with Runner(None, "toy", inputs=[], jobs=2) as runner:
        tasks = [Task(name, call, {"function": toys.threads_and_process}) for name in "abc"]
        (a, first), (b, second) = runner.run(tasks[:2]).values()
        assert (a, b, len({first, second, os.getpid()})) == (3, 3, 3)
        assert runner.run(tasks[2:])["c"][0] == 6
        with pytest.raises(RuntimeError, match="ZeroDivisionError"):
            runner.run([Task("fault", call, {"function": divmod, "arguments": (1, 0)})])
        assert runner.run([Task("crash", call, {"function": os._exit, "arguments": [9]}, "s")]) == {}
        assert "killed" in runner.failures["crash"] == runner.failed_subjects["s"]


def test_cancelling_stops_the_workers(tmp_path):
    progress = Progress(lambda _, message: message == "a: Working" and progress.cancel())
    with pytest.raises(Cancelled), Runner(tmp_path / "out", "toy", inputs=[], jobs=2) as runner:
        runner.run([Task("t", toys.endless_task, {"started": str(tmp_path / "started")}, "a")], progress)
    assert not is_running(tmp_path / "started")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("how", ["SIGKILL", "SIGINT"])
def test_the_workers_and_the_lock_die_with_the_run(tmp_path, how):
    table, out, started = make_cohort(tmp_path / "in", a=1), tmp_path / "out", tmp_path / "started"
    (tmp_path / "script.py").write_text(_ENDLESS_SCRIPT)
    command = [sys.executable, tmp_path / "script.py", out, started]
    with subprocess.Popen(
        command, env=os.environ | {"PYTHONPATH": str(ROOT)}, stderr=subprocess.DEVNULL
    ) as run:
        try:
            wait_for(lambda: is_running(started))
            with pytest.raises(InputError, match="Another run"):
                toy(table, out)
            run.send_signal(getattr(signal, how))
            wait_for(lambda: run.poll() is not None and not is_running(started))
        finally:
            run.kill()
    toy(table, out)
    toy(table, tmp_path / "unbroken")
    assert contents(out) == contents(tmp_path / "unbroken")
