"""A scene as the first release of all four modules saved it, less its reports and largest transforms."""

import pytest
import slicer
from InfantDBMLib import DBMNodes
from InfantForestRegLib import ForestNodes
from InfantJointSegRegLib import JointNodes
from LongitudinalSSRLib import SSRNodes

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
