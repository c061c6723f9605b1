"""A real scheduler and real workers, on loopback."""

import json
import os
import socket
import subprocess
import sys
from contextlib import ExitStack
from types import SimpleNamespace

import pytest

from infantbrain import Cancelled, InputError, Progress
from infantbrain.runner import Runner, Task
from Testing.runner.toys import (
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


@pytest.fixture
def cluster(tmp_path):
    with ExitStack() as stack:

        def start(*arguments):
            local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
            process = subprocess.Popen(
                [
                    sys.executable,
                    "-m",
                    "dask",
                    *arguments,
                    *local,
                    "--scheduler-file",
                    tmp_path / "dask.json",
                ],
                env=os.environ | {"PYTHONPATH": str(ROOT), "DASK_TEMPORARY_DIRECTORY": str(tmp_path)},
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
            )
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        scheduler = start("scheduler", "--port", "0")
        workers = [start("worker", "--nthreads", "1", "--no-nanny") for _ in range(2)]
        with distributed.Client(scheduler_file=tmp_path / "dask.json", set_as_default=False) as client:
            client.wait_for_workers(2, timeout=60)
        address = json.loads((tmp_path / "dask.json").read_text())["address"]
        yield SimpleNamespace(address=address, scheduler=scheduler, workers=workers)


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
