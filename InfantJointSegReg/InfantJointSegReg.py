"""The InfantJointSegReg module: joint segmentation and registration of infant brains."""

import sys
import tempfile
from pathlib import Path

# Installed, the shared packages lie beside this file. In a checkout they lie one folder up.
_CHECKOUT = Path(__file__).resolve().parents[1]
if (_CHECKOUT / "InfantBrainLib").is_dir() and str(_CHECKOUT) not in sys.path:
    sys.path.append(str(_CHECKOUT))

from InfantJointSegRegLib import InfantJointSegRegLogic, JointNodes, SegmentNodes  # noqa: E402
from InfantJointSegRegLib.widget import JointPanel  # noqa: E402

from InfantBrainLib.module import Module  # noqa: E402
from InfantBrainLib.samples.self_test import SelfTest  # noqa: E402

__all__ = [
    "InfantJointSegReg",
    "InfantJointSegRegLogic",
    "InfantJointSegRegTest",
    "InfantJointSegRegWidget",
    "JointNodes",
    "SegmentNodes",
]


class InfantJointSegReg(Module):
    TITLE = "Infant Joint Segmentation and Registration"
    NEEDS = ("Colors", "Markups", "SegmentEditor", "Segmentations", "Tables")
    HELP = (
        "Segments an infant's scan into tissues and named structures, and measures their volumes and the "
        "cortex. It can also register the scan to a template or to a scan of another age. Choose a scan, "
        "type its age, and press <b>Apply</b>. <b>Add sample data</b> makes a simulated scan to try it on.",
        "If you correct the segmentation, <b>Measure again</b> measures your version.",
        "It can instead learn from a library of your own children's scans: build one from a cohort, with or "
        "without labels, and add the scans that you have corrected. The <b>Build library</b> tab has sample "
        "data for that.",
    )
    CITATION = (
        "Dong P, Wang L, Lin W, Shen D, Wu G. Scalable joint segmentation and registration framework for "
        "infant brain images. Neurocomputing, 2017."
    )


class InfantJointSegRegWidget(JointPanel):
    """Slicer finds the panel, and the panel its resources, by this name."""


class InfantJointSegRegTest(SelfTest):
    def test_a_simulated_child_is_segmented_and_registered(self) -> None:
        self.delayDisplay("Building a small library, and segmenting another child with it")
        logic = InfantJointSegRegLogic()
        sample = logic.sample_data(children=1, spacing=2.0)
        with tempfile.TemporaryDirectory() as folder:
            library = logic.build_library(sample.cohort, out=folder)
            result = logic.joint(
                library, t1w=sample.t1w, t2w=sample.t2w, age=sample.age, labels=sample.labels
            )

        self.assertEqual(result.segmentation.GetSegmentation().GetNumberOfSegments(), 3)
        self.assertGreater(result.dice["mean"], 0.7)
        self.assertGreater(result.measures["registration_dice"]["mean"], 0.6)
        self.delayDisplay("Test passed")
