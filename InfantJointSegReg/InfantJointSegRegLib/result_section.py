"""The part of the panel that shows a result, and hands it to Segment Editor."""

from collections.abc import Callable, Iterator, Mapping

import slicer

from InfantBrainLib.panel import Panel, set_lines
from InfantJointSegRegLib.joint_nodes import JointNodes, TissueNodes
from InfantJointSegRegLib.titles import TABLES
from InfantJointSegRegLib.views import View, image_of, views_of


class ResultSection:
    def __init__(self, panel: Panel, correcting: Callable[[TissueNodes, slicer.vtkMRMLNode], None]) -> None:
        """`correcting` is told which scan's segmentation goes to Segment Editor."""
        self._panel, self._correcting, ui = panel, correcting, panel.ui
        ui.resultSelector.addAttribute("vtkMRMLScriptedModuleNode", JointNodes.FACTS)
        panel.bind_node("result", ui.resultSelector)
        self._view = panel.bind_list(
            "view",
            ui.viewBox,
            lambda: {key: view.title for key, view in self._views().items()},
            self._show_view,
        )
        table = panel.bind_list("table", ui.tableBox, lambda: {title: title for title in self._tables()})
        panel.bind_table(ui.tableView, lambda: self._tables().get(table()))
        panel.bind_action(ui.viewButton, lambda: self._show_view(fit=True))
        panel.bind_action(ui.correctButton, self._correct)
        panel.bind_view(self._draw)

    def show(self, result: JointNodes) -> None:
        state = self._panel.state
        with slicer.util.NodeModify(state.node):
            state.set_node("result", result.node)
            for key in ("view", "table", "tab"):
                state.set(key, "")
        self._show_view(fit=True)

    def outcome(self) -> tuple[slicer.vtkMRMLTextNode | None, list[str]]:
        return (result.report, result.warnings) if (result := self._result()) else (None, [])

    def _result(self) -> JointNodes | None:
        return JointNodes.of(self._panel.state.get_node("result"))

    def _scans(self) -> dict[str, TissueNodes]:
        """By the word that their titles start with."""
        if (result := self._result()) is None:
            return {}
        return {"Scan": result, **({"Fixed scan": result.fixed} if result.fixed else {})}

    def _views(self) -> dict[str, View]:
        return views_of(result) if (result := self._result()) else {}

    def _tables(self) -> dict[str, slicer.vtkMRMLTableNode]:
        return {
            f"{whose}: {title}": table
            for whose, scan in self._scans().items()
            for role, title in TABLES.items()
            if (table := scan.nodes.get(role))
        }

    def _editable(self) -> tuple[TissueNodes, slicer.vtkMRMLSegmentationNode] | None:
        """The segmentation that is chosen under Show, or else the scan's tissues."""
        view = self._views().get(self._view())
        found = [
            (scan, node)
            for scan in self._scans().values()
            for node in (scan.segmentation, scan.structures)
            if node is not None
        ]
        return next((each for each in found if view and each[1] is view.node), next(iter(found), None))

    def _draw(self) -> None:
        ui, result = self._panel.ui, self._result()
        ui.resultControls.visible = result is not None
        ui.viewButton.enabled, ui.correctButton.enabled = bool(self._views()), self._editable() is not None
        set_lines(ui.diceLabel, list(_scores(result)) if result else [])

    def _show_view(self, *, fit: bool = False) -> None:
        self._views()[self._view()].show(fit=fit)

    def _correct(self) -> None:
        if (editable := self._editable()) is None:
            return
        scan, segmentation = editable
        key = next(key for key, view in self._views().items() if view.node is segmentation)
        self._panel.state.set("view", key)
        self._show_view()
        self._correcting(scan, segmentation)
        editor = _segment_editor_node(slicer.mrmlScene)
        editor.SetAndObserveSegmentationNode(segmentation)
        editor.SetAndObserveSourceVolumeNode(image_of(scan))
        slicer.util.selectModule("SegmentEditor")


def _segment_editor_node(scene: slicer.vtkMRMLScene) -> slicer.vtkMRMLSegmentEditorNode:
    """The one from which the Segment Editor module takes its choices."""
    if (node := scene.GetSingletonNode("SegmentEditor", "vtkMRMLSegmentEditorNode")) is None:
        node = slicer.vtkMRMLSegmentEditorNode()
        node.SetSingletonTag("SegmentEditor")
        node = scene.AddNode(node)
    return node


def _scores(result: JointNodes) -> Iterator[str]:
    scores: Mapping[str, Mapping[str, float] | None] = {
        "Dice with your labels": result.dice,
        "Dice of the fixed scan with its labels": result.fixed.dice if result.fixed else None,
        "Dice of your labels after registration": result.measures.get("registration_dice"),
    }
    for title, dice in scores.items():
        if dice:
            yield f"{title}: {', '.join(f'{name} {value:.3f}' for name, value in dice.items())}."
