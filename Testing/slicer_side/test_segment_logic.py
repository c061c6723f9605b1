"""Segmenting in Slicer with no library, on the real scene and with the real worker."""

import numpy as np
import pytest
import slicer
from InfantDBMLib import InfantDBMLogic
from InfantJointSegRegLib import InfantJointSegRegLogic, JointNodes, SegmentNodes

import infantbrain
from infantbrain.domain.parcels import PARCELS
from InfantBrainLib import Worker
from InfantBrainLib.scene.outputs import rows_of
from InfantBrainLib.scene.segments import coloured, segment_id
from Testing.docstrings import example_of
from Testing.slicer_side import scenes
from Testing.slicer_side.panels import press
from Testing.support import sample


@pytest.fixture
def newborn(scene):
    return scenes.add_volume(scene, sample(0.5, (3.0, 3.0, 3.0))[0]["t2w"], "newborn")


def assert_named_and_coloured(result):
    segmentation = result.structures.GetSegmentation()
    thalamus = segmentation.GetSegment(segmentation.GetSegmentIdBySegmentName("Left-Thalamus"))
    assert thalamus.GetColor() == pytest.approx((0, 118 / 255, 14 / 255))
    assert result.structures.GetDisplayVisibility()
    bounds = np.zeros(6)
    thalamus.GetRepresentation("Closed surface").GetBounds(bounds)
    assert bounds[:2].mean() < -5  # Slicer's x runs to the right
    rows = {row["region"]: row["volume_ml"] for row in rows_of(result.volumes)}
    assert 1.5 < rows["Left-Thalamus"] < 7
    assert rows["white matter"] == pytest.approx(result.volume_ml["WM"], rel=1e-3)


@pytest.mark.long
def test_the_example_of_the_logic_segments(scene):
    scan = scenes.add_volume(scene, sample(6, (3.0, 3.0, 3.0))[0]["t1w"], "infant")
    names = {"logic": InfantJointSegRegLogic(scene), "scan": scan}
    exec(example_of(InfantJointSegRegLogic.segment), names)
    result = names["result"]
    assert_named_and_coloured(result)
    assert (SegmentNodes.all_in(scene), JointNodes.all_in(scene)) == ([result], [])
    assert result.image is scan
    sizes = []
    for model in (result.white_surface, result.pial_surface):
        assert 1.5 < np.nanmedian(slicer.util.arrayFromModelPointData(model, "Thickness")) < 5
        assert model.GetDisplayNode().GetActiveScalarName() == "Thickness"
        sizes.append(np.ptp(slicer.util.arrayFromModelPoints(model), axis=0))
    assert (sizes[0][:2] < sizes[1][:2]).all()
    assert "ctx-lh-precentral" in {row["region"] for row in rows_of(result.parcel_table)}


@pytest.mark.long
def test_growth_has_surfaces_in_its_own_colours(scene):
    scans = [scenes.add_volume(scene, sample(age, (3.0, 3.0, 3.0))[0]["t1w"], "child") for age in (12, 24)]
    result = InfantDBMLogic(scene).growth(*scans, ages=(12, 24), method="affine")
    factors = slicer.util.arrayFromModelPointData(result.pial_surface, "Growth")
    assert np.nanmedian(factors) == pytest.approx(result.growth_factor["GM"], rel=0.01)
    assert result.white_surface.GetDisplayNode().GetScalarRange()[1] == pytest.approx(
        result.growth.GetDisplayNode().GetWindowLevelMax()
    )
    expansion = slicer.util.arrayFromModelPointData(result.inflated_surface, "Expansion")
    assert np.nanmedian(expansion) == pytest.approx(result.growth_factor["brain"] ** (2 / 3), rel=0.05)
    assert len(rows_of(result.parcel_growth)) == 68


def test_ssr_has_a_white_surface_coloured_by_onset(ssr_run):
    result = ssr_run.result
    onset = slicer.util.arrayFromVolume(result.onset)[slicer.util.arrayFromVolume(result.white_matter) > 0]
    on_surface = slicer.util.arrayFromModelPointData(result.white_surface, "Onset")
    assert onset.min() <= on_surface.min() < on_surface.max() <= onset.max()


