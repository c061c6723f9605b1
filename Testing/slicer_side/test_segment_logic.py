"""Segmenting in Slicer with no library, on the real scene and with the real worker."""

import numpy as np
import pytest
import slicer
from InfantJointSegRegLib import InfantJointSegRegLogic, JointNodes, SegmentNodes

from InfantBrainLib import Worker
from InfantBrainLib.scene.outputs import read_volume, rows_of
from Testing.slicer_side.panels import press
from Testing.support import sample, write


@pytest.fixture
def newborn(scene, tmp_path):
    return scene.AddNode(
        read_volume(write(sample(0.5, (3.0, 3.0, 3.0))[0]["t2w"], tmp_path / "newborn.nii.gz"))
    )


def assert_named_and_coloured(result):
    segmentation = result.structures.GetSegmentation()
    thalamus = segmentation.GetSegment(segmentation.GetSegmentIdBySegmentName("Left-Thalamus"))
    assert thalamus.GetColor() == pytest.approx((0, 118 / 255, 14 / 255))
    assert result.structures.GetDisplayVisibility()
    bounds = np.zeros(6)
    thalamus.GetBounds(bounds)
    assert bounds[:2].mean() < -5  # Slicer's x runs to the right
    rows = {row["region"]: row["volume_ml"] for row in rows_of(result.volumes)}
    assert 1.5 < rows["Left-Thalamus"] < 5
    assert rows["white matter"] == pytest.approx(result.volume_ml["WM"], rel=1e-3)


def test_the_logic_segments(scene, newborn):
    result = InfantJointSegRegLogic(scene).segment(t2w=newborn, age="2wk", passes=1)
    assert_named_and_coloured(result)
    assert (SegmentNodes.all_in(scene), JointNodes.all_in(scene)) == ([result], [])
    assert result.image is newborn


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
