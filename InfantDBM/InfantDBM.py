"""The InfantDBM module: deformation-based morphometry of the growing brain."""

import sys
from pathlib import Path
from typing import Any

import slicer
from slicer.ScriptedLoadableModule import ScriptedLoadableModule, ScriptedLoadableModuleTest

# Installed, the shared packages lie beside this file. In a checkout they lie one folder up.
_CHECKOUT = Path(__file__).resolve().parents[1]
if (_CHECKOUT / "InfantBrainLib").is_dir() and str(_CHECKOUT) not in sys.path:
    sys.path.append(str(_CHECKOUT))

from InfantDBMLib import GrowthNodes, InfantDBMLogic  # noqa: E402
from InfantDBMLib.pair_section import PairSection  # noqa: E402
from InfantDBMLib.sample import add_sample_pair  # noqa: E402

from InfantBrainLib.panel import Panel  # noqa: E402

__all__ = ["GrowthNodes", "InfantDBM", "InfantDBMLogic", "InfantDBMTest", "InfantDBMWidget"]


class InfantDBM(ScriptedLoadableModule):
    def __init__(self, parent: Any) -> None:
        super().__init__(parent)
        parent.title = "Infant DBM"
        parent.categories = ["InfantBrain"]
        parent.contributors = ["The InfantBrain contributors"]
        parent.helpText = (
            "Measures how a brain grew between two scans. It registers the later scan to the earlier one "
            "and makes a transform, a map of local volume change and a table of growth by region. "
            "Red is growth, white is no change and blue is shrinkage. For research use only."
        )
        parent.acknowledgementText = "The method follows Aljabar et al., NeuroImage 2008."


class InfantDBMWidget(Panel):
    def bind(self) -> None:
        self.logic = InfantDBMLogic()
        self._pair = PairSection(self)


class InfantDBMTest(ScriptedLoadableModuleTest):
    """Runs the worker on a made-up pair. It adds nodes to the scene and removes none."""

    def test_known_growth_is_measured(self) -> None:
        self.delayDisplay("Measuring a known growth")
        earlier, later = add_sample_pair(slicer.mrmlScene, scale=1.1)
        result = InfantDBMLogic().growth(earlier, later, ages=("12mo", "24mo"), method="affine")

        self.assertAlmostEqual(result.growth_factor["brain"], 1.1**3, delta=0.04)
        x, y, z = result.transform.GetTransformFromParent().TransformPoint(20, 20, 20)
        self.assertLess(max(abs(x - 22), abs(y - 22), abs(z - 22)), 1.0)
        self.assertEqual(result.table.GetNumberOfRows(), 1)
        self.delayDisplay("Test passed")
