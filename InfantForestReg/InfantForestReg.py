"""The InfantForestReg module: registration of infant brains by learned growth and contrast change."""

import sys
import tempfile
from pathlib import Path

# Installed, the shared packages lie beside this file. In a checkout they lie one folder up.
_CHECKOUT = Path(__file__).resolve().parents[1]
if (_CHECKOUT / "InfantBrainLib").is_dir() and str(_CHECKOUT) not in sys.path:
    sys.path.append(str(_CHECKOUT))

from InfantForestRegLib import ForestNodes, InfantForestRegLogic  # noqa: E402
from InfantForestRegLib.widget import ForestPanel  # noqa: E402

from InfantBrainLib.module import Module  # noqa: E402
from InfantBrainLib.samples.self_test import SelfTest  # noqa: E402

__all__ = [
    "ForestNodes",
    "InfantForestReg",
    "InfantForestRegLogic",
    "InfantForestRegTest",
    "InfantForestRegWidget",
]


class InfantForestReg(Module):
    TITLE, NEEDS = "Infant Forest Registration", ("Colors", "Models", "Tables")
    HELP = (
        "Registers an infant's scan to a template or to a scan of another age. Random forests predict how "
        "the brain must move and how it will look at the template's age, so that little is left to find. "
        "Choose a scan, type its age, and press <b>Register</b>. <b>Add sample data</b> makes a simulated "
        "scan to try it on.",
        "The built-in model was learned from simulated children. On the <b>Train</b> tab you can train one "
        "from a library of real scans: press <b>Get library</b>, or build one in Infant Joint Segmentation "
        "and Registration.",
    )
    CITATION = (
        "Hu S, Wei L, Gao Y, Guo Y, Wu G, Shen D. Learning-based deformable image registration for infant "
        "MR images in the first year of life. Medical Physics, 2017. doi:10.1002/mp.12007"
    )


class InfantForestRegWidget(ForestPanel):
    """Slicer finds the panel, and the panel its resources, by this name."""


class InfantForestRegTest(SelfTest):
    def test_a_simulated_child_is_registered(self) -> None:
        self.delayDisplay("Training small forests on one child, and registering another with them")
        logic = InfantForestRegLogic()
        sample = logic.sample_data(children=1, spacing=2.0)
        with tempfile.TemporaryDirectory() as folder:
            library = logic.build_library(sample.cohort, out=Path(folder, "library"))
            model = logic.train(
                library, out=Path(folder, "model"), ages=sample.age, modalities="t1w", samples=5000, trees=4
            )
            result = logic.register(model, t1w=sample.t1w, age=sample.age, labels=sample.labels)

        self.assertGreater(result.dice["mean"], max(result.initial_dice["mean"], 0.65))
        self.assertGreater(result.surface.GetPolyData().GetNumberOfCells(), 1000)
        self.delayDisplay("Test passed")
