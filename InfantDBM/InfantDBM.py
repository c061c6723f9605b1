"""The InfantDBM module: deformation-based morphometry of the growing brain."""

import sys
from pathlib import Path

import numpy as np
import slicer

# Installed, the shared packages lie beside this file. In a checkout they lie one folder up.
_CHECKOUT = Path(__file__).resolve().parents[1]
if (_CHECKOUT / "InfantBrainLib").is_dir() and str(_CHECKOUT) not in sys.path:
    sys.path.append(str(_CHECKOUT))

from InfantDBMLib import DBMNodes, GrowthNodes, InfantDBMLogic  # noqa: E402
from InfantDBMLib.cohort_result_section import CohortResultSection  # noqa: E402
from InfantDBMLib.cohort_section import CohortSection  # noqa: E402
from InfantDBMLib.curve_section import CurveSection  # noqa: E402
from InfantDBMLib.pair_section import PairSection  # noqa: E402
from InfantDBMLib.review_section import ReviewSection  # noqa: E402

from InfantBrainLib.module import Module  # noqa: E402
from InfantBrainLib.samples.self_test import SelfTest  # noqa: E402
from InfantBrainLib.widgets.panel import Panel  # noqa: E402
from InfantBrainLib.widgets.tabs import Tabs  # noqa: E402

__all__ = ["DBMNodes", "GrowthNodes", "InfantDBM", "InfantDBMLogic", "InfantDBMTest", "InfantDBMWidget"]

_TABS = {"pair": "Pair", "cohort": "Cohort", "study": "Study"}


class InfantDBM(Module):
    TITLE, NEEDS = "Infant DBM", ("Colors", "Plots", "Tables")
    HELP = (
        "Measures how brains grow. For a <b>Pair</b> of scans, it makes a transform, a map of local volume "
        "change and a table of growth by region. For a <b>Cohort</b>, it makes atlases of anatomy, tissue "
        "and growth at each age, tables, plots, and a voxel-wise test between groups. For a segmented "
        "<b>Study</b>, it steps through the scans to rate or correct them, and plots growth curves.",
        "To try it, press <b>Add sample data</b>, which simulates a child, and then <b>Measure growth</b>.",
    )
    CITATION = (
        "Aljabar P, Bhatia KK, Murgasova M, et al. Assessment of brain growth in early childhood using "
        "deformation-based morphometry. NeuroImage, 2008."
    )


class InfantDBMWidget(Panel):
    def bind(self) -> None:
        self.logic, ui = InfantDBMLogic(), self.ui
        self.bind_view(self._keep_saved_tab)
        self._tabs = Tabs(
            self,
            ui.inputArea,
            _TABS,
            "Measure one child's growth, make a cohort's atlases, or review a study.",
        )
        self._pair, self._result = PairSection(self), CohortResultSection(self)
        self._cohort = CohortSection(self, self._result.show)
        self._review, self._curves = ReviewSection(self), CurveSection(self)
        self._tabs.show_only_with("pair", ui.pairResultArea)
        self._tabs.show_only_with("cohort", ui.cohortResultArea)

    def outcome(self) -> tuple[slicer.vtkMRMLTextNode | None, list[str]]:
        by_tab = {"cohort": self._result.outcome, "study": self._curves.outcome}
        if self._pair.runs.chosen() is not None:  # older scenes keep a pair's outcome in the state
            by_tab["pair"] = self._pair.runs.outcome
        return by_tab.get(self._tabs.current, super().outcome)()

    def _keep_saved_tab(self) -> None:
        if self.state.get("cohortTab", False):  # the key in scenes of the first release
            self.state.set("cohortTab", False)
            self.state.set("tab", "cohort")


class InfantDBMTest(SelfTest):
    def test_known_growth_is_measured(self) -> None:
        self.delayDisplay("Measuring a known growth")
        logic = InfantDBMLogic()
        child = logic.sample_child(ages=(12, 24), spacing=4.0)
        result = logic.growth(*child.t1w, ages=(12, 24), labels=child.labels[0], method="affine")

        earlier, later = ((slicer.util.arrayFromVolume(labels) > 0).sum() for labels in child.labels)
        self.assertAlmostEqual(result.growth_factor["brain"], later / earlier, delta=0.03)
        self.assertEqual(result.table.GetNumberOfRows(), 4)  # the brain and its tissues
        self.delayDisplay("Test passed")

    def test_a_cohort_gives_a_growth_atlas(self) -> None:
        self.delayDisplay("Making the atlases of a small cohort")
        logic = InfantDBMLogic()
        cohort = logic.sample_cohort(children=4, spacing=4.0)
        result = logic.dbm(cohort, atlas_rounds=1, control_spacing=10.0, iterations=10, segmentation="em")

        growth = slicer.util.arrayFromVolume(result.atlas("12mo").maps["growth"])
        sizes = [np.count_nonzero(slicer.util.arrayFromVolume(row["t1w"])) for row in cohort.rows()]
        self.assertAlmostEqual(growth[growth > 0].mean(), sum(sizes[1::2]) / sum(sizes[::2]), delta=0.03)
        self.assertEqual([atlas.measures["subjects"] for atlas in result.atlases], [4, 4])
        self.delayDisplay("Test passed")
