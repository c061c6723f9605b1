"""What goes wrong during a run, in each module. It is explained, and earlier results stay as they were."""

import json
import os
import shutil
import sys
from dataclasses import dataclass
from types import SimpleNamespace

import pytest
from InfantDBMLib import InfantDBMLogic
from InfantDBMLib.dbm_loading import DBM_READERS
from InfantForestRegLib import InfantForestRegLogic
from PySide6 import QtCore

from infantbrain import InputError
from infantbrain.runner.ledger import opened as holding
from InfantBrainLib import CohortTable, Worker, WorkerError
from Testing.slicer_side import workers
from Testing.slicer_side.panels import ending, find, press, stall, warnings_shown
from Testing.slicer_side.pythonqt import unwrap

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs signals and resource limits")
DOUBTS = [f"<b>doubt</b> {number}" for number in range(8)]


@dataclass(frozen=True)
class Cramped(Worker):
    """The real worker, on what seems a full disk: no file can grow beyond 16 kB."""

    def command(self, job_file):
        limit = (
            "import os, resource as r, sys; r.setrlimit(r.RLIMIT_FSIZE, (16384, 16384)); "
            "os.environ['PYTHONDONTWRITEBYTECODE'] = '1'; "  # Python would keep a .pyc that was cut short
        )
        return [
            sys.executable,
            "-c",
            limit + "os.execv(sys.argv[1], sys.argv[1:])",
            *super().command(job_file),
        ]


def fill_pair(panel, scans, get):
    panel.ui.earlierSelector.setCurrentNode(scans[0])
    panel.ui.laterSelector.setCurrentNode(scans[1])
    panel.ui.earlierAgeEdit.text, panel.ui.laterAgeEdit.text = "1y", "2y"
    return "growth", workers.replaying(get("real_run").folder)


def fill_cohort(panel, scans, get):
    table = CohortTable.new(scans[0].GetScene())
    table.add_scan("a", "1y", t1w=scans[0])
    panel.ui.cohortSourceBox.currentText = "Volumes in the scene"
    panel.ui.cohortTableSelector.setCurrentNode(table.node)
    find(panel, "modeTabs").currentIndex = 1
    return "atlas", get("dbm_run").worker


def fill_series(panel, scans, get):
    panel.ui.countBox.value = 4
    for row, (age, node) in enumerate(zip(get("child").ages, scans, strict=True)):
        find(panel, f"age{row}Edit").text = f"{age:g}mo"
        find(panel, f"t1w{row}Selector").setCurrentNode(node)
    return "register", workers.replaying(get("ssr_run").folder)


def fill_joint(panel, scans, get):
    panel.ui.libraryFolderEdit.currentPath = str(get("joint_run").library.folder)
    panel.ui.movingT1wSelector.setCurrentNode(scans[0])
    panel.ui.movingAgeEdit.text = "6mo"
    return "joint", get("joint_run").worker


def fill_forest(panel, scans, get):
    panel.ui.modelFolderEdit.currentPath = str(get("forest_run").model.folder)
    panel.ui.movingT1wSelector.setCurrentNode(scans[0])
    panel.ui.movingAgeEdit.text = "6mo"
    return "register", get("forest_run").worker


@pytest.fixture(
    params=[
        ("InfantDBM", fill_pair),
        ("InfantDBM", fill_cohort),
        ("LongitudinalSSR", fill_series),
        ("InfantJointSegReg", fill_joint),
        ("InfantForestReg", fill_forest),
    ],
    ids=lambda param: param[1].__name__.removeprefix("fill_"),
)
def ready(request, open_panel, series):
    """A panel that is filled in, the name of its button, and a worker that replays a real run."""
    module, fill = request.param
    panel = open_panel(module)
    return panel, *fill(panel, series, request.getfixturevalue)


@pytest.fixture(params=["dbm", "library", "model"])
def rerun(request, scene, tmp_path):
    """A copy of a finished run's folder, and a call that starts another run in it."""
    get, out = request.getfixturevalue, tmp_path / "earlier"
    if request.param == "dbm":
        shutil.copytree(get("dbm_run").out, out)
        table = get("dbm_run").table
        return out, lambda worker: InfantDBMLogic(scene, worker).start_dbm(
            table, out=out, iterations=1, segmentation="em"
        )
    run = get("joint_run")
    if request.param == "library":
        shutil.copytree(run.library, out)
        options = {"out": out, "label_scheme": "freesurfer", "polish": False}
        return out, lambda worker: InfantForestRegLogic(scene, worker).start_build_library(
            run.sample.cohort, **options
        )
    shutil.copytree(get("forest_run").model, out)
    options = {"out": out, "ages": 6, "samples": 5000, "trees": 5, "modalities": "t1w"}
    return out, lambda worker: InfantForestRegLogic(scene, worker).start_train(run.library, **options)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_run_outlives_its_input_finds_files_by_role_and_shows_every_warning(scene, series, ready):
    panel, button, replay = ready
    panel.logic.worker = workers.followed_by(replay, workers.RENAMING, workers.adding_warnings(DOUBTS))
    getattr(panel.ui, f"{button}Button").click()
    scene.RemoveNode(series[0])
    assert (ending(panel), panel.status.messageLabel.text) == ("", "Done.")
    assert {*DOUBTS, '"T1 0.5" was deleted during the run, which used a copy of it.'} <= {
        *warnings_shown(panel)
    }
    assert unwrap(panel.status.warningLabel).textFormat() == QtCore.Qt.PlainText


