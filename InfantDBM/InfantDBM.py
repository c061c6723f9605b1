"""The InfantDBM module: deformation-based morphometry of the growing brain."""

import sys
from pathlib import Path
from typing import Any

import qt
import slicer
from slicer.ScriptedLoadableModule import ScriptedLoadableModule, ScriptedLoadableModuleTest

# Installed, the shared packages lie beside this file. In a checkout they lie one folder up.
_CHECKOUT = Path(__file__).resolve().parents[1]
if (_CHECKOUT / "InfantBrainLib").is_dir() and str(_CHECKOUT) not in sys.path:
    sys.path.append(str(_CHECKOUT))

from InfantDBMLib import DBMNodes, GrowthNodes, InfantDBMLogic  # noqa: E402
from InfantDBMLib.cohort_result_section import CohortResultSection  # noqa: E402
from InfantDBMLib.cohort_section import CohortSection  # noqa: E402
from InfantDBMLib.pair_section import PairSection  # noqa: E402
from InfantDBMLib.sample import add_sample_pair  # noqa: E402

from InfantBrainLib.panel import Panel  # noqa: E402

__all__ = ["DBMNodes", "GrowthNodes", "InfantDBM", "InfantDBMLogic", "InfantDBMTest", "InfantDBMWidget"]


class InfantDBM(ScriptedLoadableModule):
    def __init__(self, parent: Any) -> None:
        super().__init__(parent)
        parent.title = "Infant DBM"
        parent.categories = ["InfantBrain"]
        parent.contributors = ["The InfantBrain contributors"]
        parent.helpText = (
            "Measures how brains grow. For a pair of scans, it makes a transform, a map of local volume "
            "change and a table of growth by region. For a cohort, it makes atlases of anatomy, tissue and "
            "growth at each age, tables, plots, and a voxel-wise test between groups. For research use only."
        )
        parent.acknowledgementText = "The method follows Aljabar et al., NeuroImage 2008."


class InfantDBMWidget(Panel):
    def bind(self) -> None:
        self.logic = InfantDBMLogic()
        self._tabs = tabs = qt.QTabBar()
        tabs.objectName, tabs.toolTip = "modeTabs", "Measure one child's growth, or make a cohort's atlases."
        tabs.addTab("Pair")
        tabs.addTab("Cohort")
        tabs.connect("currentChanged(int)", lambda index: self.state.set("cohortTab", index == 1))
        self.ui.inputArea.layout().addWidget(tabs)
        self._pair_parts = [self.load_part("InfantDBMPair", self.ui.inputArea), self.ui.pairResultArea]
        self._cohort_parts = [
            self.load_part("InfantDBMCohort", self.ui.inputArea),
            self.load_part("InfantDBMCohortResult", self.ui.cohortResultArea),
        ]
        self._pair, self._result = PairSection(self), CohortResultSection(self)
        self._cohort = CohortSection(self, self._result.show)
        self.bind_view(self._draw_tabs)

    def outcome(self) -> tuple[slicer.vtkMRMLTextNode | None, list[str]]:
        return self._result.outcome() if self.state.get("cohortTab", False) else super().outcome()

    def _draw_tabs(self) -> None:
        cohort = self.state.get("cohortTab", False)
        self._tabs.currentIndex = int(cohort)
        for parts, visible in ((self._pair_parts, not cohort), (self._cohort_parts, cohort)):
            for part in parts:
                part.visible = visible


class InfantDBMTest(ScriptedLoadableModuleTest):
    """Runs the worker on made-up scans. It adds nodes to the scene and removes none."""

    def test_known_growth_is_measured(self) -> None:
        self.delayDisplay("Measuring a known growth")
        earlier, later = add_sample_pair(slicer.mrmlScene, scale=1.1)
        result = InfantDBMLogic().growth(earlier, later, ages=("12mo", "24mo"), method="affine")

        self.assertAlmostEqual(result.growth_factor["brain"], 1.1**3, delta=0.04)
        x, y, z = result.transform.GetTransformFromParent().TransformPoint(20, 20, 20)
        self.assertLess(max(abs(x - 22), abs(y - 22), abs(z - 22)), 1.0)
        self.assertEqual(result.table.GetNumberOfRows(), 1)
        self.delayDisplay("Test passed")

    def test_a_cohort_gives_a_growth_atlas(self) -> None:
        self.delayDisplay("Making the atlases of a small cohort")
        logic = InfantDBMLogic()
        cohort = logic.sample_cohort(children=4, spacing=4.0)
        result = logic.dbm(cohort, atlas_rounds=1, control_spacing=10.0, iterations=10)

        growth = slicer.util.arrayFromVolume(result.atlas("12mo").maps["growth"])
        self.assertAlmostEqual(growth[growth > 0].mean(), 1.125, delta=0.03)  # the phantom's
        self.assertEqual([atlas.measures["subjects"] for atlas in result.atlases], [4, 4])
        self.delayDisplay("Test passed")
