"""The tab of a panel that runs a method on one scan, with a library or a model."""

from collections.abc import Callable
from typing import Any

import qt

from infantbrain.parameters import InputParameters, Parameters, options_of
from InfantBrainLib.samples.scans import SampleChild
from InfantBrainLib.scene.inputs import LABEL_SCHEMES
from InfantBrainLib.scene.view import show_layers
from InfantBrainLib.widgets.derivatives_chooser import DerivativesChooser
from InfantBrainLib.widgets.panel import Panel
from InfantBrainLib.widgets.scan_chooser import FixedScanChooser, ScanChooser
from InfantBrainLib.widgets.stored_chooser import StoredChooser
from InfantBrainLib.worker.job import Job

_SCORED = "Optional: your own tissues of this scan. They do not change the result, which gets a Dice score."
_MEASURED = "Optional: your own structures or tissues of this scan. Everything is then measured from them."
_OF_SEGMENTING = {"preset", "surfaces", *(option.name for option in options_of(InputParameters))}


class ScanSection:
    """The panel must have `movingSection`, `fixedSection`, `advancedSection` and `labelSchemeBox`."""

    def __init__(
        self,
        panel: Panel,
        stored: StoredChooser,
        kind: type[Parameters],
        button: qt.QPushButton,
        *,
        register: Callable[..., Job],
        segment: Callable[..., Job] | None = None,
        show: Callable[[Any], None],
    ) -> None:
        """`register` is the logic's call, which takes the chosen folder or None, and then keywords.

        With `segment`, registering is a choice while no folder is chosen.
        """
        self._panel, self._stored, self._register, self._segment = panel, stored, register, segment
        ui = panel.ui
        self.scan = ScanChooser(panel, ui.movingSection, "moving", "scan")
        self._fixed = FixedScanChooser(
            panel, ui.fixedSection, lambda: segment is not None and not panel.state.text(stored.name)
        )
        ui.fixedLabelsSelector.toolTip = _SCORED
        panel.bind_choice("labelScheme", ui.labelSchemeBox, LABEL_SCHEMES)
        self.derivatives = DerivativesChooser(panel, ui.advancedSection.layout(), "derivatives", scene=True)
        self._form = panel.bind_parameters("parameters", kind, ui.advancedSection.layout(), {})
        panel.bind_job(button, self._start, show, keep=False)
        panel.bind_arrival(self.scan.proposals.propose_newest)
        panel.bind_view(self._draw)

    def use_sample(self, child: SampleChild, *, scored: bool) -> None:
        """Choose its first scan, and if that is to be `scored` its true tissues."""
        nodes = {"t1w": child.t1w[0], "t2w": child.t2w[0], "labels": child.labels[0] if scored else None}
        self.scan.choose(child.ages[0], nodes)
        show_layers(child.t1w[0])

    def _start(self) -> Job:
        folder, changes = self._stored.chosen_if_any(), self._form.changes
        given = self.scan.chosen() | self._fixed.chosen() | {"derivatives": self.derivatives.chosen()}
        given["label_scheme"] = self._panel.state.text("labelScheme")
        if self._segment is None or self._fixed.registers:
            return self._register(folder, **given, **changes)
        return self._segment(**given, **{name: changes[name] for name in changes.keys() & _OF_SEGMENTING})

    def _draw(self) -> None:
        ui, registers = self._panel.ui, self._fixed.registers
        ui.movingLabelsLabel.text = "Score against:" if registers else "Measure from:"
        ui.movingLabelsSelector.toolTip = _SCORED if registers else _MEASURED
        self._form.offer(None if registers else _OF_SEGMENTING)
