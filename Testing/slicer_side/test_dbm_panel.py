"""The cohort tab of the InfantDBM panel, through the PythonQt proxy."""

import json
import shutil
from pathlib import Path

import pytest
import slicer
from InfantDBMLib import CohortTable, DBMNodes, InfantDBMLogic
from PySide6 import QtCore, QtGui

from InfantBrainLib import logic
from Testing.slicer_side.panels import find, items, opened, press, stall, warnings_shown
from Testing.slicer_side.pythonqt import unwrap
from Testing.slicer_side.scenes import cells, save_and_load
from Testing.slicer_side.workers import Scripted, echoed

SAMPLE = "Simulated cohort DBM"


@pytest.fixture
def panel(open_panel):
    panel = open_panel("InfantDBM")
    find(panel, "modeTabs").currentIndex = 1
    return panel


@pytest.fixture
def loaded(panel, dbm_run):
    panel.ui.outFolderEdit.currentPath = str(dbm_run.out)
    assert press(panel, "load") == ""
    return panel


def test_each_tab_and_each_source_shows_only_its_own(panel):
    ui = panel.ui
    assert (ui.growthButton.visible, ui.atlasButton.visible, ui.mapBox.visible) == (False, True, False)
    for number, source in enumerate(items(ui.cohortSourceBox)):
        ui.cohortSourceBox.currentText = source
        shown = [widget.visible for widget in (ui.cohortFileEdit, ui.bidsFolderEdit, ui.sampleButton)]
        assert shown == [index == number for index in range(3)]
    find(panel, "modeTabs").currentIndex = 0
    assert (ui.growthButton.visible, ui.atlasButton.visible) == (True, False)


def test_every_choice_reaches_the_worker(panel, tmp_path):
    ui, table = panel.ui, tmp_path / "cohort.csv"
    table.touch()
    ui.cohortFileEdit.currentPath, ui.bidsFolderEdit.currentPath = str(table), str(tmp_path)
    ui.outFolderEdit.currentPath = str(tmp_path / "out")
    ui.timePointsEdit.text, ui.referenceEdit.text = "6 mo, 1y 24mo", " sub-02 "
    ui.testEdit.text, ui.covariatesEdit.text = "group", "sex, birth weight"
    ui.labelSchemeBox.currentText, ui.jobsBox.value = "iBEAT", 3
    find(panel, "cohort_presetParameter").currentText = "paper"
    find(panel, "cohort_permutationsParameter").value = 500
    find(panel, "cohort_alignParameter").currentText = "no"
    find(panel, "cohortReferenceEdit").currentPath = str(table)
    expected = {
        "align": "no",
        "brain_reference": str(table),
        "cohort": str(table),
        "out": str(tmp_path / "out"),
        "ages": [6, 12, 24],
        "reference": "sub-02",
        "test": "group",
        "covariates": ["sex", "birth weight"],
        "label_scheme": "ibeat",
        "jobs": 3,
        "preset": "paper",
        "permutations": 500,
    }
    assert echoed(press(panel, "atlas")) == expected
    assert find(panel, "presetParameter").currentText == "default"

    ui.cohortSourceBox.currentText, ui.schedulerEdit.text = "BIDS folder", "never contacted"
    assert not ui.jobsBox.enabled
    changed = {"cohort": str(tmp_path), "jobs": 1, "scheduler": "never contacted"}
    assert echoed(press(panel, "atlas")) == expected | changed

    ui.outFolderEdit.currentPath = ui.schedulerEdit.text = ""
    assert "out" not in echoed(press(panel, "atlas"))


def test_what_is_missing_is_explained(panel, tmp_path):
    ui = panel.ui
    assert press(panel, "atlas") == "Choose the table file."
    ui.cohortFileEdit.currentPath = "cohort.csv"
    assert "give its whole path" in press(panel, "atlas")
    assert press(panel, "load") == "Choose the output folder of a finished run."
    ui.outFolderEdit.currentPath = str(tmp_path)
    assert "result.json" in press(panel, "load")
    ui.cohortSourceBox.currentText = "Volumes in the scene"
    assert "Add the scans" in press(panel, "atlas")
    assert "Type the subject" in press(panel, "addScan")
    ui.scanSubjectEdit.text, ui.scanAgeEdit.text = "a", "12"
    assert "no unit" in press(panel, "addScan")
    ui.scanAgeEdit.text = "12mo"
    assert press(panel, "addScan") == "Choose a T1w or a T2w volume."
    assert ui.cohortTableSelector.nodeCount() == 0
    assert "load the scans first" in press(panel, "addVolumes")
    assert "Select a cell" in press(panel, "removeRows")
    assert "Type a name" in press(panel, "addColumn")


