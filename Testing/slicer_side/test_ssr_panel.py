"""The LongitudinalSSR panel, through the PythonQt proxy."""

import pytest
import slicer
from LongitudinalSSRLib import LongitudinalSSRLogic, SSRNodes
from PySide6 import QtCore, QtWidgets

from InfantBrainLib import logic
from Testing.slicer_side.application import started
from Testing.slicer_side.panels import find, items, opened, press, spin_until
from Testing.slicer_side.pythonqt import unwrap
from Testing.slicer_side.scenes import FLIP, add_points, add_sequence, add_volume, save_and_load
from Testing.slicer_side.workers import echoed, recording, replaying, replaying_by_function


@pytest.fixture
def panel(open_panel):
    return open_panel("LongitudinalSSR")


@pytest.fixture
def filled(panel, series, child):
    panel.ui.countBox.value = 5  # the last row stays empty
    for row, (age, node) in enumerate(zip(child.ages, series, strict=True)):
        find(panel, f"age{row}Edit").text = f"{age:g}mo"
        find(panel, f"t1w{row}Selector").setCurrentNode(node)
    return panel


def test_a_new_panel_has_three_rows(scene, panel):
    scene.AddNewNodeByClass("vtkMRMLSequenceBrowserNode")
    assert (find(panel, "age2Edit").visible, find(panel, "age3Edit")) == (True, None)
    assert (panel.ui.runBox.count, panel.ui.plotButton.enabled) == (0, False)
    assert not panel.ui.sequenceInputs.visible


def test_every_choice_reaches_the_worker_and_a_hidden_row_does_not(scene, filled, child):
    labels = add_volume(scene, child.scans[4].labels, "tissues", "vtkMRMLLabelMapVolumeNode")
    find(filled, "t2w0Selector").setCurrentNode(add_volume(scene, child.scans[0.5].t2w, "T2"))
    find(filled, "masks1Selector").setCurrentNode(labels)
    find(filled, "landmarks2Selector").setCurrentNode(add_points(scene, FLIP[None], ["AC"]))
    filled.ui.labelsSelector.setCurrentNode(labels)
    filled.ui.labelsAgeEdit.text, filled.ui.targetAgeEdit.text = "4mo", "7mo"
    filled.ui.labelSchemeBox.currentText = "iBEAT"
    find(filled, "modelParameter").currentText = "linear"
    find(filled, "bias_correctionParameter").currentText = "yes"
    find(filled, "referenceEdit").currentPath = __file__
    filled.ui.countBox.value = 3
    assert not find(filled, "t1w3Selector").visible
    rows = [
        {"session": "0.5mo", "age_months": 0.5, "t1w": "T1 0.5", "t2w": "T2"},
        {"session": "4mo", "age_months": 4, "t1w": "T1 4", "labels": "tissues", "mask": "tissues"},
        {"session": "8mo", "age_months": 8, "t1w": "T1 8", "landmarks": {"AC": [1, 1, 1]}},
    ]
    assert echoed(press(filled, "register")) == {
        "cohort": [{"subject": "child", **row} for row in rows],
        "target_age": 8,
        "label_scheme": "ibeat",
        "preset": "default",
        "model": "linear",
        "bias_correction": "yes",
        "brain_reference": __file__,
    }


def test_sequences_take_the_place_of_the_rows(scene, panel, series):
    panel.ui.sourceBox.currentText = "Sequences"
    assert (panel.ui.sequenceInputs.visible, panel.ui.volumeInputs.visible) == (True, False)
    assert press(panel, "register") == "Choose a T1w or a T2w sequence."
    sequence = add_sequence(scene, dict(zip("1234", series, strict=True)), unit="s")
    panel.ui.t2wSequenceSelector.setCurrentNode(sequence)
    assert "does not give ages" in press(panel, "register")
    sequence.SetIndexUnit("months")
    find(panel, "landmarks3Selector").setCurrentNode(add_points(scene, FLIP[None]))
    rows = echoed(press(panel, "register"))["cohort"]
    assert [(row["t2w"], "landmarks" in row) for row in rows] == [
        (f"series [{n}]", n == 4) for n in (1, 2, 3, 4)
    ]


