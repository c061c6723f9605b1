"""The InfantDBM panel, through the PythonQt proxy."""

from pathlib import Path

import pytest
from InfantDBMLib.pair_parameters import PairParameters
from PySide6 import QtCore, QtGui

from infantbrain.parameters import PRESETS, options_of
from InfantBrainLib import logic
from Testing.slicer_side.panels import find, press, spin_until, stall
from Testing.slicer_side.pythonqt import unwrap
from Testing.slicer_side.scenes import add_linear, add_volume, make_scene, put_under, save_and_load
from Testing.slicer_side.workers import Scripted, echoed, recording, replaying, replaying_by_function

OPTIONS = options_of(PairParameters)
NUMBER = next(
    option for option in OPTIONS if option.kind in (int, float) and option.default != option.minimum
)


@pytest.fixture
def panel(open_panel):
    return open_panel("InfantDBM")


@pytest.fixture
def filled(panel, pair):
    panel.ui.earlierSelector.setCurrentNode(pair[0])
    panel.ui.laterSelector.setCurrentNode(pair[1])
    panel.ui.earlierAgeEdit.text, panel.ui.laterAgeEdit.text = "12mo", "2y"
    return panel


def editor(panel, name):
    return find(panel, f"{name}Parameter")


def shown(panel, option):
    return getattr(
        editor(panel, option.name), {str: "currentText", bool: "checked"}.get(option.kind, "value")
    )


def test_a_new_panel_is_idle(panel, pair):
    assert panel.ui.earlierSelector.nodeCount() == 2
    assert panel.ui.earlierSelector.currentNode() is None
    assert not any(
        widget.visible for widget in (panel.status.cancelButton, panel.status.errorLabel, panel.ui.tableView)
    )
    assert not panel.status.reportButton.enabled


def test_what_needs_label_maps_is_not_offered(panel):
    methods = editor(panel, "method")
    assert [methods.itemText(n) for n in range(methods.count)] == ["affine", "ffd", "demons", "elastic"]
    assert editor(panel, "polish") is None


def test_a_run_shows_its_map_table_and_report(scene, filled, pair, real_run, monkeypatch):
    view = scene.AddNewNodeByClass("vtkMRMLSliceCompositeNode")
    press(filled, "growth", replaying(real_run.folder))
    assert (filled.status.messageLabel.text, filled.status.errorLabel.text) == ("Done.", "")
    assert view.GetBackgroundVolumeID() == pair[0].GetID()
    assert scene.GetNodeByID(view.GetForegroundVolumeID()).GetName() == "one to two growth"
    assert filled.ui.tableView.visible
    assert filled.ui.tableView.mrmlTableNode().GetName() == "one to two growth by region"

    urls = []
    monkeypatch.setattr(QtGui.QDesktopServices, "openUrl", lambda url: not urls.append(url.toLocalFile()))
    filled.status.reportButton.click()
    assert Path(urls[0]).read_text(encoding="utf-8") == real_run.result.report.GetText()

    scene.RemoveNode(filled.ui.tableView.mrmlTableNode())
    scene.RemoveNode(scene.GetFirstNodeByName("one to two report"))
    assert not filled.ui.tableView.visible
    assert not filled.status.reportButton.enabled


def test_every_choice_reaches_the_worker(scene, filled, phantom):
    for role in ("earlierSecond", "laterSecond", "earlierMask", "laterMask", "labels"):
        kind = "vtkMRMLScalarVolumeNode" if "Second" in role else "vtkMRMLLabelMapVolumeNode"
        getattr(filled.ui, f"{role}Selector").setCurrentNode(
            add_volume(scene, phantom.earlier.labels, role, kind)
        )
    editor(filled, "preset").currentText = "paper"
    editor(filled, "method").currentText = "affine"
    editor(filled, NUMBER.name).value = NUMBER.kind(NUMBER.minimum)
    editor(filled, "brain_extraction").currentText = "yes"
    find(filled, "pairReferenceEdit").currentPath = __file__
    assert echoed(press(filled, "growth")) == {
        "brain_extraction": "yes",
        "brain_reference": __file__,
        "earlier": ["one", "earlierSecond"],
        "later": ["two", "laterSecond"],
        "ages": [12, 24],
        "labels": "labels",
        "earlier_mask": "earlierMask",
        "later_mask": "laterMask",
        "preset": "paper",
        "method": "affine",
        NUMBER.name: NUMBER.minimum,
    }


