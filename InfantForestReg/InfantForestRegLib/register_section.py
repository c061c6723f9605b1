"""The part of the panel that registers one scan."""

from collections.abc import Callable

from infantbrain.parameters import ForestParameters
from InfantBrainLib import Job
from InfantBrainLib.inputs import LABEL_SCHEMES
from InfantBrainLib.panel import Panel
from InfantBrainLib.scan_chooser import FixedScanChooser, ScanChooser
from InfantBrainLib.stored_chooser import StoredChooser
from InfantForestRegLib.forest_nodes import ForestNodes

_LABELS = (
    "Optional: your own tissues of this scan. They do not change the result: they score it with Dice, "
    "and give the white matter surface. With a fixed scan, both scans need them."
)


class RegisterSection:
    def __init__(self, panel: Panel, model: StoredChooser, show: Callable[[ForestNodes], None]) -> None:
        self._panel, self._model, ui = panel, model, panel.ui
        self.scan = ScanChooser(panel, ui.movingSection, "moving", "scan")
        self._fixed = FixedScanChooser(panel, ui.fixedSection, "model")
        ui.movingLabelsSelector.toolTip = ui.fixedLabelsSelector.toolTip = _LABELS
        panel.bind_choice("labelScheme", ui.labelSchemeBox, LABEL_SCHEMES)
        self._form = panel.bind_parameters("parameters", ForestParameters, ui.advancedSection.layout(), {})
        panel.bind_job(ui.registerButton, self._start, show, keep=False)

    def _start(self) -> Job[ForestNodes]:
        return self._panel.logic.start_register(
            self._model.chosen(),
            **self.scan.chosen(),
            **self._fixed.chosen(),
            label_scheme=self._panel.state.text("labelScheme"),
            **self._form.changes,
        )
