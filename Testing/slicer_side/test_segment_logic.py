"""Segmenting in Slicer with no library, on the real scene and with the real worker."""

import numpy as np
import pytest
import slicer
from InfantDBMLib import InfantDBMLogic
from InfantJointSegRegLib import InfantJointSegRegLogic, JointNodes, SegmentNodes

import infantbrain
from infantbrain.domain.parcels import PARCELS
from InfantBrainLib import Worker
from InfantBrainLib.scene.folder import Folder
from InfantBrainLib.scene.outputs import rows_of
from InfantBrainLib.scene.segments import coloured, segment_id
from Testing.docstrings import example_of
from Testing.slicer_side import scenes
from Testing.slicer_side.panels import find, items, press
from Testing.slicer_side.workers import echoed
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


def test_apply_segments_and_a_correction_is_measured_again_and_reused(scene, newborn, open_panel, tmp_path):
    panel = open_panel("InfantJointSegReg")
    ui = panel.ui
    assert (ui.libraryFolderSection.collapsed, ui.fixedKindBox.currentText) == (True, "Nothing")
    ui.movingT2wSelector.setCurrentNode(newborn)
    ui.movingAgeEdit.text = "2wk"
    assert ui.jointButton.text == "Apply"
    assert press(panel, "joint", Worker()) == ""
    (result,) = SegmentNodes.all_in(scene)
    assert_named_and_coloured(result)
    assert ui.viewBox.currentText == "Structures"
    assert_cortical_surfaces(panel, result)

    ui.viewBox.currentText = "Structures"
    assert press(panel, "correct") == ""
    result.structures.GetSegmentation().RemoveSegment(segment_id(18))
    panel.enter()
    assert Folder.around(result.structures).prefix == "newborn segmented"
    assert "Measure again" in panel.status.messageLabel.text
    for model in (result.white_surface, result.pial_surface, result.inflated_surface):
        scene.RemoveNode(model)  # so that none is made again
    assert press(panel, "measure", Worker()) == ""
    assert panel.status.messageLabel.text == 'Done. The anatomy was taken from "newborn segmented".'
    before, after = map(volumes_of, SegmentNodes.all_in(scene))
    assert set(before) - set(after) == {"Left-Amygdala"} and after["Right-Putamen"] == before["Right-Putamen"]
    assert items(ui.runBox) == ["newborn segmented", "newborn corrected"]

    scenes.save_and_load(scene, tmp_path)
    ui.fixedKindBox.currentText = "The template"
    find(panel, "surfacesParameter").checked = find(panel, "polishParameter").checked = False
    assert press(panel, "joint", Worker()) == ""
    assert panel.status.messageLabel.text == 'Done. The anatomy was taken from "newborn corrected".'
    (joint,) = JointNodes.all_in(scene)
    assert slicer.util.arrayFromVolume(joint.template).any()
    assert volumes_of(joint).items() <= after.items() and "Left-Amygdala" not in volumes_of(joint)

    assert "derivatives" in echoed(press(panel, "joint"))
    find(panel, "derivativesReuseBox").click()
    assert "derivatives" not in echoed(press(panel, "joint"))
    find(panel, "derivativesReuseBox").click()
    find(panel, "bias_correctionParameter").currentText = "yes"
    assert "derivatives" not in echoed(press(panel, "joint"))
    find(panel, "bias_correctionParameter").currentText = "auto"
    slicer.util.arrayFromVolume(joint.image)[0, 0, 0] += 1
    assert "derivatives" not in echoed(press(panel, "joint"))


def volumes_of(result):
    return {row["region"]: row["volume_ml"] for row in rows_of(result.volumes)}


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
    inflated = slicer.util.arrayFromModelPoints(smooth)
    assert np.diff(np.sort(inflated[:, 0])).max() > 0.5  # a gap between the hemispheres
    assert np.ptp(inflated[:, 1]) == pytest.approx(np.ptp(points[:, 1]), rel=0.15)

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
    assert not slicer.vtkSlicerColorLogic.GetColorLegendDisplayNode(pial).GetVisibility()
    colour = pial.GetDisplayNode().GetColorNode().GetColorTransferFunction().GetColor(24)
    assert colour == pytest.approx(coloured(PARCELS)[1024][1])
    assert white.GetDisplayNode().GetActiveScalarName() == "Thickness"
    drawn_through = pial.GetDisplayNode().GetColorNode().CreateLookupTableCopy()  # as the views do
    drawn_through.UnRegister(None)
    assert drawn_through.GetNanColor() == (0.6, 0.6, 0.6, 1)


def test_a_stored_anatomy_is_found_for_a_node(scene, tmp_path):
    image = sample(6, (3.0, 3.0, 3.0))[0]["t1w"]
    stored = infantbrain.segment(t1w=image, age=6, passes=1)  # the panel's own run would have two passes
    stored.save(tmp_path)
    scan = {"t1w": scenes.add_volume(scene, image, "infant"), "age": 6}
    found = InfantJointSegRegLogic(scene).segment(**scan, derivatives=tmp_path, surfaces=False)
    assert volumes_of(found)["white matter"] == pytest.approx(stored.volume_ml["WM"], rel=1e-5)
    assert found.white_surface is None


def test_a_panel_passes_on_its_derivatives(scene, newborn, open_panel, tmp_path):
    panel = open_panel("InfantJointSegReg")
    panel.ui.movingT2wSelector.setCurrentNode(newborn)
    panel.ui.movingAgeEdit.text = "2wk"
    panel.state.set("derivatives", str(tmp_path))
    assert "holds no result of `segment`" in press(panel, "joint", Worker())
