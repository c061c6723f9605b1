"""The part of the panel that shows a result, and hands it to Segment Editor."""

from collections.abc import Callable

import slicer

from InfantBrainLib.scene.view import open_in_editor
from InfantBrainLib.widgets.panel import Panel
from InfantBrainLib.widgets.result_chooser import ResultChooser
from InfantBrainLib.widgets.scores import dice_lines, same_child_lines
from InfantJointSegRegLib.joint_nodes import JointNodes, TissueNodes
from InfantJointSegRegLib.titles import TABLES
from InfantJointSegRegLib.views import views_of


class ResultSection:
    def __init__(self, panel: Panel, correcting: Callable[[TissueNodes, slicer.vtkMRMLNode], None]) -> None:
        """`correcting` is told which scan's segmentation goes to Segment Editor."""
        self._panel, self._correcting, ui = panel, correcting, panel.ui
        self.runs = ResultChooser(panel, ui.resultArea, JointNodes, views_of, _scores)
        panel.load_part("InfantJointSegRegResult", ui.resultControls)
        table = panel.bind_list("table", ui.tableBox, lambda: {title: title for title in self._tables()})
        panel.bind_table(ui.tableView, lambda: self._tables().get(table()))
        panel.bind_action(ui.correctButton, self._correct)
        panel.bind_view(lambda: ui.correctButton.setEnabled(self._editable() is not None))

    def show(self, result: JointNodes) -> None:
        for key in ("table", "tab"):
            self._panel.state.set(key, "")
        self.runs.choose(result)

    def _scans(self) -> dict[str, TissueNodes]:
        """The result's scans, by the word that their titles start with."""
        if (result := self.runs.chosen()) is None:
            return {}
        return {"Scan": result, **({"Fixed scan": result.fixed} if result.fixed else {})}

    def _tables(self) -> dict[str, slicer.vtkMRMLTableNode]:
        return {
            f"{whose}: {title}": table
            for whose, scan in self._scans().items()
            for role, title in TABLES.items()
            if (table := scan.nodes.get(role))
        }

    def _editable(self) -> tuple[TissueNodes, slicer.vtkMRMLSegmentationNode] | None:
        """The segmentation that is chosen under Show, or else the scan's tissues."""
        view = self.runs.view()
        found = [
            (scan, node)
            for scan in self._scans().values()
            for node in (scan.segmentation, scan.structures)
            if node is not None
        ]
        return next((each for each in found if view and each[1] is view.node), next(iter(found), None))

    def _correct(self) -> None:
        if (editable := self._editable()) is None:
            return
        scan, segmentation = editable
        key = next(key for key, view in self.runs.views().items() if view.node is segmentation)
        self._panel.state.set("view", key)
        self.runs.show_view()
        self._correcting(scan, segmentation)
        open_in_editor(segmentation, scan.image)


def _scores(result: JointNodes) -> list[str]:
    scores = {
        "Dice with your labels": result.dice,
        "Dice of the fixed scan with its labels": result.fixed.dice if result.fixed else None,
        "Dice of your labels after registration": result.measures.get("registration_dice"),
    }
    return [*dice_lines(scores), *same_child_lines(result.measures)]
