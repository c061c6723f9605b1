"""The tab of a panel that runs a method on one scan, with a library or a model."""

from collections.abc import Callable
from typing import Any

import qt

from infantbrain.parameters import Parameters
from InfantBrainLib.scene.inputs import LABEL_SCHEMES
from InfantBrainLib.widgets.derivatives_chooser import DerivativesChooser
from InfantBrainLib.widgets.panel import Panel
from InfantBrainLib.widgets.scan_chooser import FixedScanChooser, ScanChooser
from InfantBrainLib.widgets.stored_chooser import StoredChooser
from InfantBrainLib.worker.job import Job


class ScanSection:
    """The panel must have `movingSection`, `fixedSection`, `advancedSection` and `labelSchemeBox`."""

    def __init__(
        self,
        panel: Panel,
        stored: StoredChooser,
        kind: type[Parameters],
        button: qt.QPushButton,
        start: Callable[..., Job],
        show: Callable[[Any], None],
        *,
        needs_folder: bool = True,
    ) -> None:
        """`start` is the logic's call, which takes the chosen folder and then keywords."""

        def begin() -> Job:
            folder = stored.chosen() if needs_folder else stored.chosen_if_any()
            scans = self.scan.chosen() | fixed.chosen() | {"derivatives": derivatives.chosen()}
            return start(folder, **scans, label_scheme=panel.state.text("labelScheme"), **form.changes)

        ui = panel.ui
        self.scan = ScanChooser(panel, ui.movingSection, "moving", "scan")
        fixed = FixedScanChooser(panel, ui.fixedSection)
        panel.bind_choice("labelScheme", ui.labelSchemeBox, LABEL_SCHEMES)
        derivatives = DerivativesChooser(panel, ui.advancedSection.layout(), "derivatives")
        form = panel.bind_parameters("parameters", kind, ui.advancedSection.layout(), {})
        panel.bind_job(button, begin, show, keep=False)
