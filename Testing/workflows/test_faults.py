"""A run that meets a fault says so in a line, and leaves an earlier result as it was."""

import csv
import errno
import itertools
import json
import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
import typer

from infantbrain import InputError
from infantbrain.cli.running import run
from infantbrain.geometry.grid import Grid, Volume
from infantbrain.geometry.transforms import DenseField
from infantbrain.io.cohorts.reading import read_cohort
from infantbrain.io.lock import locked
from infantbrain.io.results.manifests import check_files
from infantbrain.io.results.record import read_record
from infantbrain.io.staging import staged
from infantbrain.parameters import ApplyParameters
from infantbrain.report.page import Table
from infantbrain.runner import Runner, Task
from infantbrain.runner.record import Run
from infantbrain.workflows.result import Result
from Testing.runner import toys
from Testing.runner.toys import call, make_cohort, toy
from Testing.support import ROOT

posix = pytest.mark.skipif(sys.platform == "win32", reason="it needs POSIX limits, signals or links")


class Noise(Result):
    """Quick to make, with a file of each kind, of which `large` is over 100 kB."""

    _command = "noise"

    def __init__(self, seed, large=""):
        super().__init__(Run(), ApplyParameters(), {"seed": seed}, [])
        self._large = large

    def _outputs(self):
        def noise(kind):
            side = 40 if kind == self._large else 3
            values = np.random.default_rng(self.measures["seed"]).random((3, side, side, side), np.float32)
            return values, Grid.of([side] * 3, [1] * 3, [0] * 3)

        table = [{"value": value} for value in noise("table")[0].ravel()[:20_000].tolist()]
        return {
            "image": Volume(*noise("image")),
            "transform": DenseField(*noise("transform")),
            "in/table": table,
        }

    def _report(self):
        return "Noise", []


def everything(folder):
    return {path.relative_to(folder): path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.fixture
def out(tmp_path):
    """Holds an earlier result, which the test must leave as it is."""
    Noise(0).save(tmp_path / "out")
    before = everything(tmp_path / "out")
    yield tmp_path / "out"
    assert everything(tmp_path / "out") == before


@pytest.fixture
def fails(capsys):
    def fails(work, out, status=2):
        with pytest.raises(typer.Exit) as stop:
            run(work, out)
        assert stop.value.exit_code == status
        (line,) = capsys.readouterr().err.splitlines()
        return line

    return fails


def raising(error):
    def function(*_, **__):
        raise error

    return function


@contextmanager
def after_moves(count, error):
    moves, replace = itertools.count(), Path.replace

    def failing(path, target):
        if (number := next(moves)) == count and isinstance(error, OSError):
            raise error
        replace(path, target)
        if number == count:
            raise error

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Path, "replace", failing)
        yield


# The system refuses to let a file grow, as on a full disk.
_FULL_DISK = """
import resource, sys, typer
from pathlib import Path
from infantbrain.cli.running import run
from infantbrain.io.staging import staged
from infantbrain.io.transforms.writing import write_transform
from Testing.workflows.test_faults import Noise

def transform(progress):
    with staged(out) as stage:
        write_transform(Noise(1, "transform")._outputs()["transform"], stage / "transform.h5")

out = Path(sys.argv[1])
resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))
for work in lambda _: Noise(1, "image"), lambda _: Noise(1, "table"), transform:
    try:
        run(work, out)
    except typer.Exit as stop:
        print(stop.exit_code)
"""


@posix
def test_a_full_disk(out):
    done = subprocess.run([sys.executable, "-Bc", _FULL_DISK, out], cwd=ROOT, capture_output=True, text=True)
    assert (done.returncode, done.stdout.splitlines().count("2")) == (0, 3), done.stderr
    assert [
        line.endswith("Free some space or choose another output.") for line in done.stderr.splitlines()
    ] == [True] * 3


@pytest.mark.parametrize(
    ("error", "status", "words"),
    [(KeyboardInterrupt(), 130, "Interrupted"), (OSError(errno.ENOSPC, "No space left"), 2, "No space left")],
)
def test_a_fault_between_any_two_renames(error, status, words, out, fails):
    before = everything(out)
    for count in range(10):  # five files leave and five come
        with after_moves(count, error):
            assert words in fails(lambda _: Noise(1), out, status)
        assert everything(out) == before


@posix
def test_ctrl_c_during_the_work(out, fails):
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits none
    try:
        for folder in out, out / "new/deeper":
            assert "Interrupted" in fails(lambda _: signal.raise_signal(signal.SIGINT), folder, 130)
    finally:
        signal.signal(signal.SIGINT, earlier)


@pytest.mark.parametrize("told", [True, False], ids=["by its mode", "by a server alone"])
def test_a_read_only_folder_is_refused_before_the_work(told, out, fails):
    with pytest.MonkeyPatch.context() as patch:  # since the superuser may write anywhere
        patch.setattr(os, "access", lambda *_: not told)
        patch.setattr(os, "mkdir", raising(PermissionError(errno.EACCES, "Permission denied")))
        line = fails(raising(AssertionError("the work began")), out / "new")
    assert line.endswith(f"{'is read-only' if told else 'Permission denied'}. Choose another output.")


