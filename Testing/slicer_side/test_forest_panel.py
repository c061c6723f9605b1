"""The InfantForestReg panel, through the PythonQt proxy."""

import pytest
from InfantForestRegLib import ForestNodes
from PySide6 import QtCore

from InfantBrainLib import logic
from Testing.slicer_side.application import started
from Testing.slicer_side.panels import find, press, stall, warnings_shown
from Testing.slicer_side.pythonqt import unwrap
from Testing.slicer_side.scenes import add_linear, layers, put_under, save_and_load
from Testing.slicer_side.workers import echoed


@pytest.fixture
def panel(open_panel):
    return open_panel("InfantForestReg")


@pytest.fixture
def filled(panel, pair, forest_run):
    panel.ui.modelFolderEdit.currentPath = str(forest_run.model.folder)
    panel.ui.movingT1wSelector.setCurrentNode(pair[0])
    panel.ui.movingAgeEdit.text = "6mo"
    return panel


def test_each_tab_shows_its_own(panel):
    ui = panel.ui
    widgets = ui.modelFolderEdit, ui.registerButton, ui.movingAgeEdit, ui.libraryFolderEdit, ui.trainButton
    assert [widget.visible for widget in widgets] == [True, True, True, False, False]
    find(panel, "modeTabs").currentIndex = 1
    assert [widget.visible for widget in widgets] == [True, False, False, True, True]


def test_a_model_is_described_or_its_fault_is(filled, tmp_path):
    ui = filled.ui
    assert ui.modelSummaryLabel.text.startswith("Ages: 6, 12 months. Images: T1w.")
    assert ui.modelContentsView.plainText.startswith("6 months, T1w: learned from sub-01/6mo\n")
    assert ui.librarySummaryLabel.text.startswith("Choose a library's folder")
    ui.modelFolderEdit.currentPath = str(tmp_path / "<b>none")
    assert "<b>none is not a model" in ui.modelSummaryLabel.text
    assert unwrap(ui.modelSummaryLabel).textFormat() == QtCore.Qt.PlainText
    assert not ui.modelContentsSection.visible


def test_every_choice_reaches_the_worker(filled, pair, joint_run, forest_run, tmp_path):
    ui = filled.ui
    ui.fixedT2wSelector.setCurrentNode(pair[1])
    ui.fixedAgeEdit.text, find(filled, "finishParameter").currentText = "2y", "demons"
    expected = {
        "model": str(forest_run.model.folder),
        "t1w": "one",
        "age": 6,
        "preset": "default",
        "finish": "demons",
    }
    assert ui.fixedKindBox.currentText == "The template"
    assert echoed(press(filled, "register")) == expected
    ui.fixedKindBox.currentText = "Another scan"
    assert echoed(press(filled, "register")) == expected | {"fixed_t2w": "two", "fixed_age": 24}

    assert press(filled, "train") == "Choose the library."
    ui.libraryFolderEdit.currentPath = str(joint_run.library.folder)
    assert press(filled, "train") == "Choose the new model's folder."
    ui.trainFolderEdit.currentPath = str(tmp_path / "new")
    assert echoed(press(filled, "train"))["ages"] is None
    ui.trainAgesEdit.text, ui.jobsBox.value = "3 mo, 6mo 1y;", 2
    find(filled, "train_modalitiesParameter").currentText = "t2w"
    find(filled, "train_presetParameter").currentText = "paper"
    assert echoed(press(filled, "train")) == {
        "library": str(joint_run.library.folder),
        "out": str(tmp_path / "new"),
        "ages": [3, 6, 12],
        "jobs": 2,
        "preset": "paper",
        "modalities": "t2w",
    }


def test_without_a_model_the_built_in_one_is_asked_for(panel, pair):
    ui = panel.ui
    assert (ui.modelFolderSection.collapsed, ui.modelFolderSection.text) == (True, "Model: built-in")
    ui.movingT2wSelector.setCurrentNode(pair[0])
    ui.movingAgeEdit.text = "2mo"
    assert echoed(press(panel, "register")) == {"t2w": "one", "age": 2, "preset": "default"}


