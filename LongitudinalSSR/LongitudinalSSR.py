"""The LongitudinalSSR module: one child's scans, registered through myelination."""

import sys
from pathlib import Path
from typing import Any

import slicer

# Installed, the shared packages lie beside this file. In a checkout they lie one folder up.
_CHECKOUT = Path(__file__).resolve().parents[1]
if (_CHECKOUT / "InfantBrainLib").is_dir() and str(_CHECKOUT) not in sys.path:
    sys.path.append(str(_CHECKOUT))

from LongitudinalSSRLib import LongitudinalSSRLogic, SSRNodes  # noqa: E402
from LongitudinalSSRLib.input_section import InputSection  # noqa: E402
from LongitudinalSSRLib.probe import follow_points  # noqa: E402
from LongitudinalSSRLib.result_section import ResultSection  # noqa: E402

from InfantBrainLib.module import Module  # noqa: E402
from InfantBrainLib.samples.self_test import SelfTest  # noqa: E402
from InfantBrainLib.widgets.panel import Panel  # noqa: E402

__all__ = [
    "LongitudinalSSR",
    "LongitudinalSSRLogic",
    "LongitudinalSSRTest",
    "LongitudinalSSRWidget",
    "SSRNodes",
]


class LongitudinalSSR(Module):
    TITLE, NEEDS = "Longitudinal SSR", ("Colors", "Markups", "Plots", "Sequences", "Tables")
    HELP = (
        "Registers one child's scans to each other while a model follows the white matter's changing "
        "intensity. It makes transforms, sequences that play over age, maps of when and how fast "
        "myelination happens, and a point that plots its intensity over age.",
        "To try it, press <b>Add sample data</b>, which simulates a child, and then <b>Register</b>.",
    )
    CITATION = (
        "Csapo I, Davis B, Shi Y, Sanchez M, Styner M, Niethammer M. Longitudinal image registration with "
        "non-uniform appearance change. MICCAI, 2012."
    )

    def __init__(self, parent: Any) -> None:
        super().__init__(parent)
        # The plots of a loaded scene follow their points even if this module's panel is never opened.
        slicer.app.connect("startupCompleted()", lambda: follow_points(slicer.mrmlScene))


class LongitudinalSSRWidget(Panel):
    def bind(self) -> None:
        self.logic = LongitudinalSSRLogic()
        self._inputs, self._result = InputSection(self), ResultSection(self)
        self.bind_job(self.ui.registerButton, self._inputs.start, self._result.show, keep=False)

    def outcome(self) -> tuple[slicer.vtkMRMLTextNode | None, list[str]]:
        return self._result.runs.outcome()


class LongitudinalSSRTest(SelfTest):
    def test_known_myelination_is_mapped(self) -> None:
        self.delayDisplay("Mapping a known myelination")
        logic = LongitudinalSSRLogic()
        child = logic.sample_child()
        result = logic.ssr(child.t1w, ages=child.ages, segmentation="em")

        white = slicer.util.arrayFromVolume(result.white_matter) > 0
        self.assertGreater((slicer.util.arrayFromVolume(child.labels[-1])[white] == 2).mean(), 0.8)
        onset = slicer.util.arrayFromVolume(result.onset)[white].mean()
        self.assertAlmostEqual(onset, 5.0, delta=1.0)  # as it was painted
        self.assertEqual(result.registered.GetNumberOfDataNodes(), len(child.ages))
        self.delayDisplay("Test passed")
