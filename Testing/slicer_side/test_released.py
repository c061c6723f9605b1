"""Scenes as released versions saved them, less their reports, their largest parts and any folder's name.

The third is of version 0.4.0. Its white surface was thinned to a twentieth of its faces.
"""

import numpy as np
import pytest
import slicer
from InfantDBMLib import DBMNodes
from InfantForestRegLib import ForestNodes
from InfantJointSegRegLib import InfantJointSegRegLogic, JointNodes, SegmentNodes
from LongitudinalSSRLib import SSRNodes

from InfantBrainLib.scene.outputs import rows_of
from InfantBrainLib.scene.segments import segment_id
from Testing.slicer_side.panels import warnings_shown
from Testing.slicer_side.pythonqt import unwrap
from Testing.slicer_side.scenes import layers
from Testing.support import ROOT


def test_a_released_scene_has_all_its_results(scene):
    assert scene.ReadFromMRB(str(ROOT / "Testing/released/scene-1.mrb"), True)
    (joint,), (forest,), (dbm,), (ssr,) = (
        kind.all_in(scene) for kind in (JointNodes, ForestNodes, DBMNodes, SSRNodes)
    )
    assert joint.segmentation.GetSegmentation().GetNumberOfSegments() == 3
    assert joint.image.GetName() == "month 6"
    assert forest.image is joint.image
    assert forest.fixed_image is forest.template is not None
    growth = slicer.util.arrayFromVolume(dbm.atlas("12mo").maps["growth"])
    assert growth[growth > 0].mean() == pytest.approx(1.125, abs=0.03)  # the phantom's
    assert ssr.ages == [0.5, 6, 12]
    assert None not in ssr.transforms
    assert slicer.util.arrayFromVolume(ssr.predict("3mo")).max() > 1


@pytest.mark.parametrize("number", [2, 3])
def test_a_released_scene_has_its_segmented_scan(scene, number):
    assert scene.ReadFromMRB(str(ROOT / f"Testing/released/scene-{number}.mrb"), True)
    (result,) = SegmentNodes.all_in(scene)
    assert (result.image.GetName(), result.age) == ("month 12", 12)
    assert result.structures.GetSegmentation().GetSegmentIdBySegmentName("Left-Thalamus")
    volumes = {row["region"]: row["volume_ml"] for row in rows_of(result.volumes)}
    assert volumes["white matter"] == pytest.approx(result.volume_ml["WM"], rel=1e-3)
    assert "ctx-lh-precentral" in {row["region"] for row in rows_of(result.parcel_table)}
    assert 1.5 < np.nanmedian(slicer.util.arrayFromModelPointData(result.white_surface, "Thickness")) < 5


def test_the_anatomy_in_a_scene_of_0_4_0_is_used_again_with_a_correction(scene):
    assert scene.ReadFromMRB(str(ROOT / "Testing/released/scene-3.mrb"), True)
    (stored,) = SegmentNodes.all_in(scene)
    stored.structures.GetSegmentation().RemoveSegment(segment_id(18))
    scan = {"t1w": stored.image, "age": 12, "passes": 1}  # as it was segmented
    logic = InfantJointSegRegLogic(scene)
    job = logic.start_segment(**scan, labels=stored.structures, derivatives=scene, surfaces=False)
    again = job.wait()
    assert job.notes == ['The anatomy was taken from "month 12 segmented".']
    before, after = ({r["region"]: r["volume_ml"] for r in rows_of(each.volumes)} for each in (stored, again))
    assert set(before) - set(after) == {"Left-Amygdala"}
    assert after["Right-Putamen"] == before["Right-Putamen"]


@pytest.mark.parametrize(
    ("number", "name"),
    [(1, "LongitudinalSSR"), (1, "InfantForestReg"), (2, "InfantJointSegReg"), (3, "InfantJointSegReg")],
)
def test_a_panel_shows_the_run_of_a_released_scene(scene, open_panel, number, name):
    scene.AddNewNodeByClass("vtkMRMLSliceCompositeNode")
    panel = open_panel(name)
    assert scene.ReadFromMRB(str(ROOT / f"Testing/released/scene-{number}.mrb"), False)
    unwrap(panel.ui.runBox).activated.emit(0)
    assert panel.ui.viewBox.count > 1
    assert layers(scene)[0] is not None


def test_the_table_and_warnings_of_a_released_scenes_pair_are_shown(scene, open_panel):
    panel, table = open_panel("InfantDBM"), scene.AddNewNodeByClass("vtkMRMLTableNode")
    panel.state.set_node("table", table)  # where those versions kept them
    panel.state.set("warnings", ["An old doubt."])
    assert (panel.ui.tableView.visible, panel.ui.tableView.mrmlTableNode()) == (True, table)
    assert warnings_shown(panel) == ["An old doubt."]