def test_a_half_filled_row_is_explained_and_typed_text_stays_text(panel, series):
    find(panel, "t2w1Selector").setCurrentNode(series[0])
    assert "age of scan 2" in press(panel, "register")
    find(panel, "age0Edit").text = "<b>1</b>"
    assert "volume for scan 1" in press(panel, "register")
    labels = unwrap(panel.ui.extraRows).findChildren(QtWidgets.QLabel)
    assert [label.textFormat() for label in labels if label.text() == "<b>1</b>"] == [QtCore.Qt.PlainText]


def test_a_run_is_shown_and_each_button_shows_its_part(scene, filled, ssr_run):
    view, plot = (scene.AddNewNodeByClass(f"vtkMRML{kind}Node") for kind in ("SliceComposite", "PlotView"))

    def layers():
        nodes = (view.GetBackgroundVolumeID(), view.GetForegroundVolumeID())
        return [key and scene.GetNodeByID(key).GetName().removeprefix("T1 12 SSR ") for key in nodes]

    assert press(filled, "register", replaying(ssr_run.folder)) == ""
    (result,) = SSRNodes.all_in(scene)
    assert layers() == ["registered scans", "onset"]
    assert slicer.modules.sequences.shown == [result.browser]
    assert filled.ui.tableView.mrmlTableNode() is result.landmark_errors
    filled.ui.predictButton.click()
    assert "Type the age to predict" in filled.status.errorLabel.text
    filled.ui.predictAgeEdit.text = "0.75y"
    for title, expected in [
        ("Rate", ["registered scans", "rate"]),
        ("Model", ["T1w model", None]),
        ("Registered scans", ["registered scans", None]),
    ]:
        filled.ui.viewBox.currentText = title
        assert layers() == expected
    for name, expected in [
        ("predict", ["T1w predicted at 9mo", None]),
        ("plot", ["T1w predicted at 9mo", None]),
    ]:
        getattr(filled.ui, f"{name}Button").click()
        assert (layers(), filled.status.errorLabel.text) == (expected, "")
    assert plot.GetPlotChartNode() is result.chart
    assert scene.GetFirstNodeByName("T1 12 SSR T2w predicted at 9mo") is not None

    scene.RemoveNode(result.onset)
    assert items(filled.ui.viewBox)[0] == "Rate"
    scene.RemoveNode(result.browser)
    assert (filled.ui.viewBox.visible, filled.ui.tableView.visible) == (False, False)


def test_the_panel_comes_back_from_a_saved_scene(scene, filled, series, child, ssr_run, tmp_path):
    result = LongitudinalSSRLogic(scene, replaying(ssr_run.folder)).ssr(series, ages=child.ages)
    spin_until(lambda: filled.ui.runBox.count)
    unwrap(filled.ui.runBox).activated.emit(0)
    assert filled.state.get_node("result") is result.browser
    filled.ui.labelSchemeBox.currentText = "iSeg"

    save_and_load(scene, tmp_path)

    with opened(type(filled)) as fresh:
        for panel in (filled, fresh):
            assert (panel.ui.countBox.value, panel.ui.labelSchemeBox.currentText) == (5, "iSeg")
            assert find(panel, "age3Edit").text == "12mo"
            assert find(panel, "t1w3Selector").currentNode().GetName() == "T1 12"
            assert panel.ui.tableView.mrmlTableNode().GetScene() is scene
            assert (panel.ui.plotButton.enabled, panel.status.reportButton.enabled) == (True, True)
    scene.Clear()
    assert (filled.ui.countBox.value, find(filled, "age0Edit").text) == (3, "")


def test_the_module_follows_points_from_startup(scene, load_module):
    started(load_module("LongitudinalSSR"))
    slicer.app.slots["startupCompleted()"]()
    assert scene.followed_for_ssr


@pytest.mark.long
def test_the_sample_fills_the_panel_and_the_self_test_passes_on_it(
    scene, filled, load_module, tmp_path, monkeypatch
):
    filled.ui.sourceBox.currentText = "Sequences"
    assert press(filled, "sample", recording(tmp_path)) == ""
    assert [(row["t1w"], row["t2w"]) for row in echoed(press(filled, "register"))["cohort"]] == [
        (f"Simulated sub-01 {age}mo T1w", f"Simulated sub-01 {age}mo T2w") for age in (0.5, 4, 8, 12)
    ]
    monkeypatch.setattr(logic, "Worker", lambda: replaying_by_function(samples=tmp_path / "out"))
    started(load_module("LongitudinalSSR")).runTest()
    assert len(SSRNodes.all_in(scene)) == 1
