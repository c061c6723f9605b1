"""The part of the panel that chooses a cohort and starts a run."""

from collections.abc import Callable

import slicer

from infantbrain.parameters import DBMParameters
from InfantBrainLib import CohortTable, Job
from InfantBrainLib.scene.inputs import LABEL_SCHEMES
from InfantBrainLib.scene.view import show_layers
from InfantBrainLib.widgets.cohort_chooser import CohortChooser
from InfantBrainLib.widgets.derivatives_chooser import DerivativesChooser
from InfantBrainLib.widgets.panel import Panel
from InfantBrainLib.widgets.reference_chooser import ReferenceChooser
from InfantDBMLib.dbm_nodes import DBMNodes

_SAMPLE = (
    "Make ten simulated children at 12 and 24 months, in a new table. "
    "Five of them grow faster at one spot, which the test finds. Their atlases take some minutes."
)


class CohortSection:
    def __init__(self, panel: Panel, show: Callable[[DBMNodes], None]) -> None:
        self._panel, ui = panel, panel.ui
        self._cohort = CohortChooser(panel, ui.cohortSection)
        ui.sampleButton.toolTip = _SAMPLE
        panel.bind_job(
            ui.sampleButton, lambda: panel.logic.start_sample_cohort(), self._use_sample, keep=False
        )
        panel.bind_folder("outFolder", ui.outFolderEdit)
        for key in ("timePoints", "reference", "test", "covariates", "scheduler"):
            panel.bind_text(key, getattr(ui, f"{key}Edit"))
        panel.bind_choice("labelScheme", ui.labelSchemeBox, LABEL_SCHEMES)
        self._reference = ReferenceChooser(panel, ui.studySection.layout(), "cohortReference")
        self._derivatives = DerivativesChooser(panel, ui.studySection.layout(), "cohortDerivatives")
        panel.bind_count("jobs", ui.jobsBox)
        self._form = panel.bind_parameters(
            "cohortParameters", DBMParameters, ui.cohortAdvancedSection.layout(), {}, "cohort_"
        )
        panel.bind_job(ui.atlasButton, self._start, show, keep=False)
        panel.bind_job(ui.loadButton, self._load, show, keep=False)
        panel.bind_view(lambda: ui.jobsBox.setEnabled(panel.state.text("scheduler") is None))

    def _start(self) -> Job[DBMNodes]:
        state = self._panel.state
        scheduler = state.text("scheduler")
        return self._panel.logic.start_dbm(
            self._cohort.chosen(),
            out=state.path("outFolder", "output folder"),
            ages=state.ages("timePoints") or None,
            reference=state.text("reference"),
            test=state.text("test"),
            covariates=state.items("covariates"),
            brain_reference=self._reference.chosen(),
            derivatives=self._derivatives.chosen(),
            label_scheme=state.text("labelScheme"),
            jobs=1 if scheduler else self._panel.ui.jobsBox.value,
            scheduler=scheduler,
            **self._form.changes,
        )

    def _load(self) -> Job[DBMNodes]:
        out = self._panel.state.required_path("outFolder", "output folder of a finished run")
        return self._panel.logic.start_load_dbm(out)

    def _use_sample(self, table: CohortTable) -> None:
        # One scan's true tissues beside the network's at its next visit would pass for growth.
        slicer.mrmlScene.RemoveNode(table.rows()[0]["labels"])
        table.node.SetCellText(0, table.columns.index("labels"), "")
        self._cohort.choose(table)
        self._panel.state.set("test", "group")
        show_layers(table.rows()[0]["t1w"])
