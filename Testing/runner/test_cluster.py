"""A real scheduler and real workers, on loopback."""

import json
import os
import re
import shlex
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, suppress
from functools import partial
from types import SimpleNamespace

import pytest

import infantbrain
from infantbrain import Cancelled, InputError, Progress
from infantbrain.runner import Runner, Task
from Testing.runner import probes
from Testing.runner.toys import (
    call,
    calls,
    contents,
    endless_task,
    is_running,
    make_cohort,
    toy,
    wait_for,
)
from Testing.support import ROOT

dask = pytest.importorskip("dask")
distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="they use POSIX signals")


LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
MANUAL = (ROOT / "docs/cohorts.md").read_text(encoding="utf-8")


def kill_group(leader):
    with suppress(ProcessLookupError):
        os.killpg(leader, signal.SIGKILL)


@pytest.fixture
def start_cluster(tmp_path):
    """Takes the options of each worker."""
    with ExitStack() as stack:

        def start(*arguments):
            process = subprocess.Popen(
                [
                    sys.executable,
                    "-m",
                    "dask",
                    *arguments,
                    *LOOPBACK,
                    "--scheduler-file",
                    tmp_path / "dask.json",
                ],
                env=os.environ | {"PYTHONPATH": str(ROOT), "DASK_TEMPORARY_DIRECTORY": str(tmp_path)},
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                start_new_session=True,
            )
            stack.enter_context(process)
            stack.callback(kill_group, process.pid)
            return process

        def start_cluster(*options):
            scheduler = start("scheduler", "--port", "0")
            workers = [start("worker", *each) for each in options]
            with distributed.Client(scheduler_file=tmp_path / "dask.json", set_as_default=False) as client:
                client.wait_for_workers(len(workers), timeout=60)
                known = client.scheduler_info()["workers"].values()
            address = json.loads((tmp_path / "dask.json").read_text())["address"]
            return SimpleNamespace(address=address, scheduler=scheduler, workers=workers, known=list(known))

        yield start_cluster


@pytest.fixture
def cluster(start_cluster):
    return start_cluster(*[["--nthreads", "1", "--no-nanny"]] * 2)


def result_of(function, *arguments, out, **where):
    """Fails after two minutes, rather than wait for ever."""
    deadline = time.monotonic() + 120
    progress = Progress(lambda *_: time.monotonic() > deadline and progress.cancel())
    with Runner(out, "toy", inputs=[], **where) as runner:
        return runner.run([Task("t", call, {"function": function, "arguments": arguments})], progress)["t"]


def test_the_manuals_worker_has_a_nanny_that_leaves_a_task_alone(start_cluster, tmp_path):
    (options,) = re.findall(r"dask worker tcp://HOST:8786 (.*)", MANUAL)
    cluster = start_cluster(shlex.split(options, comments=True))
    (worker,) = cluster.known
    assert worker["nanny"] and worker["nthreads"] == 1 and not worker["memory_limit"]
    where = {"out": tmp_path / "out", "scheduler": cluster.address}
    assert result_of(probes.hold_memory, 600, **where) == 600
    assert result_of(probes.telemetry_switch_at_import, **where) == "1"


def test_a_nannys_kill_is_explained_by_the_memory_limit(start_cluster, tmp_path, monkeypatch):
    monkeypatch.setenv("DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES", "1")
    cluster = start_cluster(["--nthreads", "1", "--memory-limit", "500MB"])
    with pytest.raises(InputError, match=r"memory limit of 0\.5 GB.*--memory-limit 0"):
        result_of(probes.hold_memory, 600, out=tmp_path / "out", scheduler=cluster.address)


