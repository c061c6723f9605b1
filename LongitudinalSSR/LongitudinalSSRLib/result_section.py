"""The part of the panel that shows a result."""

import slicer

from infantbrain.errors import InputError
from InfantBrainLib.scene.cortex import SURFACES
from InfantBrainLib.scene.view import View, show_chart, show_layers
from InfantBrainLib.widgets.panel import Panel
from InfantBrainLib.widgets.result_chooser import ResultChooser, Tables
from LongitudinalSSRLib.ssr_nodes import SSRNodes

_TABLES = {"landmark_errors": "Landmark errors", "lobes": "Onset by region", "curves": "Tissues by age"}


class ResultSection:
    def __init__(self, panel: Panel) -> None:
        self._panel, ui = panel, panel.ui
        self.runs = ResultChooser(
            panel,
            ui.resultArea,
            lambda scene: {result.browser: result for result in SSRNodes.all_in(scene)},
            views_of=_views_of,
            tables=self._tables,
            shown=lambda result: slicer.modules.sequences.showSequenceBrowser(result.browser),
        )
        panel.load_part("LongitudinalSSRResult", ui.resultControls)
        panel.bind_text("predictAge", ui.predictAgeEdit)
        panel.bind_action(ui.plotButton, self._show_plot)
        panel.bind_action(ui.predictButton, self._predict)
        panel.bind_view(self._draw)

    def show(self, result: SSRNodes) -> None:
        self.runs.choose(result.browser)

    def _tables(self) -> Tables:
        result = self.runs.chosen()
        return {title: result.node(role) for role, title in _TABLES.items()} if result else {}

    def _draw(self) -> None:
        result = self.runs.chosen()
        self._panel.ui.plotButton.enabled = result is not None and None not in (result.chart, result.point)

    def _show_plot(self) -> None:
        if (result := self.runs.chosen()) is None:
            return
        show_chart(result.chart)
        result.point.SetDisplayVisibility(True)
        if result.point.GetNumberOfControlPoints():
            position = result.point.GetNthControlPointPositionWorld(0)
            slicer.modules.markups.logic().JumpSlicesToLocation(*position, False)

    def _predict(self) -> None:
        if (age := self._panel.state.text("predictAge")) is None:
            raise InputError("Type the age to predict, such as 2wk, 6mo or 1.5y.")
        if (result := self.runs.chosen()) is not None:
            volumes = [result.predict(age, key) for key in result.terms or [None]]
            show_layers(volumes[0], [result.point], fit=False)


def _views_of(result: SSRNodes) -> dict[str, View]:
    """The views whose node is in the scene. Each has the point whose intensity is plotted."""
    scans, model = (
        sequence and result.browser.GetProxyNode(sequence)
        for sequence in (result.registered, next(iter(result.fitted.values()), None))
    )
    views = {
        "onset": View("Onset", result.onset, scans, [result.point, result.white_surface]),
        "rate": View("Rate", result.rate, scans, [result.point]),
        "onset_t2w": View("Onset on T2w", result.onset_t2w, scans, [result.point]),
        "rate_t2w": View("Rate on T2w", result.rate_t2w, scans, [result.point]),
        "scans": View("Registered scans", scans, scans, [result.point]),
        "model": View("Model", model, model, [result.point]),
        "onset_unknown": View("Where the onset is unknown", result.onset_unknown, scans, [result.point]),
        "labels": View("Tissues", result.labels, scans, [result.point]),
        **{role: View(title.capitalize(), result.node(role), scans) for role, title in SURFACES.items()},
    }
    return {key: view for key, view in views.items() if view.node is not None}
