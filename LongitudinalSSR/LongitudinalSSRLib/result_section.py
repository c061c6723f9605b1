"""The part of the panel that shows a result."""

from functools import partial

import slicer

from infantbrain.errors import InputError
from InfantBrainLib.scene.view import show_layers
from InfantBrainLib.widgets.panel import Panel
from LongitudinalSSRLib.ssr_nodes import FACTS, SSRNodes


class ResultSection:
    def __init__(self, panel: Panel) -> None:
        self._panel, ui = panel, panel.ui
        ui.resultSelector.addAttribute("vtkMRMLSequenceBrowserNode", FACTS)
        panel.bind_node("result", ui.resultSelector)
        panel.bind_text("predictAge", ui.predictAgeEdit)
        for name in ("scans", "model", "onset", "rate"):
            panel.bind_action(getattr(ui, f"{name}Button"), partial(self._show_layers, name))
        panel.bind_action(ui.plotButton, self._show_plot)
        panel.bind_action(ui.predictButton, self._predict)
        panel.bind_table(ui.errorsView, lambda: self._chosen().landmark_errors if self._exists() else None)
        panel.bind_view(self._draw)

    def show(self, result: SSRNodes) -> None:
        self._panel.state.set_node("result", result.browser)
        self._show_layers("onset", fit=True)

    def outcome(self) -> tuple[slicer.vtkMRMLTextNode | None, list[str]]:
        return (self._chosen().report, self._chosen().warnings) if self._exists() else (None, [])

    def _exists(self) -> bool:
        browser = self._panel.state.get_node("result")
        return browser is not None and bool(browser.GetAttribute(FACTS))

    def _chosen(self) -> SSRNodes:
        return SSRNodes(self._panel.state.get_node("result"))

    def _draw(self) -> None:
        ui = self._panel.ui
        ui.resultControls.enabled = self._exists()
        if self._exists():
            result = self._chosen()
            ui.scansButton.enabled = result.registered is not None
            ui.modelButton.enabled = bool(result.fitted)
            ui.onsetButton.enabled = result.onset is not None
            ui.rateButton.enabled = result.rate is not None
            ui.plotButton.enabled = None not in (result.chart, result.point)

    def _show_layers(self, name: str, *, fit: bool = False) -> None:
        result = self._chosen()
        sequence = next(iter(result.fitted.values())) if name == "model" else result.registered
        over = {"onset": [result.onset, result.white_surface], "rate": [result.rate]}.get(name, [])
        show_layers(
            result.browser.GetProxyNode(sequence) if sequence else None, [*over, result.point], fit=fit
        )
        slicer.modules.sequences.showSequenceBrowser(result.browser)

    def _show_plot(self) -> None:
        result = self._chosen()
        slicer.modules.plots.logic().ShowChartInLayout(result.chart)
        result.point.SetDisplayVisibility(True)
        if result.point.GetNumberOfControlPoints():
            position = result.point.GetNthControlPointPositionWorld(0)
            slicer.modules.markups.logic().JumpSlicesToLocation(*position, True)

    def _predict(self) -> None:
        if (age := self._panel.state.text("predictAge")) is None:
            raise InputError("Type the age to predict, such as 2wk, 6mo or 1.5y.")
        result = self._chosen()
        volumes = [result.predict(age, key) for key in result.terms or [None]]
        show_layers(volumes[0], [result.point], fit=False)
