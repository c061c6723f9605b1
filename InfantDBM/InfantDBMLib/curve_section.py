"""The part of the panel that fits a study's trajectories, and plots them."""

from functools import partial

import slicer

from InfantBrainLib import Job
from InfantBrainLib.arguments import whole_path
from InfantBrainLib.scene.view import show_chart
from InfantBrainLib.widgets.panel import Panel
from InfantDBMLib.curve_nodes import CURVE_READERS, CurveNodes, add_curve_nodes
from InfantDBMLib.dbm_titles import COLUMNS


class CurveSection:
    def __init__(self, panel: Panel) -> None:
        self._panel, ui = panel, panel.ui
        for key in ("curveTest", "curveCovariates"):
            panel.bind_text(key, getattr(ui, f"{key}Edit"))
        panel.bind_job(ui.curvesButton, self._start, self._show, keep=False)
        self._model = panel.bind_list("curve", ui.curveBox, self._titles, self._plot)
        panel.bind_table(
            ui.curveTestsView, lambda: found.nodes.get("tests") if (found := self._result()) else None
        )

    def outcome(self) -> tuple[slicer.vtkMRMLTextNode | None, list[str]]:
        return (result.report, result.warnings) if (result := self._result()) else (None, [])

    def _result(self) -> CurveNodes | None:
        return CurveNodes.of(self._panel.state.get_node("curveResult"))

    def _titles(self) -> dict[str, str]:
        models = result.models if (result := self._result()) else []
        return {
            str(number): f"{region}: {COLUMNS.get(measure, measure)}"
            for number, (region, measure) in enumerate(models)
        }

    def _start(self) -> Job[CurveNodes]:
        state, logic = self._panel.state, self._panel.logic
        study = whole_path(state.required_path("resultsFolder", "folder of a study's results"))
        arguments = {
            "source": str(study),
            "test": state.text("curveTest"),
            "covariates": state.items("curveCovariates"),
        }
        finish = partial(add_curve_nodes, scene=logic.scene, name=f"{study.name} trajectories")
        return Job(logic.scene, logic.worker, "trajectories", arguments, readers=CURVE_READERS, finish=finish)

    def _show(self, result: CurveNodes) -> None:
        self._panel.state.set("curve", "")
        self._panel.state.set_node("curveResult", result.node)
        self._plot()

    def _plot(self) -> None:
        if result := self._result():
            show_chart(result.chart(int(self._model())))