@pytest.mark.parametrize("preset", PRESETS)
def test_a_preset_shows_its_values_and_keeps_the_method(panel, preset):
    editor(panel, "preset").currentText = next(name for name in PRESETS if name != preset)
    editor(panel, "method").currentText = "affine"
    editor(panel, NUMBER.name).value = NUMBER.kind(NUMBER.minimum)
    editor(panel, "preset").currentText = preset
    expected = PairParameters.preset(preset, method="affine")
    assert {option.name: shown(panel, option) for option in OPTIONS} == pytest.approx(vars(expected))


def test_progress_and_cancel(scene, filled, temporary):
    count = scene.GetNumberOfNodes()
    stall(filled, "growth")
    assert filled.status.messageLabel.text == "Aligning"
    assert not filled.ui.growthButton.enabled
    filled.status.cancelButton.click()
    assert filled.status.messageLabel.text == "Cancelled."
    assert filled.ui.growthButton.enabled
    assert not filled.status.progressBar.visible
    assert (scene.GetNumberOfNodes(), list(temporary.iterdir())) == (count, [])


def test_each_missing_or_bad_input_is_explained_as_plain_text(panel, pair):
    def error():
        panel.ui.growthButton.click()
        assert panel.ui.growthButton.enabled
        assert panel.status.errorLabel.visible
        return panel.status.errorLabel.text

    assert error() == "Choose the earlier scan."
    panel.ui.earlierSelector.setCurrentNode(pair[0])
    assert "age at the earlier scan" in error()
    panel.ui.laterSelector.setCurrentNode(pair[0])
    panel.ui.earlierAgeEdit.text, panel.ui.laterAgeEdit.text = "<b>12</b>", "2y"
    assert "both the earlier and the later" in error()
    panel.ui.laterSelector.setCurrentNode(pair[1])
    assert "'<b>12</b>'" in error()
    for label in (panel.status.errorLabel, panel.status.warningLabel, panel.status.messageLabel):
        assert unwrap(label).textFormat() == QtCore.Qt.PlainText


def test_a_crash_is_shown_and_logged_and_the_next_run_works(filled, real_run, caplog):
    press(filled, "growth", Scripted(script="raise MemoryError('no room')"))
    assert "MemoryError: no room" in filled.status.errorLabel.text
    assert 'File "<string>"' in caplog.text
    press(filled, "growth", replaying(real_run.folder))
    assert (filled.status.messageLabel.text, filled.status.errorLabel.visible) == ("Done.", False)


def test_a_resizing_parent_is_warned_of_at_once(scene, filled, pair):
    put_under(pair[1], add_linear(scene, scale=(0.5, 1, 1)))
    stall(filled, "growth")
    assert '"two" is under a transform that multiplies its volume by 0.5' in filled.status.warningLabel.text


def test_deleting_an_input_mid_run_empties_its_selector_and_the_run_finishes(scene, filled, pair, real_run):
    view = scene.AddNewNodeByClass("vtkMRMLSliceCompositeNode")
    filled.logic.worker = replaying(real_run.folder)
    filled.ui.growthButton.click()
    scene.RemoveNode(pair[0])
    assert filled.ui.earlierSelector.currentNode() is None
    spin_until(lambda: filled.ui.growthButton.enabled)
    assert scene.GetNodeByID(view.GetBackgroundVolumeID()).GetName() == "one to two registered scan"
    assert filled.ui.laterSelector.currentNode() is pair[1]


def test_closing_the_scene_mid_run_stops_it_and_resets_the_panel(scene, filled, temporary):
    editor(filled, NUMBER.name).value = NUMBER.kind(NUMBER.minimum)
    stall(filled, "growth")
    scene.Clear()
    assert not list(temporary.iterdir())
    assert filled.ui.growthButton.enabled
    assert (filled.ui.earlierAgeEdit.text, filled.ui.earlierSelector.currentNode()) == ("", None)
    assert shown(filled, NUMBER) == NUMBER.default
    filled.ui.earlierAgeEdit.text = "3mo"
    assert (
        scene.GetSingletonNode("InfantDBM", "vtkMRMLScriptedModuleNode").GetParameter("earlierAge") == '"3mo"'
    )


