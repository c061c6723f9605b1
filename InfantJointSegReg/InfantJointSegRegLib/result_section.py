"""The part of the panel that shows a result, hands it to Segment Editor, and measures it again."""

from collections.abc import Callable

import slicer

from infantbrain.errors import InputError
from InfantBrainLib import Job
from InfantBrainLib.scene.folder import Folder
from InfantBrainLib.scene.view import open_in_editor
from InfantBrainLib.widgets.panel import Panel
from InfantBrainLib.widgets.result_chooser import ResultChooser, Tables
from InfantBrainLib.widgets.scores import dice_lines, same_child_lines
from InfantJointSegRegLib.adding import check_unregistered
from InfantJointSegRegLib.joint_nodes import JointNodes, SegmentNodes, TissueNodes
from InfantJointSegRegLib.titles import TABLES
from InfantJointSegRegLib.views import views_of

_BACK = "Press “Measure again” to measure your corrections, or add them to a library on the last tab."


class ResultSection:
    def __init__(self, panel: Panel, correcting: Callable[[TissueNodes, slicer.vtkMRMLNode], None]) -> None:
        """`correcting` is told which scan's segmentation goes to Segment Editor."""
        self._panel, self._correcting, ui = panel, correcting, panel.ui
        self._away: tuple[slicer.vtkMRMLNode, Folder] | None = None  # what is in Segment Editor, from where
        self.runs = ResultChooser(
            panel, ui.resultArea, _runs_in, views_of=views_of, tables=self._tables, scores_of=_scores
        )
        panel.load_part("InfantJointSegRegResult", ui.resultControls)
        panel.bind_action(ui.correctButton, self._correct)
        panel.bind_job(ui.measureButton, self._measure, self.show, keep=False)
        panel.bind_arrival(self._come_back)
        panel.bind_view(self._draw)

    def show(self, result: TissueNodes) -> None:
        self._panel.state.set("tab", "")
        self.runs.choose(result.node)

    def _draw(self) -> None:
        ui, editable = self._panel.ui, self._editable() is not None
        ui.correctButton.enabled, ui.measureButton.enabled = editable, editable and self._panel.is_idle

    def _scans(self) -> dict[str, TissueNodes]:
        """The result's scans, by the words that their titles start with."""
        if (result := self.runs.chosen()) is None:
            return {}
        fixed = result.fixed if isinstance(result, JointNodes) else None
        return {"": result, **({"fixed scan's ": fixed} if fixed else {})}

    def _tables(self) -> Tables:
        return {
            (name := whose + title)[0].upper() + name[1:]: scan.nodes.get(role)
            for whose, scan in self._scans().items()
            for role, title in TABLES.items()
        }

    def _editable(self) -> tuple[TissueNodes, slicer.vtkMRMLSegmentationNode] | None:
        """The segmentation in view, or else the one that was last corrected, or else the first on offer."""
        owners = {
            node: scan
            for scan in self._scans().values()
            for node in (scan.segmentation, scan.structures)
            if node is not None
        }
        view = self.runs.view()
        offered = (each.node for each in self.runs.views().values())
        wanted = (view and view.node, self._panel.state.get_node("corrected"), *offered)
        return next(((owners[node], node) for node in wanted if node in owners), None)

    def _correct(self) -> None:
        if (editable := self._editable()) is None:
            return
        (scan, segmentation), state = editable, self._panel.state
        state.set("view", next(key for key, view in self.runs.views().items() if view.node is segmentation))
        state.set_node("corrected", segmentation)
        self.runs.show_view()
        self._correcting(scan, segmentation)
        self._away = segmentation, Folder.around(segmentation)
        open_in_editor(segmentation, scan.image)

    def _come_back(self) -> None:
        away, self._away = self._away, None
        if away is not None and away[0].GetScene() is not None and self.runs.chosen() is not None:
            away[1].take(away[0])  # the first edit moves it to beside the scan
            self._panel.say(_BACK)
            self._panel.reveal_result()

    def _measure(self) -> Job[SegmentNodes]:
        if (editable := self._editable()) is None or editable[0].image is None:
            raise InputError(
                "The scan of this run has been deleted: load it, and choose it with your labels."
            )
        scan, segmentation = editable
        for node in scan.inputs.values():
            check_unregistered(node)
        return self._panel.logic.start_segment(
            **{**scan.inputs, "labels": segmentation},
            age=scan.age,
            derivatives=slicer.mrmlScene,
            surfaces=scan.white_surface is not None,
        )


def _runs_in(scene: slicer.vtkMRMLScene) -> dict[slicer.vtkMRMLNode, TissueNodes]:
    return {**SegmentNodes.by_node(scene), **JointNodes.by_node(scene)}


def _scores(result: TissueNodes) -> list[str]:
    if not isinstance(result, JointNodes):
        return []
    scores = {
        "Dice with your labels": result.dice,
        "Dice of the fixed scan with its labels": result.fixed.dice if result.fixed else None,
        "Dice of your labels after registration": result.measures.get("registration_dice"),
    }
    return [*dice_lines(scores), *same_child_lines(result.measures)]