@pytest.fixture
def slurm(tmp_path, monkeypatch):
    """Stand-ins for SLURM's commands. A job is a process group on this machine; yields their list."""
    jobs = tmp_path / "jobs"
    jobs.touch()
    scripts = {
        "sbatch": f"""
script = "export SLURM_JOB_ID=$$\\n" + open(sys.argv[1]).read()
quiet = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
job = subprocess.Popen(["sh", "-c", script], start_new_session=True, **quiet).pid
print(job, file=open({str(jobs)!r}, "a"), flush=True)
print("Submitted batch job", job)""",
        "scancel": "os.killpg(int(sys.argv[1]), 9)",
    }
    for name, code in scripts.items():
        (tmp_path / name).write_text(f"#!{sys.executable}\nimport os, subprocess, sys\n{code}\n")
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    monkeypatch.setenv("DASK_TEMPORARY_DIRECTORY", str(tmp_path))
    yield jobs
    for job in jobs.read_text().split():
        kill_group(int(job))


def test_the_manuals_slurm_script_outlives_a_jobs_walltime(slurm, tmp_path, monkeypatch):
    jobqueue, results = pytest.importorskip("dask_jobqueue"), []
    here = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    local = partial(jobqueue.SLURMCluster, scheduler_options=here, worker_extra_args=LOOPBACK)

    def dbm(cohort, *, out, scheduler):
        marker = str(tmp_path / "walltime")
        results.append(
            result_of(probes.meet_the_walltime_once, marker, out=tmp_path / "out", scheduler=scheduler)
        )

    monkeypatch.setattr(jobqueue, "SLURMCluster", local)
    monkeypatch.setattr(infantbrain, "dbm", dbm)
    (script,) = (code for code in re.findall(r"```python\n(.*?)```", MANUAL, re.DOTALL) if "SLURM" in code)
    with dask.config.set({"distributed.deploy.lost-worker-timeout": "1s"}):
        exec(script.replace("jobs=10", "jobs=1"), {})
    assert results == ["finished"]
    assert len(slurm.read_text().split()) == 2


def test_a_cluster_gives_the_same_result_though_a_worker_is_killed(cluster, tmp_path):
    table = make_cohort(tmp_path / "in", a=1, b=2, c="bad", d=4, e=5)
    toy(table, tmp_path / "alone")
    calls(table)
    table.with_name("kill-d").touch()
    toy(table, tmp_path / "cluster", scheduler=cluster.address)
    assert sorted(worker.poll() or 0 for worker in cluster.workers) == [-9, 0]
    assert calls(table).count("d") == 2
    assert contents(tmp_path / "cluster") == contents(tmp_path / "alone")
    toy(table, tmp_path / "cluster")
    assert calls(table) == ["c"]


def test_a_cancelled_run_or_a_lost_scheduler_leaves_nothing_behind(cluster, tmp_path):
    def run(started, act):
        progress = Progress(lambda *_: is_running(started) and act(progress))
        with Runner(tmp_path / "out", "toy", inputs=[], scheduler=cluster.address) as runner:
            runner.run([Task("t", endless_task, {"started": str(started)}, "a")], progress)

    with pytest.raises(Cancelled):
        run(tmp_path / "first", Progress.cancel)
    wait_for(lambda: not is_running(tmp_path / "first") and not list(tmp_path.glob("out/.tasks/*")))
    with (
        dask.config.set({"distributed.comm.timeouts.connect": "2s"}),
        pytest.raises(InputError, match="stopped answering"),
    ):
        run(tmp_path / "second", lambda _: cluster.scheduler.kill())


def test_a_scheduler_that_does_not_answer(tmp_path):
    with socket.socket() as silent, dask.config.set({"distributed.comm.timeouts.connect": "0.3s"}):
        silent.bind(("127.0.0.1", 0))
        port = silent.getsockname()[1]
        for address in f"tcp://127.0.0.1:{port}", f"nonsense://127.0.0.1:{port}":
            with pytest.raises(InputError, match="No Dask scheduler answers"):
                toy(make_cohort(tmp_path / "in", a=1), tmp_path / "out", scheduler=address)
    assert not (tmp_path / "out").exists()


def test_dask_is_missing(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"infantbrain\[cluster\]"):
        toy(make_cohort(tmp_path / "in", a=1), scheduler="unused")