def test_the_panel_comes_back_from_a_saved_scene(scene, filled, pair, real_run, tmp_path):
    pair[1].AddDefaultStorageNode()
    pair[1].GetStorageNode().SetFileName("two.nrrd")  # as if it had been loaded, then renamed
    pair[1].SetName("two & <é>")
    put_under(pair[1], add_linear(scene, scale=(2, 1, 1)))
    editor(filled, "method").currentText = "affine"
    editor(filled, NUMBER.name).value = NUMBER.kind(NUMBER.minimum)
    press(filled, "growth", replaying(real_run.folder))
    warnings = filled.status.warningLabel.text

    save_and_load(scene, tmp_path)

    assert filled.ui.earlierSelector.currentNode().GetName() == "one"
    assert filled.ui.laterSelector.currentNode().GetName() == "two & <é>"
    assert filled.ui.laterSecondSelector.currentNode() is None
    assert (filled.ui.earlierAgeEdit.text, filled.ui.laterAgeEdit.text) == ("12mo", "2y")
    assert (editor(filled, "method").currentText, shown(filled, NUMBER)) == ("affine", NUMBER.minimum)
    assert filled.ui.tableView.mrmlTableNode().GetScene() is scene
    assert filled.status.reportButton.enabled
    assert "two & <é>" in warnings
    assert filled.status.warningLabel.text == warnings


def test_a_scene_that_is_added_leaves_the_choices_unless_it_has_its_own(scene, filled, pair, tmp_path):
    bundle = str(tmp_path / "scene.mrb")
    assert make_scene(tmp_path / "other").WriteToMRB(bundle)
    assert scene.ReadFromMRB(bundle, False)
    assert (filled.ui.earlierSelector.currentNode(), filled.state.get_node("later")) == pair

    assert scene.WriteToMRB(bundle)
    assert scene.ReadFromMRB(bundle, False)
    chosen = filled.ui.earlierSelector.currentNode(), filled.ui.laterSelector.currentNode()
    assert [node and node.GetName()[:3] for node in chosen] == ["one", "two"]
    assert not set(chosen) & set(pair)
    filled.ui.laterSelector.setCurrentNode(pair[1])
    assert filled.state.get_node("later") is pair[1]


def test_a_script_drives_the_panel_and_stale_values_are_ignored(panel, pair):
    panel.state.set_node("later", pair[1])
    panel.state.set("parameters", {"method": "affine", "retired": 1, NUMBER.name: "many"})
    panel.state.node.SetParameter("earlierAge", "not JSON")
    assert panel.ui.laterSelector.currentNode() is pair[1]
    assert (editor(panel, "method").currentText, panel.ui.earlierAgeEdit.text) == ("affine", "")


def test_unloading_the_module_stops_the_run(filled, temporary):
    stall(filled, "growth")
    filled.cleanup()
    assert not list(temporary.iterdir())


def test_the_sample_fills_the_tab_and_the_self_test_passes_on_it(
    scene, filled, load_module, tmp_path, monkeypatch
):
    filled.ui.laterSecondSelector.setCurrentNode(filled.ui.laterSelector.currentNode())
    start = filled.logic.start_sample_child
    filled.logic.start_sample_child = lambda ages, spacing: start(ages=ages, spacing=4.0)  # as the self-test
    assert press(filled, "samplePair", recording(tmp_path)) == ""
    scan = "Simulated sub-01 {}mo {}".format
    assert echoed(press(filled, "growth")) == {
        "earlier": scan(12, "T1w"),
        "later": scan(24, "T1w"),
        "ages": [12, 24],
        "preset": "default",
        "surfaces": True,
    }
    monkeypatch.setattr(logic, "Worker", lambda: replaying_by_function(samples=tmp_path / "out"))
    load_module("InfantDBM").InfantDBMTest().test_known_growth_is_measured()
    assert scene.GetNumberOfNodesByClass("vtkMRMLLinearTransformNode") == 1


def test_a_scene_of_the_first_release_opens_on_its_tab(panel):
    panel.state.node.SetParameter("cohortTab", "true")
    assert panel.ui.atlasButton.visible
    find(panel, "modeTabs").currentIndex = 0
    assert panel.ui.growthButton.visible
