"""The part of the panel that builds a library from a cohort."""

from collections.abc import Callable

from infantbrain.parameters import LibraryParameters
from InfantBrainLib import Job
from InfantBrainLib.scene.inputs import LABEL_SCHEMES
from InfantBrainLib.widgets.cohort_chooser import CohortChooser
from InfantBrainLib.widgets.derivatives_chooser import DerivativesChooser
from InfantBrainLib.widgets.panel import Panel
from InfantBrainLib.widgets.reference_chooser import ReferenceChooser
from InfantBrainLib.worker.library_building import BuiltLibrary


class BuildSection:
    def __init__(self, panel: Panel, use: Callable[[BuiltLibrary], None]) -> None:
        self._panel, ui = panel, panel.ui
        self.cohort = CohortChooser(panel, ui.cohortSection)
        ui.scanGroupLabel.visible = ui.scanGroupEdit.visible = False  # a library has no use for either
        ui.newColumnEdit.visible = ui.addColumnButton.visible = False
        panel.bind_folder("buildFolder", ui.buildFolderEdit)
        panel.bind_text("template", ui.templateEdit)
        panel.bind_choice("buildScheme", ui.buildSchemeBox, LABEL_SCHEMES)
        self._reference = ReferenceChooser(panel, ui.buildSection.layout(), "buildReference")
        self._derivatives = DerivativesChooser(panel, ui.buildSection.layout(), "buildDerivatives")
        panel.bind_count("jobs", ui.jobsBox)
        self._form = panel.bind_parameters(
            "buildParameters", LibraryParameters, ui.buildAdvancedSection.layout(), {}, "build_"
        )
        panel.bind_job(ui.buildButton, self._start, use)

    def _start(self) -> Job[BuiltLibrary]:
        state = self._panel.state
        return self._panel.logic.start_build_library(
            self.cohort.chosen(),
            out=state.required_path("buildFolder", "new library's folder"),
            template=state.text("template"),
            label_scheme=state.text("buildScheme"),
            brain_reference=self._reference.chosen(),
            derivatives=self._derivatives.chosen(),
            jobs=self._panel.ui.jobsBox.value,
            **self._form.changes,
        )
