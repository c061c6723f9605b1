"""The part of a panel that chooses a finished run, and what the views show of it."""

from collections.abc import Callable, Iterable
from typing import Generic, TypeVar

import qt
import slicer

from InfantBrainLib.scene.result_nodes import ScanNodes
from InfantBrainLib.scene.view import View
from InfantBrainLib.widgets.panel import Panel, set_lines
from InfantBrainLib.widgets.surface_colours import SurfaceColours

Nodes = TypeVar("Nodes", bound=ScanNodes)


class ResultChooser(Generic[Nodes]):
    """A module may add controls to its `resultControls`, which are hidden while no run is chosen."""

    def __init__(
        self,
        panel: Panel,
        area: qt.QWidget,
        kind: type[Nodes],
        views_of: Callable[[Nodes], dict[str, View]],
        scores_of: Callable[[Nodes], Iterable[str]],
    ) -> None:
        self._panel, self._kind, self._views_of, self._scores_of = panel, kind, views_of, scores_of
        panel.load_shared("InfantBrainResult", area)
        ui = panel.ui
        ui.resultSelector.addAttribute("vtkMRMLScriptedModuleNode", kind.FACTS)
        panel.bind_node("result", ui.resultSelector)
        self._key = panel.bind_list(
            "view",
            ui.viewBox,
            lambda: {key: view.title for key, view in self.views().items()},
            self.show_view,
        )
        self._colours = SurfaceColours(
            panel, ui.surfaceMapBox, lambda: view.node if (view := self.view()) else None
        )
        panel.bind_action(ui.viewButton, lambda: self.show_view(fit=True))
        panel.bind_view(self._draw)

    def chosen(self) -> Nodes | None:
        return self._kind.of(self._panel.state.get_node("result"))

    def choose(self, result: Nodes) -> None:
        """And show its first view."""
        state = self._panel.state
        with slicer.util.NodeModify(state.node):
            state.set_node("result", result.node)
            state.set("view", "")
        self.show_view(fit=True)

    def outcome(self) -> tuple[slicer.vtkMRMLTextNode | None, list[str]]:
        return (result.report, result.warnings) if (result := self.chosen()) else (None, [])

    def views(self) -> dict[str, View]:
        return self._views_of(result) if (result := self.chosen()) else {}

    def view(self) -> View | None:
        return self.views().get(self._key())

    def show_view(self, *, fit: bool = False) -> None:
        if (view := self.view()) is not None:
            self._colours.apply()
            view.show(fit=fit)

    def _draw(self) -> None:
        ui, result = self._panel.ui, self.chosen()
        ui.resultControls.visible, ui.viewButton.enabled = result is not None, bool(self.views())
        set_lines(ui.diceLabel, list(self._scores_of(result)) if result else [])