def test_a_run_shows_progress_and_can_be_cancelled(scene, filled):
    stall(filled, "register")
    assert not filled.ui.trainButton.enabled
    filled.status.cancelButton.click()
    assert (filled.status.messageLabel.text, filled.ui.registerButton.enabled) == ("Cancelled.", True)
    assert not ForestNodes.all_in(scene)


def test_from_sample_data_to_a_registered_scan(scene, panel, forest_run, tmp_path):
    ui, start = panel.ui, panel.logic.start_sample_data
    scene.AddNewNodeByClass("vtkMRMLSliceCompositeNode")
    panel.logic.start_sample_data = lambda children: start(children=1)
    find(panel, "modeTabs").currentIndex = 1
    assert press(panel, "trainSample", forest_run.worker) == ""
    quick = echoed(press(panel, "train"))
    assert (quick["ages"], quick["trees"], quick["modalities"]) == ([6], 4, "both")
    assert ui.librarySummaryLabel.text.startswith("Subjects: 1.")
    ui.trainFolderEdit.currentPath = str(tmp_path / "model")
    assert press(panel, "train", forest_run.worker) == ""
    assert ui.modelFolderEdit.currentPath == str(tmp_path / "model")
    assert "Forest model" in panel.outcome()[0].GetText()

    assert press(panel, "register", forest_run.worker) == ""
    (result,), scan = ForestNodes.all_in(scene), ui.movingT1wSelector.currentNode()
    assert (ui.viewBox.visible, panel.outcome()[0]) == (True, result.report)
    assert f"mean {result.dice['mean']:.3f}" in ui.diceLabel.text
    assert f"{result.distance_mm:.2f} mm" in ui.diceLabel.text
    for title, expected in (
        ("Registered scan", [result.template, result.warped, None]),
        ("Template-like scan", [result.template_like, None, None]),
        ("White matter distance", [result.template, None, None]),
        ("Confidence", [scan, result.confidence, None]),
        ("Registered tissues", [result.template, None, result.warped_labels]),
    ):
        ui.viewBox.currentText = title
        assert layers(scene) == expected
        shown = [result.surface.GetNthDisplayNode(index).GetVisibility() for index in range(2)]
        assert (
            shown == [title in ("Registered scan", "White matter distance")] * 2
        )  # the surface, and its legend

    ui.libraryFolderEdit.currentPath = str(tmp_path / "real scans")
    assert (ui.trainAgesEdit.text, find(panel, "train_treesParameter").value) == ("", 12)


def test_choices_warnings_and_the_result_come_back_with_the_scene(scene, filled, pair, forest_run, tmp_path):
    ui = filled.ui
    put_under(pair[0], add_linear(scene, scale=(1.1, 1.1, 1.1)))
    assert press(filled, "register", forest_run.worker) == ""
    ui.viewBox.currentText, ui.trainAgesEdit.text, ui.jobsBox.value = "Confidence", "2wk", 3
    save_and_load(scene, tmp_path)
    (result,) = ForestNodes.all_in(scene)
    assert (ui.movingT1wSelector.currentNode().GetName(), ui.movingAgeEdit.text) == ("one", "6mo")
    assert (ui.viewBox.currentText, ui.trainAgesEdit.text, ui.jobsBox.value) == ("Confidence", "2wk", 3)
    assert ui.modelSummaryLabel.text.startswith("Ages: 6, 12")
    assert '"one" is under a transform' in warnings_shown(filled)[0]

    scene.RemoveNode(result.confidence)
    assert ui.viewBox.currentText == "Registered scan"
    scene.Clear()
    assert (ui.modelFolderEdit.currentPath, ui.viewBox.visible, ui.jobsBox.value) == ("", False, 1)


def test_the_module_passes_its_self_test(load_module, scene, forest_run, monkeypatch):
    monkeypatch.setattr(logic, "Worker", lambda: forest_run.worker)
    started(load_module("InfantForestReg")).runTest()
    assert len(ForestNodes.all_in(scene)) == 1
