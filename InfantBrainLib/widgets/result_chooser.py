"""The part of a panel that chooses a finished run, and what the views and the table show of it."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, Generic, Protocol, TypeVar

import qt
import slicer

from InfantBrainLib.scene.view import View
from InfantBrainLib.widgets.fitting import keep_narrow, set_lines
from InfantBrainLib.widgets.panel import Panel
from InfantBrainLib.widgets.surface_colours import SurfaceColours


class _Run(Protocol):
    @property
    def report(self) -> slicer.vtkMRMLTextNode | None: ...

    @property
    def warnings(self) -> Any: ...


Nodes = TypeVar("Nodes", bound=_Run)
Tables = Mapping[str, slicer.vtkMRMLTableNode | None]  # by title


class ResultChooser(Generic[Nodes]):
    """A module may add controls to its `resultControls`, which are hidden while no run is chosen."""

    def __init__(
        self,
        panel: Panel,
        area: qt.QWidget,
        runs_in: Callable[[slicer.vtkMRMLScene], Mapping[slicer.vtkMRMLNode, Nodes]],
        *,
        views_of: Callable[[Nodes], dict[str, View]],
        tables: Callable[[], Tables] = dict,
        scores_of: Callable[[Nodes], Iterable[str]] = lambda _: (),
        shown: Callable[[Nodes], None] = lambda _: None,
    ) -> None:
        """`runs_in` gives each run by the node that holds it together. `shown` follows each view."""
        self._panel, self._runs_in, self._views_of = panel, runs_in, views_of
        self._all_tables, self._scores_of, self._shown = tables, scores_of, shown
        panel.load_shared("InfantBrainResult", area)
        ui = panel.ui
        keep_narrow(ui.runBox)
        ui.runBox.connect("activated(int)", lambda index: self.choose(list(self._runs())[index]))
        self._key = panel.bind_list(
            "view",
            ui.viewBox,
            lambda: {key: view.title for key, view in self.views().items()},
            self.show_view,
        )
        self._colours = SurfaceColours(
            panel, ui.surfaceMapBox, lambda: view.node if (view := self.view()) else None, self.show_view
        )
        table = panel.bind_list("table", ui.tableBox, lambda: {title: title for title in self._tables()})
        panel.bind_table(ui.tableView, lambda: self._tables().get(table()))
        panel.bind_action(ui.viewButton, lambda: self.show_view(fit=True))
        panel.bind_view(self._draw)

    def chosen(self) -> Nodes | None:
        return self._runs().get(self._panel.state.get_node("result"))

    def choose(self, node: slicer.vtkMRMLNode) -> None:
        """Choose the run that `node` holds together, show its first view, and scroll to it."""
        state = self._panel.state
        with slicer.util.NodeModify(state.node):
            state.set_node("result", node)
            for key in ("view", "surfaceMap", "table"):
                state.set(key, "")
        self.show_view(fit=True)
        self._panel.reveal_result()

    def outcome(self) -> tuple[slicer.vtkMRMLTextNode | None, list[str]]:
        return (result.report, result.warnings) if (result := self.chosen()) else (None, [])

    def views(self) -> dict[str, View]:
        return self._views_of(result) if (result := self.chosen()) else {}

    def view(self) -> View | None:
        return self.views().get(self._key())

    def show_view(self, *, fit: bool = False) -> None:
        if (view := self.view()) is not None and (result := self.chosen()) is not None:
            self._colours.apply()
            view.show(fit=fit)
            self._shown(result)

    def _runs(self) -> Mapping[slicer.vtkMRMLNode, Nodes]:
        return self._runs_in(slicer.mrmlScene)

    def _tables(self) -> dict[str, slicer.vtkMRMLTableNode]:
        return {title: table for title, table in self._all_tables().items() if table is not None}

    def _draw(self) -> None:
        ui, result, nodes = self._panel.ui, self.chosen(), list(self._runs())
        names = [node.GetName().removesuffix(" result").removesuffix(" browser") for node in nodes]
        if [ui.runBox.itemText(index) for index in range(ui.runBox.count)] != names:
            ui.runBox.clear()
            ui.runBox.addItems(names)
        ui.runBox.currentIndex = nodes.index(self._panel.state.get_node("result")) if result else -1
        ui.resultSection.visible = bool(nodes or self._tables())
        ui.resultControls.visible, ui.viewButton.enabled = result is not None, bool(self.views())
        ui.tableLabel.visible = ui.tableBox.visible = len(self._tables()) > 1
        set_lines(ui.diceLabel, list(self._scores_of(result)) if result else [])