def test_a_table_is_built_from_the_scene(panel, pair):
    ui = panel.ui
    ui.cohortSourceBox.currentText = "Volumes in the scene"
    ui.scanSubjectEdit.text, ui.scanAgeEdit.text, ui.scanGroupEdit.text = "<i>a</i>", "1y", "term"
    ui.scanT2wSelector.setCurrentNode(pair[0])
    ui.newColumnEdit.text = "Sex"
    assert [press(panel, name) for name in ("addScan", "addVolumes", "addColumn")] == [""] * 3
    assert (ui.scanSubjectEdit.text, ui.scanAgeEdit.text, ui.scanT2wSelector.currentNode()) == (
        "<i>a</i>",
        "",
        None,
    )
    assert cells(ui.cohortTableView.mrmlTableNode())[1][3] == "two"
    assert "row 2, column subject" in press(panel, "atlas")
    ui.cohortTableView.selectRow(1)
    assert press(panel, "removeRows") == ""
    assert echoed(press(panel, "atlas"))["cohort"] == [
        {"subject": "<i>a</i>", "age": "1y", "group": "term", "sex": "", "t2w": "one"}
    ]


def test_progress_and_cancel_leave_the_output_folder(scene, panel, tmp_path, temporary):
    (tmp_path / "earlier work").touch()
    panel.ui.cohortFileEdit.currentPath = str(tmp_path / "earlier work")
    panel.ui.outFolderEdit.currentPath = str(tmp_path)
    count = scene.GetNumberOfNodes()
    stall(panel, "atlas")
    buttons = [getattr(panel.ui, f"{name}Button") for name in ("atlas", "load", "sample", "growth")]
    assert not any(button.enabled for button in buttons)
    panel.status.cancelButton.click()
    assert all(button.enabled for button in buttons)
    assert (scene.GetNumberOfNodes(), list(temporary.iterdir())) == (count, [])
    assert (tmp_path / "earlier work").exists()


def test_the_sample_runs_and_each_part_of_the_result_is_shown(scene, panel, dbm_run, monkeypatch):
    ui = panel.ui
    view, plot = (scene.AddNewNodeByClass(f"vtkMRML{kind}Node") for kind in ("SliceComposite", "PlotView"))

    def layers():
        keys = (view.GetBackgroundVolumeID(), view.GetForegroundVolumeID(), view.GetLabelVolumeID())
        return [key and scene.GetNodeByID(key).GetName().removeprefix(f"{SAMPLE} ") for key in keys]

    monkeypatch.setitem(InfantDBMLogic.start_sample_cohort.__kwdefaults__, "children", 4)  # as recorded
    ui.cohortSourceBox.currentText = "Volumes in the scene"
    assert press(panel, "sample", dbm_run.worker) == ""
    assert (ui.testEdit.text, ui.cohortTableView.mrmlTableNode().GetNumberOfRows()) == ("group", 8)
    assert press(panel, "atlas", dbm_run.worker) == ""
    (result,) = DBMNodes.all_in(scene)
    assert layers() == ["12mo T1w anatomy", "12mo Growth per year", None]
    assert "faster minus control" in ui.atlasLabel.text
    assert ui.resultTableView.mrmlTableNode() is result.tables["summary"]

    ui.mapBox.currentText = "Tissues"
    assert layers() == ["12mo T1w anatomy", None, "12mo Tissues"]
    ui.mapBox.currentText = "Mode 1"
    ui.timePointBox.currentText = "24mo"
    assert (layers(), "Mode 1" in items(ui.mapBox)) == (["24mo T1w anatomy", None, None], False)
    ui.timePointBox.currentText = "12mo"
    assert layers() == ["12mo T1w anatomy", "12mo Mode 1 length", None]
    ui.resultTableBox.currentText = "Mode scores"
    assert ui.resultTableView.mrmlTableNode() is result.atlas().tables["mode_scores"]
    ui.chartButton.click()
    assert plot.GetPlotChartNode() is result.charts["volumes"]
    assert not slicer.app.layoutManager().plotWidget(0).plotView().chart().GetLegend().GetInline()
    ui.chartBox.currentIndex = 1
    assert plot.GetPlotChartNode() is result.charts["growth"]

    pages = []
    monkeypatch.setattr(
        QtGui.QDesktopServices, "openUrl", lambda url: not pages.append(Path(url.toLocalFile()))
    )
    panel.status.reportButton.click()
    ui.atlasReportButton.click()
    assert [page.read_text("utf-8") for page in pages] == [
        result.report.GetText(),
        result.atlas().report.GetText(),
    ]
    assert CohortTable(ui.cohortTableView.mrmlTableNode()).add_volumes() == 0  # results are not scans


