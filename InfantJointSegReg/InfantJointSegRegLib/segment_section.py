"""The part of the panel that segments and registers one scan."""

from collections.abc import Callable

from infantbrain.parameters import JointParameters
from InfantBrainLib import Job
from InfantBrainLib.inputs import LABEL_SCHEMES
from InfantBrainLib.library_chooser import LibraryChooser
from InfantBrainLib.panel import Panel
from InfantBrainLib.scan_chooser import FixedScanChooser, ScanChooser
from InfantJointSegRegLib.joint_nodes import JointNodes


class SegmentSection:
    def __init__(self, panel: Panel, library: LibraryChooser, show: Callable[[JointNodes], None]) -> None:
        self._panel, self._library, ui = panel, library, panel.ui
        self.scan = ScanChooser(panel, ui.movingSection, "moving", "scan")
        self._fixed = FixedScanChooser(panel, ui.fixedSection, "library")
        panel.bind_choice("labelScheme", ui.labelSchemeBox, LABEL_SCHEMES)
        self._form = panel.bind_parameters("parameters", JointParameters, ui.advancedSection.layout(), {})
        panel.bind_job(ui.jointButton, self._start, show, keep=False)

    def _start(self) -> Job[JointNodes]:
        return self._panel.logic.start_joint(
            self._library.chosen(),
            **self.scan.chosen(),
            **self._fixed.chosen(),
            label_scheme=self._panel.state.text("labelScheme"),
            **self._form.changes,
        )
