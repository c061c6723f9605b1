"""The part of the panel that builds a cohort table from the scene."""

import slicer

from infantbrain.domain.ages import parse_age
from infantbrain.domain.modalities import MODALITY_NAMES
from infantbrain.errors import InputError
from InfantBrainLib.scene.cohort_table import COHORT, CohortTable
from InfantBrainLib.widgets.panel import Panel
from InfantBrainLib.widgets.proposals import ScanProposals

_NODES = {"t1w": "scanT1w", "t2w": "scanT2w", "labels": "scanLabels", "mask": "scanMask"}


class CohortEditor:
    """The table is the state's `cohortTable`."""

    def __init__(self, panel: Panel) -> None:
        self._panel, ui = panel, panel.ui
        ui.cohortTableSelector.addAttribute("vtkMRMLTableNode", COHORT)
        images = {key: _NODES[key] for key in MODALITY_NAMES}
        ScanProposals(panel, images, "scanAge").bind(
            {k: getattr(ui, f"{r}Selector") for k, r in images.items()}
        )
        for role in ("cohortTable", _NODES["labels"], _NODES["mask"]):
            panel.bind_node(role, getattr(ui, f"{role}Selector"))
        for key in ("scanSubject", "scanAge", "scanGroup", "newColumn"):
            panel.bind_text(key, getattr(ui, f"{key}Edit"))
        panel.bind_table(ui.cohortTableView, lambda: panel.state.get_node("cohortTable"))
        panel.bind_action(ui.addScanButton, self._add_scan)
        panel.bind_action(ui.addVolumesButton, self._add_volumes)
        panel.bind_action(ui.addColumnButton, self._add_column)
        panel.bind_action(ui.removeRowsButton, self._remove_rows)
        panel.bind_view(
            lambda: ui.removeRowsButton.setEnabled(panel.state.get_node("cohortTable") is not None)
        )

    def _table(self) -> CohortTable:
        """The chosen one, or else a new one."""
        state = self._panel.state
        if state.get_node("cohortTable") is None:
            state.set_node("cohortTable", CohortTable.new(slicer.mrmlScene).node)
        return CohortTable(state.get_node("cohortTable"))

    def _add_scan(self) -> None:
        state = self._panel.state
        subject, age, group = (state.get(f"scan{key}", "").strip() for key in ("Subject", "Age", "Group"))
        nodes = {column: state.get_node(role) for column, role in _NODES.items()}
        if not subject:
            raise InputError("Type the subject, the same for all of one child's scans.")
        if not age:
            raise InputError("Type the age at the scan, such as 2wk, 6mo or 1.5y.")
        parse_age(age)
        if nodes["t1w"] is None and nodes["t2w"] is None:
            raise InputError("Choose a T1w or a T2w volume.")
        self._table().add_scan(subject, age, group=group or None, **nodes)
        state.set("scanAge", "")  # the subject and the group stay, for the child's next scan
        for role in _NODES.values():
            state.set_node(role, None)
        self._fit()

    def _add_volumes(self) -> None:
        if not self._table().add_volumes():
            raise InputError("The scene has no scan that is not in the table: load the scans first.")
        self._fit()

    def _add_column(self) -> None:
        self._table().add_column(self._panel.state.get("newColumn", ""))
        self._panel.state.set("newColumn", "")
        self._fit()

    def _remove_rows(self) -> None:
        table = self._table().node
        rows = table.GetNumberOfRows()
        self._panel.ui.cohortTableView.deleteRow()
        if table.GetNumberOfRows() == rows:
            raise InputError("Select a cell in each row that is to be removed.")

    def _fit(self) -> None:
        self._panel.ui.cohortTableView.resizeColumnsToContents()