def test_failures_outliers_and_warnings_are_shown_as_text_on_their_own_tab(panel, dbm_run, tmp_path):
    out = shutil.copytree(dbm_run.out, tmp_path / "copy")
    record = json.loads((out / "result.json").read_text())
    record["outputs"]["outliers"], record["warnings"] = "outliers.tsv", [f"doubt {n}" for n in range(40)]
    (out / "result.json").write_text(json.dumps(record))
    (out / "outliers.tsv").write_text(
        "subject\ttime_point\tmeasure\tvalue\tcohort_median\n007\t12mo\tbrain volume (ml)\t400\t660.25\n"
    )
    panel.ui.outFolderEdit.currentPath = str(out)
    assert press(panel, "load", Scripted(script="sys.exit(1)")) == ""
    assert panel.ui.failedLabel.text.startswith("<b>é;%3B</b> failed: ")
    assert panel.ui.outliersLabel.text.startswith(
        "007 is an outlier: brain volume (ml) at 12mo is 400, against"
    )
    assert warnings_shown(panel)[:40] == record["warnings"]
    for label in (panel.ui.failedLabel, panel.ui.outliersLabel, panel.ui.atlasLabel):
        assert (label.visible, unwrap(label).textFormat()) == (True, QtCore.Qt.PlainText)
    find(panel, "modeTabs").currentIndex = 0
    assert (warnings_shown(panel), panel.status.reportButton.enabled) == ([], False)


def test_deleted_nodes_are_no_longer_offered(scene, loaded):
    ui, (result,) = loaded.ui, DBMNodes.all_in(scene)
    for node in (result.atlas().maps["growth"], result.tables["summary"], *result.charts.values()):
        scene.RemoveNode(node)
    assert (ui.mapBox.currentText, ui.chartButton.enabled) == ("T1w anatomy", False)
    assert ui.resultTableView.mrmlTableNode() is result.tables["growth"]
    scene.RemoveNode(result.node)
    assert not any(widget.visible for widget in (ui.mapBox, ui.failedLabel, loaded.status.warningLabel))


def test_the_tab_comes_back_from_a_saved_scene(scene, loaded, pair, dbm_run, tmp_path):
    ui = loaded.ui
    ui.cohortSourceBox.currentText, ui.covariatesEdit.text, ui.jobsBox.value = (
        "Volumes in the scene",
        "<é>",
        2,
    )
    find(loaded, "cohort_atlas_roundsParameter").value = 5
    ui.addVolumesButton.click()
    ui.mapBox.currentText = "Curl"
    failed = ui.failedLabel.text

    save_and_load(scene, tmp_path)

    with opened(type(loaded)) as fresh:
        for panel in (loaded, fresh):
            ui = panel.ui
            assert (ui.sampleButton.visible, ui.covariatesEdit.text, ui.jobsBox.value) == (True, "<é>", 2)
            assert ui.outFolderEdit.currentPath == str(dbm_run.out)
            assert find(panel, "cohort_atlas_roundsParameter").value == 5
            assert (ui.mapBox.currentText, ui.failedLabel.text) == ("Curl", failed)
            assert ui.resultTableView.mrmlTableNode().GetScene() is scene
            assert panel.status.reportButton.enabled
            assert CohortTable(ui.cohortTableView.mrmlTableNode()).rows()[1]["t1w"].GetName() == "two"
    scene.Clear()
    assert (loaded.ui.growthButton.visible, loaded.ui.outFolderEdit.currentPath) == (True, "")


def test_the_cohort_self_test_accepts_a_real_result(scene, load_module, dbm_run, monkeypatch):
    monkeypatch.setattr(logic, "Worker", lambda: dbm_run.worker)
    load_module("InfantDBM").InfantDBMTest().test_a_cohort_gives_a_growth_atlas()
    assert len(DBMNodes.all_in(scene)) == 1
