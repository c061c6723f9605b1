"""The study tab of the InfantDBM panel."""

import json
import shutil

import numpy as np
import pytest
import slicer
from InfantDBMLib.curve_nodes import CurveNodes

from benchmarks.studies import simulated_study
from infantbrain.io.cohorts.exclusions import ratings_in
from infantbrain.io.images.reading import read_volume
from infantbrain.io.results.edits import edits_in
from infantbrain.io.tables import write_table
from InfantBrainLib import Worker
from InfantBrainLib.scene.outputs import rows_of
from Testing.slicer_side.panels import find, press
from Testing.support import ROOT


@pytest.fixture
def out(tmp_path):
    """Three copies of a released study's scan, of which the second is the worst."""
    shutil.unpack_archive(ROOT / "Testing/released/study-1.zip", tmp_path)
    first = tmp_path / "out/sub-01/ses-1"
    record = json.loads((first / "result.json").read_text())
    record["inputs"]["t1w"] = str(next((tmp_path / "bids").rglob("*_T1w.nii.gz")))
    for name, score in (("sub-03", 0.7), ("sub-02", 0.2), ("sub-01", 0.9)):
        folder = first if name == "sub-01" else shutil.copytree(first, tmp_path / "out" / name / "ses-1")
        record["measures"]["quality"]["score"], record["warnings"] = score, [f"<b>{name}"]
        (folder / "result.json").write_text(json.dumps(record))
    return tmp_path / "out"


@pytest.fixture
def panel(open_panel, out):
    panel = open_panel("InfantDBM")
    find(panel, "modeTabs").currentIndex = 2
    panel.ui.resultsEdit.currentPath = str(out)
    return panel


def names(scene, kind="vtkMRMLSegmentationNode"):
    return [node.GetName() for node in scene.GetNodesByClass(kind)]


def test_a_reviewer_steps_through_the_scans_worst_first_and_rates_them(panel, scene, out):
    (out / "ratings.tsv").write_text("subject\tsession\trating\tnote\nsub-03\tses-1\tdoubtful\tblurred\n")
    assert not panel.ui.goodButton.enabled and press(panel, "review") == ""
    assert (panel.ui.scanBox.currentText, panel.ui.scanLabel.text) == (
        "sub-02 ses-1, quality 0.20",
        "Warning: <b>sub-02",
    )
    assert [press(panel, name) for name in ("reject", "good", "previous")] == [""] * 3
    assert panel.ui.scanBox.currentText == "sub-03 ses-1, quality 0.70, good"
    assert names(scene) == ["sub-03 ses-1 structures"] and len(names(scene, "vtkMRMLScalarVolumeNode")) == 1
    assert ratings_in(out / "ratings.tsv") == {("sub-03", "ses-1"): "good", ("sub-02", "ses-1"): "reject"}
    assert "blurred" in (out / "ratings.tsv").read_text()


def test_a_correction_is_saved_where_the_next_run_finds_it_and_an_unsaved_one_is_not_lost(panel, scene, out):
    before = read_volume(next((out / "sub-02").rglob("*structures_dseg.nii.gz")))
    assert [press(panel, name) for name in ("review", "editScan")] == [""] * 2
    node = scene.GetSingletonNode("SegmentEditor", "vtkMRMLSegmentEditorNode").GetSegmentationNode()
    node.GetSegmentation().RemoveSegment("Label_18")
    assert press(panel, "saveScan") == ""
    assert panel.status.messageLabel.text.startswith("The correction is saved.")
    after = read_volume(edits_in(out / "sub-02/ses-1")["structures"])
    assert after.grid.matches(before.grid) and np.array_equal(
        after.values, before.values * (before.values != 18)
    )
    assert press(panel, "next") == ""
    panel.state.get_node("reviewStructures").GetSegmentation().RemoveSegment("Label_17")
    assert "edits that were not saved" in press(panel, "next")
    assert names(scene) == ["sub-03 ses-1 structures", "sub-01 ses-1 structures"]


def test_trajectories_are_fitted_and_plotted(panel, scene, out):
    write_table(out / "volumes.tsv", simulated_study(0, 20, 2, larger=0.3))
    (out / "parcel_table.tsv").write_text("subject\tage_months\tregion\tthickness_mm\n")
    panel.ui.curveTestEdit.text = "group"
    assert press(panel, "curves", Worker()) == ""
    (result,) = CurveNodes.all_in(scene)
    assert panel.ui.curveTestsView.mrmlTableNode() is result.nodes["tests"]
    assert all(row["q"] < 0.001 for row in rows_of(result.nodes["tests"], term="group"))
    panel.ui.curveBox.currentText = "region 1: Volume (ml)"
    assert len(names(scene, "vtkMRMLPlotChartNode")) == 2
    chart = result.chart(1)
    series = {
        node.GetName(): node
        for node in map(chart.GetNthPlotSeriesNode, range(chart.GetNumberOfPlotSeriesNodes()))
    }
    a, b = (slicer.util.arrayFromTableColumn(series[group].GetTableNode(), "y") for group in "ab")
    assert len(series) == 6 and np.median(b / a) == pytest.approx(1.3, abs=0.1)
