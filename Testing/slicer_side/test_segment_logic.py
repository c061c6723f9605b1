"""Segmenting in Slicer with no library, on the real scene and with the real worker."""

import numpy as np
import pytest
import slicer
from InfantJointSegRegLib import InfantJointSegRegLogic, JointNodes, SegmentNodes

from InfantBrainLib import Worker
from InfantBrainLib.scene.outputs import rows_of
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
    thalamus.GetBounds(bounds)
    assert bounds[:2].mean() < -5  # Slicer's x runs to the right
    rows = {row["region"]: row["volume_ml"] for row in rows_of(result.volumes)}
    assert 1.5 < rows["Left-Thalamus"] < 7
    assert rows["white matter"] == pytest.approx(result.volume_ml["WM"], rel=1e-3)


def test_the_example_of_the_logic_segments(scene):
    scan = scenes.add_volume(scene, sample(6, (3.0, 3.0, 3.0))[0]["t1w"], "infant")
    names = {"logic": InfantJointSegRegLogic(scene), "scan": scan}
    exec(example_of(InfantJointSegRegLogic.segment), names)
    result = names["result"]
    assert_named_and_coloured(result)
    assert (SegmentNodes.all_in(scene), JointNodes.all_in(scene)) == ([result], [])
    assert result.image is scan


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