def test_the_panel_opens_ready(scene, newborn, open_panel):
    panel = open_panel("InfantJointSegReg")
    panel.ui.movingT2wSelector.setCurrentNode(newborn)
    panel.ui.movingAgeEdit.text = "2wk"
    assert panel.ui.jointButton.text == "Apply"
    assert press(panel, "joint", Worker()) == ""
    (result,) = JointNodes.all_in(scene)
    assert_named_and_coloured(result)
    assert panel.ui.viewBox.currentText == "Structures"
    assert slicer.util.arrayFromVolume(result.template).any()
    assert_cortical_surfaces(panel, result)


def assert_cortical_surfaces(panel, result):
    white, pial, smooth = result.white_surface, result.pial_surface, result.inflated_surface
    points, mesh = slicer.util.arrayFromModelPoints(white), white.GetPolyData()
    assert mesh.GetNumberOfPoints() - mesh.GetNumberOfPolys() / 2 == 4  # two hemispheres without handles
    bounds = np.zeros(6)
    result.structures.GetSegmentation().GetSegment(segment_id(41)).GetRepresentation(
        "Closed surface"
    ).GetBounds(bounds)
    assert points.max(axis=0)[:2] == pytest.approx(bounds[1:4:2], abs=6)
    assert [each.GetDisplayNode().GetVisibility2D() for each in (white, pial, smooth)] == [True, True, False]
    assert panel.ui.surfaceMapBox.isHidden()

    panel.ui.viewBox.currentText = "Inflated surface"
    assert [each.GetDisplayVisibility() for each in (white, pial, smooth)] == [False, False, True]
    assert (panel.ui.surfaceMapBox.isHidden(), panel.ui.surfaceMapBox.currentText) == (False, "By thickness")
    panel.ui.surfaceMapBox.currentText = "By sulcal depth"
    low, high = smooth.GetDisplayNode().GetScalarRange()
    assert smooth.GetDisplayNode().GetActiveScalarName() == "Sulcal depth"
    assert -low == pytest.approx(high) and 3 < high < 15
    panel.ui.surfaceMapBox.currentText = "By parcel"
    panel.ui.viewBox.currentText = "Pial surface"
    assert pial.GetDisplayNode().GetActiveScalarName() == "Parcel"
    colour = pial.GetDisplayNode().GetColorNode().GetColorTransferFunction().GetColor(24)
    assert colour == pytest.approx(coloured(PARCELS)[1024][1])
    assert white.GetDisplayNode().GetActiveScalarName() == "Thickness"


def test_a_stored_anatomy_is_found_for_a_node_and_its_segments_can_be_corrected(scene, tmp_path):
    image = sample(6, (3.0, 3.0, 3.0))[0]["t1w"]
    stored = infantbrain.segment(t1w=image, age=6, passes=1)  # the panel's own run would have two passes
    stored.save(tmp_path)
    logic, scan = InfantJointSegRegLogic(scene), {"t1w": scenes.add_volume(scene, image, "infant"), "age": 6}
    first = logic.segment(**scan, derivatives=tmp_path)
    assert first.volume_ml["WM"] == pytest.approx(stored.volume_ml["WM"], rel=1e-5)
    segments = first.structures.GetSegmentation()
    segments.RemoveSegment(segments.GetSegmentIdBySegmentName("Left-Amygdala"))
    second = logic.segment(**scan, labels=first.structures, derivatives=tmp_path)
    before, after = (
        {row["region"]: row["volume_ml"] for row in rows_of(each.volumes)} for each in (first, second)
    )
    assert set(before) - set(after) == {"Left-Amygdala"} and after["Right-Putamen"] == before["Right-Putamen"]


def test_a_panel_passes_on_its_derivatives(scene, newborn, open_panel, tmp_path):
    panel = open_panel("InfantJointSegReg")
    panel.ui.movingT2wSelector.setCurrentNode(newborn)
    panel.ui.movingAgeEdit.text = "2wk"
    panel.state.set("derivatives", str(tmp_path))
    assert "holds no result of `segment`" in press(panel, "joint", Worker())
