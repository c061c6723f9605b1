"""The worker process: its path, its failures, and stopping it."""

import shlex
import sys
import time
import tomllib
from pathlib import Path

import pytest

from infantbrain import Cancelled, InputError, Progress
from InfantBrainLib import Job, Worker, WorkerError
from InfantBrainLib.worker import process as worker_module
from Testing.slicer_side.workers import Scripted, poll_until, stalling

ROOT = Path(__file__).resolve().parents[2]


def start(scene, worker, function="growth"):
    return Job(scene, worker, function, {}, readers={}, finish=lambda loaded: loaded)


def test_the_real_worker_reports_bad_input(scene, temporary):
    with pytest.raises(InputError, match="asks for 'nothing'"):
        start(scene, Worker(sys.executable), "nothing").wait()
    assert not list(temporary.iterdir())


def test_missing_packages_give_the_command_that_installs_them(scene, tmp_path, monkeypatch):
    monkeypatch.setitem(worker_module.REQUIREMENTS, "not_installed_anywhere", "wanted>=1")
    folder = tmp_path / "my packages"
    with pytest.raises(WorkerError, match="missing not_installed_anywhere") as caught:
        start(scene, Worker(sys.executable, folder)).wait()
    words = shlex.split(str(caught.value).splitlines()[-1])
    assert words[:4] == [sys.executable, "-m", "pip", "install"]
    assert words[words.index("--target") + 1] == str(folder / "site-packages")
    assert {"wanted>=1", worker_module.REQUIREMENTS["numba"]} <= set(words)


@pytest.mark.parametrize("inner", ["site-packages", "."])
def test_private_packages_come_before_those_of_the_launcher(scene, tmp_path, monkeypatch, inner):
    for name, folder in (("private", tmp_path / "private" / inner), ("launcher", tmp_path / "launcher")):
        folder.mkdir(parents=True)
        (folder / "numpy.py").write_text(f"raise ImportError('the {name} numpy')")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "launcher"))
    with pytest.raises(WorkerError, match=r"not ready \(the private numpy\)"):
        start(scene, Worker(sys.executable, tmp_path / "private")).wait()


def test_the_requirements_are_the_cores_without_its_command_line():
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    declared.remove("numba<0.63; sys_platform == 'darwin' and platform_machine == 'x86_64'")
    assert "--only-binary=:all:" in Worker().pip_arguments  # which does the same as that line
    needed = [line for line in declared if not line.startswith(("typer", "rich"))]
    assert sorted(worker_module.REQUIREMENTS.values()) == sorted(needed)


def test_pythonslicer_is_the_default_interpreter(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    assert Worker().python == sys.executable
    (tmp_path / "PythonSlicer").touch(mode=0o755)
    assert Worker().python == str(tmp_path / "PythonSlicer")


def test_an_interpreter_that_does_not_exist(scene, tmp_path, temporary):
    with pytest.raises(WorkerError, match=r"Cannot start .*absent"):
        start(scene, Worker(tmp_path / "absent")).wait()
    assert not list(temporary.iterdir())


def test_a_crash_gives_one_line_and_keeps_the_traceback(scene, temporary):
    job = start(scene, Scripted(script="print('banner'); print(7); raise KeyError('lost')"))
    with pytest.raises(WorkerError) as caught:
        job.wait()
    assert str(caught.value) == "The worker stopped with status 1: KeyError: 'lost'"
    assert "Traceback" in caught.value.__notes__[0]
    assert not list(temporary.iterdir())
    with pytest.raises(WorkerError):
        job.poll()


def test_a_progress_line_may_arrive_in_pieces(scene):
    script = (
        """print('{"progress": 0.5, "mes', end='', flush=True); time.sleep(0.2)\n"""
        """print('sage": "Halfway"}', flush=True); time.sleep(120)"""
    )
    job = start(scene, Scripted(script=script))
    poll_until(job, lambda: job.fraction > 0)
    job.cancel()
    assert (job.fraction, job.message) == (0.5, "Halfway")


@pytest.mark.skipif(sys.platform == "win32", reason="needs file locks as POSIX has them")
def test_cancel_also_ends_the_child_of_a_launcher(scene, tmp_path, temporary):
    import fcntl

    lock = tmp_path / "lock"
    child = (
        f"import fcntl, time; held = open({str(lock)!r}, 'w'); fcntl.flock(held, fcntl.LOCK_EX); "
        """print('{"progress": 0.1}', flush=True); time.sleep(120)"""
    )
    job = start(scene, Scripted(script=f"subprocess.call([sys.executable, '-c', {child!r}])"))
    poll_until(job, lambda: job.fraction > 0)
    job.cancel()

    def child_is_gone():
        with lock.open() as stream:
            try:
                fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                time.sleep(0.02)
                return False
        return True

    assert any(child_is_gone() for _ in range(1000))
    assert not list(temporary.iterdir())
    with pytest.raises(Cancelled):
        job.poll()


def test_a_blocking_call_is_cancelled_through_its_progress(scene, temporary):
    progress = Progress(lambda fraction, _message: fraction == 0.4 and progress.cancel())
    with pytest.raises(Cancelled):
        start(scene, stalling()).wait(progress)
    assert not list(temporary.iterdir())


def test_closing_the_scene_cancels(scene, temporary):
    job = start(scene, stalling())
    poll_until(job, lambda: job.fraction > 0)
    scene.Clear()
    assert not list(temporary.iterdir())
    with pytest.raises(Cancelled):
        job.poll()