@posix
def test_each_failure_is_explained_and_leaves_the_earlier_result(scene, ready, temporary, monkeypatch):
    def state():
        return {node.GetID() for node in scene.GetNodes()}, panel.outcome(), list(temporary.iterdir())

    panel, button, replay = ready
    assert press(panel, button, replay) == ""
    before = state()
    killed = workers.followed_by(replay, "print('a remark', file=sys.stderr); os.kill(os.getpid(), 9)")
    assert press(panel, button, killed).startswith("The worker was killed or crashed (status -9)")
    assert state() == before

    with monkeypatch.context() as patch:
        patch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=0))
        assert press(panel, button, killed).startswith(f"The disk of {temporary} is full")
    assert state() == before

    temporary.rmdir()
    assert press(panel, button, replay).startswith(f"Cannot work in {temporary}")
    temporary.mkdir()
    assert state() == before

    stall(panel, button)
    scene.Clear()
    assert panel.status.messageLabel.text == "The run was cancelled, because the scene was closed."
    assert (panel.is_idle, warnings_shown(panel), list(temporary.iterdir())) == (True, [], [])


@posix
def test_a_disk_that_fills_while_the_inputs_are_copied(scene, pair, temporary, monkeypatch):
    import resource

    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    job = InfantDBMLogic(scene, workers.echoing()).start_growth(*pair, ages=(12, 24))
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (65536, limits[1]))
    try:
        with pytest.raises(WorkerError, match="check its free space"):
            job.wait()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert not list(temporary.iterdir())


@posix
def test_an_output_folder_that_is_read_only_in_use_or_full_stays_as_it_was(scene, rerun, monkeypatch):
    (out, start), access = rerun, os.access
    before = contents(out), scene.GetNumberOfNodes()
    with monkeypatch.context() as patch, pytest.raises(InputError, match="is read-only"):
        patch.setattr(os, "access", lambda path, mode: path != out and access(path, mode))  # root may write
        start(Worker())
    with holding(out, []), pytest.raises(InputError, match="Another run is writing"):
        start(Worker()).wait()
    with pytest.raises(InputError, match="Cannot write"):
        start(Cramped()).wait()
    assert (contents(out), scene.GetNumberOfNodes()) == before


def test_the_folder_of_another_kind_of_run_is_refused(rerun, real_run):
    out, start = rerun
    shutil.copy(real_run.folder / "out/result.json", out)
    with pytest.raises(InputError, match="holds the result of growth, which would be lost"):
        start(Worker())


def test_a_folder_that_another_run_changes_meanwhile_is_not_loaded(scene, dbm_run, tmp_path, monkeypatch):
    out, count = shutil.copytree(dbm_run.out, tmp_path / "copy"), scene.GetNumberOfNodes()
    monkeypatch.setitem(DBM_READERS, "report", lambda _: (out / "result.json").unlink())
    with pytest.raises(InputError, match="Another run changed"):
        InfantDBMLogic(scene).load_dbm(out)
    assert scene.GetNumberOfNodes() == count


def test_a_record_cannot_name_a_scan_outside_its_folder(scene, dbm_run, tmp_path):
    out, count = shutil.copytree(dbm_run.out, tmp_path / "copy"), scene.GetNumberOfNodes()
    record = json.loads((out / "result.json").read_text())
    record["measures"]["scans"]["sub-01/12mo"] = "../elsewhere"
    (out / "result.json").write_text(json.dumps(record))
    with pytest.raises(InputError, match="outside its folder"):
        InfantDBMLogic(scene).load_dbm(out)
    assert scene.GetNumberOfNodes() == count


def test_a_scans_warning_is_shown_once(scene, dbm_run):
    scripts = (
        workers.adding_warnings(["sub-01/12mo: Repeated."]),
        workers.adding_warnings(["Repeated.", "Its own."], "sub-01/12mo"),
        workers.adding_warnings(["Repeated."], "sub-02/24mo"),
    )
    result = InfantDBMLogic(scene, workers.followed_by(dbm_run.worker, *scripts)).dbm(dbm_run.table)
    assert [text for text in result.warnings if text.endswith(("Repeated.", "Its own."))] == [
        "sub-01/12mo: Repeated.",
        "sub-01/12mo: Its own.",
        "sub-02/24mo: Repeated.",
    ]
