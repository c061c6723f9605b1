"""The part of the panel that chooses a cohort and starts a run."""

import os
import re
from collections.abc import Callable

import ctk

from infantbrain.errors import InputError
from infantbrain.parameters import DBMParameters
from InfantBrainLib import Job
from InfantBrainLib.cohort_rows import CohortSource
from InfantBrainLib.inputs import LABEL_SCHEMES
from InfantBrainLib.panel import Panel
from InfantDBMLib.cohort_editor import CohortEditor
from InfantDBMLib.dbm_nodes import DBMNodes

_SOURCES = {"file": "Table file", "bids": "BIDS folder", "scene": "Volumes in the scene"}


class CohortSection:
    def __init__(self, panel: Panel, show: Callable[[DBMNodes], None]) -> None:
        self._panel, ui = panel, panel.ui
        self._source = panel.bind_list("cohortSource", ui.cohortSourceBox, lambda: _SOURCES)
        self._editor = CohortEditor(panel)
        ui.bidsFolderEdit.filters = ui.outFolderEdit.filters = ctk.ctkPathLineEdit.Dirs
        for key in ("cohortFile", "bidsFolder", "outFolder"):
            panel.bind_path(key, getattr(ui, f"{key}Edit"))
        for key in ("timePoints", "reference", "test", "covariates", "scheduler"):
            panel.bind_text(key, getattr(ui, f"{key}Edit"))
        panel.bind_choice("labelScheme", ui.labelSchemeBox, LABEL_SCHEMES)
        ui.jobsBox.connect("valueChanged(int)", lambda jobs: panel.state.set("jobs", jobs))
        self._form = panel.bind_parameters(
            "cohortParameters", DBMParameters, ui.cohortAdvancedSection.layout(), {}, "cohort_"
        )
        panel.bind_job(ui.atlasButton, self._start, show, keep=False)
        panel.bind_job(ui.loadButton, self._load, show, keep=False)
        panel.bind_view(self._draw)

    def _draw(self) -> None:
        ui = self._panel.ui
        for source in _SOURCES:
            getattr(ui, f"{source}Inputs").visible = source == self._source()
        ui.jobsBox.value = self._panel.state.get("jobs", 1)
        ui.jobsBox.enabled = self._text("scheduler") is None

    def _start(self) -> Job[DBMNodes]:
        # "12 mo" is one age, and "12mo 24mo" is two.
        ages = _parts(r"[,;]|(?<=[a-zA-Z])\s", self._text("timePoints"))
        scheduler = self._text("scheduler")
        return self._panel.logic.start_dbm(
            self._cohort(),
            out=self._path("outFolder", "output folder"),
            ages=ages or None,
            reference=self._text("reference"),
            test=self._text("test"),
            covariates=_parts("[,;]", self._text("covariates")),
            label_scheme=self._text("labelScheme"),
            jobs=1 if scheduler else self._panel.ui.jobsBox.value,
            scheduler=scheduler,
            **self._form.changes,
        )

    def _load(self) -> Job[DBMNodes]:
        if (out := self._path("outFolder", "output folder")) is None:
            raise InputError("Choose the output folder of a finished run.")
        return self._panel.logic.start_load_dbm(out)

    def _cohort(self) -> CohortSource:
        if self._source() == "scene":
            if (table := self._panel.state.get_node("cohortTable")) is None:
                raise InputError("Add the scans to a table, or add the sample cohort.")
            return table
        key, name = (
            ("bidsFolder", "BIDS folder") if self._source() == "bids" else ("cohortFile", "table file")
        )
        if (path := self._path(key, name)) is None:
            raise InputError(f"Choose the {name}.")
        return path

    def _text(self, key: str) -> str | None:
        return self._panel.state.get(key, "").strip() or None

    def _path(self, key: str, name: str) -> str | None:
        """A relative path would start from wherever Slicer happens to have been started."""
        path = self._text(key)
        if path is not None and not os.path.isabs(os.path.expanduser(path)):  # noqa: PTH111, PTH117
            raise InputError(f'The {name} is "{path}": give its whole path.')
        return path


def _parts(separator: str, text: str | None) -> list[str]:
    return [part.strip() for part in re.split(separator, text or "") if part.strip()]
