"""The part of a panel that says where a cohort's scans come from."""

import qt
import slicer

from infantbrain.errors import InputError
from InfantBrainLib.scene.cohort_rows import CohortSource
from InfantBrainLib.scene.cohort_table import CohortTable
from InfantBrainLib.widgets.cohort_editor import CohortEditor
from InfantBrainLib.widgets.panel import Panel

_SOURCES = {"file": "Table file", "bids": "BIDS folder", "scene": "Volumes in the scene"}


class CohortChooser:
    """Chooses where a cohort comes from. Its `sampleButton` is left for the module to bind."""

    def __init__(self, panel: Panel, area: qt.QWidget) -> None:
        self._panel, ui = panel, panel.ui
        panel.load_shared("InfantBrainCohort", area)
        self._source = panel.bind_list("cohortSource", ui.cohortSourceBox, lambda: _SOURCES)
        self._editor = CohortEditor(panel)
        panel.bind_path("cohortFile", ui.cohortFileEdit)
        panel.bind_folder("bidsFolder", ui.bidsFolderEdit)
        panel.bind_view(self._draw)

    def chosen(self) -> CohortSource:
        state = self._panel.state
        if self._source() == "file":
            return state.required_path("cohortFile", "table file")
        if self._source() == "bids":
            return state.required_path("bidsFolder", "BIDS folder")
        if (table := state.get_node("cohortTable")) is None:
            raise InputError("Add the scans to a table, or add the sample data.")
        return table

    def choose(self, table: CohortTable) -> None:
        state = self._panel.state
        with slicer.util.NodeModify(state.node):
            state.set("cohortSource", "scene")
            state.set_node("cohortTable", table.node)

    def _draw(self) -> None:
        for source in _SOURCES:
            getattr(self._panel.ui, f"{source}Inputs").visible = source == self._source()