@pytest.mark.parametrize("error", [MemoryError(), RuntimeError("Failed to allocate memory for image.")])
def test_a_lack_of_memory(error, out, fails):
    assert "not enough memory" in fails(raising(error), out)


def test_a_lack_of_memory_fails_only_its_subject():
    with Runner(None, "toy", inputs=[]) as runner:
        runner.run([Task("t", call, {"function": np.empty, "arguments": [2**58]}, "a")])
        assert runner.failed_subjects["a"].startswith("There is not enough memory.")


def test_a_second_command_is_refused_before_its_work(out, fails, tmp_path):
    table = make_cohort(tmp_path / "in", a=1)
    with locked(out):
        assert "Another run is writing" in fails(raising(AssertionError("the work began")), out)
        for second in lambda: Noise(1).save(out), lambda: toy(table, out):
            with pytest.raises(InputError, match="Another run is writing"):
                second()


def test_a_command_holds_its_folder_from_start_to_end(tmp_path):
    def work(_):
        with ThreadPoolExecutor() as other, pytest.raises(InputError, match="Another run"):
            other.submit(Noise(2).save, tmp_path / "out").result()
        return toy(make_cohort(tmp_path / "in", a=1), tmp_path / "out")

    assert run(work, tmp_path / "out").measures["sum"] == 1
    assert not (tmp_path / "out/.tasks/lock").exists()


def test_single_files_may_share_a_folder_and_old_scratch_goes(tmp_path):
    for name in "old", "recent":
        (tmp_path / f".partial-{name}/new").mkdir(parents=True)
    os.utime(tmp_path / ".partial-old", (0, 0))
    with locked(tmp_path), staged(tmp_path) as stage:
        (stage / "a.nii").write_text("a")
    assert sorted(path.name for path in tmp_path.iterdir()) == [".partial-recent", "a.nii"]


@pytest.mark.parametrize("error", [OSError(errno.ENOSPC, "No space left"), OSError("an image was cut short")])
def test_a_full_disk_stops_a_cohort_and_removes_no_subject(error, tmp_path, monkeypatch):
    table, out = make_cohort(tmp_path / "in", a=1, b=2), tmp_path / "out"
    toy(table, out)
    before = everything(out)
    make_cohort(table.parent, a=1, b=3)
    monkeypatch.setattr(toys, "write_record", raising(error))
    with pytest.raises(InputError, match=r"Cannot write the results: .* Free some space"):
        toy(table, out)
    assert everything(out) == before


def test_a_subjects_name_stays_a_name(tmp_path):
    names = ["../../up", str(tmp_path / "absolute"), "<img src=x>", "=1+1", "@A1", "+1", "-1", "{{7*7}}"]
    rows = [{"subject": name, "session": name, "age": 1, "t1w": "a.nii"} for name in names]
    sessions, out = read_cohort(rows).sessions, tmp_path / "a/b/out"
    listed = [{"subject": name, name: 1} | dict.fromkeys(names, 1) for name in names]
    with Runner(out, "toy", inputs=[]) as runner:
        runner.run(Task(s.name, toys.write_task, {"path": f"{s.folder}/x"}, s.subject) for s in sessions)
        shown = {"measures": dict.fromkeys(names, 1), "warnings": names, "title": names[2]}
        shown |= {"outputs": {"names": listed}, "sections": [Table(names[2], names[2], listed)]}
        runner.finish(toys.ToyResult, Run(), ApplyParameters(), sessions=sessions, **shown)
    assert [path.parents[2] for path in tmp_path.rglob("x")] == [out] * len(names)
    page = (out / "report.html").read_text()
    assert "<img src=x" not in page
    assert "&lt;img src=x&gt;" in page
    assert "{{7*7}}" in page
    with (out / "names.tsv").open() as file:
        cells = [cell for row in csv.reader(file, delimiter="\t") for cell in row]
    assert "'=1+1" in cells
    assert not [cell for cell in cells if cell[0] in "=+-@"]


@posix
@pytest.mark.parametrize(
    "name",
    ["../secret", "in/../../secret", "..\\secret", "/etc/hostname", "C:x", "link", "up/secret", "a.nhdr", 7],
)
def test_no_manifest_or_record_points_outside_its_folder(name, tmp_path):
    folder = Noise(0).save(tmp_path / "out").parent
    for path in tmp_path / "secret", folder / "a.nhdr":
        path.write_text("data file: ../secret")
    (folder / "link").symlink_to(tmp_path / "secret")
    (folder / "up").symlink_to(tmp_path)
    (tmp_path / "alias").symlink_to(folder)
    check_files(tmp_path / "alias", "library", list(read_record(tmp_path / "alias").outputs.values()))
    record = json.loads((folder / "result.json").read_text())
    (folder / "result.json").write_text(json.dumps(record | {"outputs": {"report": name}}))
    for read in read_record, lambda folder: check_files(folder, "library", [name]):
        with pytest.raises(InputError, match="outside its folder"):
            read(folder)
