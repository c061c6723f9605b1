"""The InfantJointSegReg panel, through the PythonQt proxy."""

import pytest
import slicer
from InfantJointSegRegLib import JointNodes
from PySide6 import QtCore

from InfantBrainLib import logic
from Testing.slicer_side.application import started
from Testing.slicer_side.panels import find, press, stall, warnings_shown
from Testing.slicer_side.pythonqt import unwrap
from Testing.slicer_side.scenes import add_linear, layers, put_under, save_and_load
from Testing.slicer_side.workers import echoed


@pytest.fixture
def panel(open_panel):
    return open_panel("InfantJointSegReg")


@pytest.fixture
def filled(panel, pair, joint_run):
    panel.ui.libraryFolderEdit.currentPath = str(joint_run.library.folder)
    panel.ui.movingT1wSelector.setCurrentNode(pair[0])
    panel.ui.movingAgeEdit.text = "6mo"
    return panel


def test_each_tab_shows_its_own(panel):
    ui = panel.ui
    for number in (2, 1, 0):
        find(panel, "modeTabs").currentIndex = number
        shown = [button.visible for button in (ui.jointButton, ui.buildButton, ui.addButton)]
        assert shown == [index == number for index in range(3)]
    assert (ui.libraryFolderEdit.visible, ui.fixedAgeEdit.visible, ui.viewBox.visible) == (True, False, False)


def test_a_library_is_described_or_its_fault_is(filled, tmp_path):
    ui = filled.ui
    assert ui.librarySummaryLabel.text == (
        "Subjects: 1. Scans: 2, from 6 to 12 months. Template: sub-01/12mo. Structures: 4."
    )
    assert ui.libraryContentsView.plainText.startswith("sub-01/6mo: 6 months, T1w and T2w, given labels\n")
    ui.libraryFolderEdit.currentPath = str(tmp_path / "<b>none")
    assert "<b>none is not a library" in ui.librarySummaryLabel.text
    assert unwrap(ui.librarySummaryLabel).textFormat() == QtCore.Qt.PlainText
    assert not ui.libraryContentsSection.visible


def test_every_choice_reaches_the_worker(filled, pair, joint_run, tmp_path):
    ui = filled.ui
    ui.fixedT2wSelector.setCurrentNode(pair[1])
    ui.fixedAgeEdit.text = "2y"
    find(filled, "atlasesParameter").value = 3
    expected = {
        "library": str(joint_run.library.folder),
        "t1w": "one",
        "age": 6,
        "preset": "default",
        "atlases": 3,
    }
    assert echoed(press(filled, "joint")) == expected
    ui.fixedKindBox.currentText = "Another scan"
    assert ui.fixedAgeEdit.visible
    assert echoed(press(filled, "joint")) == expected | {"fixed_t2w": "two", "fixed_age": 24}

    ui.cohortSourceBox.currentText, ui.bidsFolderEdit.currentPath = "BIDS folder", str(tmp_path)
    ui.buildFolderEdit.currentPath, ui.templateEdit.text = str(tmp_path / "new"), "a/b"
    ui.buildSchemeBox.currentText, ui.jobsBox.value = "iSeg", 2
    find(filled, "build_presetParameter").currentText = "paper"
    find(filled, "build_alignParameter").currentText = "yes"
    find(filled, "buildReferenceEdit").currentPath = expected["library"]
    assert echoed(press(filled, "build")) == {
        "align": "yes",
        "brain_reference": expected["library"],
        "cohort": str(tmp_path),
        "out": str(tmp_path / "new"),
        "template": "a/b",
        "label_scheme": "iseg",
        "jobs": 2,
        "preset": "paper",
    }


def test_what_is_missing_is_explained(panel, pair, tmp_path):
    ui = panel.ui
    assert press(panel, "joint") == "Choose the T1w or the T2w of the scan."
    ui.movingT2wSelector.setCurrentNode(pair[0])
    assert press(panel, "joint").startswith("Type the age at the scan")
    ui.movingAgeEdit.text, ui.fixedKindBox.currentText = "2wk", "Another scan"
    assert press(panel, "joint") == "Choose the T1w or the T2w of the fixed scan."
    ui.cohortFileEdit.currentPath = str(tmp_path)
    assert press(panel, "build") == "Choose the new library's folder."


def test_a_run_shows_progress_and_can_be_cancelled(scene, filled):
    stall(filled, "joint")
    assert not filled.ui.buildButton.enabled
    filled.status.cancelButton.click()
    assert (filled.status.messageLabel.text, filled.ui.jointButton.enabled) == ("Cancelled.", True)
    assert not JointNodes.all_in(scene)


def test_from_sample_data_to_a_corrected_scan_in_a_library(scene, panel, joint_run, tmp_path):
    ui, start = panel.ui, panel.logic.start_sample_data
    scene.AddNewNodeByClass("vtkMRMLSliceCompositeNode")
    panel.logic.start_sample_data = lambda: start(children=1)
    find(panel, "modeTabs").currentIndex = 1
    assert press(panel, "sample", joint_run.worker) == ""
    assert ui.cohortTableView.visible
    ui.buildFolderEdit.currentPath = str(tmp_path / "first")
    assert press(panel, "build", joint_run.worker) == ""
    assert ui.librarySummaryLabel.text.startswith("Subjects: 1.")
    assert panel.status.reportButton.enabled

    assert press(panel, "joint", joint_run.worker) == ""
    (result,), scan = JointNodes.all_in(scene), ui.movingT1wSelector.currentNode()
    assert (ui.tableView.visible, ui.tableView.mrmlTableNode()) == (True, result.volumes)
    assert f"mean {result.dice['mean']:.3f}" in ui.diceLabel.text
    for title, expected, overlay in (
        ("Uncertainty", [scan, result.uncertainty, None], None),
        ("Registered tissues", [result.template, None, result.warped_labels], None),
        ("Key points", [scan, None, None], result.key_points),
        ("Structures", [scan, None, None], result.structures),
    ):
        ui.viewBox.currentText = title
        assert layers(scene) == expected
        for node in (result.segmentation, result.structures, result.key_points):
            assert bool(node.GetDisplayVisibility()) == (node is overlay)

    assert press(panel, "correct") == ""
    editor = scene.GetSingletonNode("SegmentEditor", "vtkMRMLSegmentEditorNode")
    assert (editor.GetSegmentationNode(), editor.GetSourceVolumeNode()) == (result.structures, scan)
    assert (slicer.app.opened, ui.measureButton.visible) == (["SegmentEditor"], True)
    ui.addFolderEdit.currentPath = str(tmp_path / "second")
    assert "has no subject" in press(panel, "add")
    ui.addSubjectEdit.text = "new"
    sent = echoed(press(panel, "add"))
    assert sent["extend"] == str(tmp_path / "first")
    names = {
        "t1w": scan.GetName(),
        "t2w": result.inputs["t2w"].GetName(),
        "labels": result.structures.GetName(),
    }
    assert sent["cohort"] == [{"subject": "new", "age_months": 6, **names}]
    assert press(panel, "add", joint_run.worker) == ""
    assert (ui.libraryFolderEdit.currentPath, ui.addSubjectEdit.text) == (str(tmp_path / "second"), "")


def test_choices_warnings_and_the_result_come_back_with_the_scene(scene, filled, pair, joint_run, tmp_path):
    ui = filled.ui
    put_under(pair[0], add_linear(scene, scale=(1.1, 1.1, 1.1)))
    assert press(filled, "joint", joint_run.worker) == ""
    ui.tableBox.currentText = "Dice by stage"
    save_and_load(scene, tmp_path)
    (result,) = JointNodes.all_in(scene)
    assert (ui.movingT1wSelector.currentNode().GetName(), ui.movingAgeEdit.text) == ("one", "6mo")
    assert ui.librarySummaryLabel.text.startswith("Subjects: 1.")
    assert ui.tableView.mrmlTableNode() is result.stages
    assert '"one" is under a transform' in warnings_shown(filled)[0]
    assert filled.status.reportButton.enabled

    for node in (result.segmentation, result.structures):
        scene.RemoveNode(node)
    assert (ui.viewBox.currentText, ui.correctButton.enabled) == ("Grey matter probability", False)
    scene.Clear()
    assert (ui.libraryFolderEdit.currentPath, ui.viewBox.visible, ui.libraryContentsSection.visible) == (
        "",
        False,
        False,
    )


def test_the_module_passes_its_self_test(load_module, scene, joint_run, monkeypatch):
    monkeypatch.setattr(logic, "Worker", lambda: joint_run.worker)
    started(load_module("InfantJointSegReg")).runTest()
    assert len(JointNodes.all_in(scene)) == 1
