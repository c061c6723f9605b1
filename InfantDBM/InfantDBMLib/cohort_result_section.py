"""The part of the panel that shows a cohort's result."""

from collections.abc import Collection, Iterator, Mapping

import slicer

from InfantBrainLib.scene.view import View, show_chart
from InfantBrainLib.widgets.fitting import set_lines
from InfantBrainLib.widgets.panel import Panel
from InfantDBMLib.dbm_nodes import AtlasNodes, DBMNodes
from InfantDBMLib.dbm_titles import CHARTS, MAPS, TABLES


class CohortResultSection:
    def __init__(self, panel: Panel) -> None:
        self._panel, ui = panel, panel.ui
        panel.load_part("InfantDBMCohortResult", ui.cohortResultArea)
        ui.cohortResultSelector.addAttribute("vtkMRMLScriptedModuleNode", DBMNodes.FACTS)
        panel.bind_node("cohortResult", ui.cohortResultSelector, lambda _: self._show_map(fit=True))
        self._point = panel.bind_list(
            "timePoint", ui.timePointBox, lambda: {name: name for name in self._atlases()}, self._show_map
        )
        self._map = panel.bind_list("map", ui.mapBox, lambda: _titles(MAPS, self._maps()), self._show_map)
        self._chart = panel.bind_list(
            "chart", ui.chartBox, lambda: _titles(CHARTS, self._charts()), self._plot
        )
        table = panel.bind_list("resultTable", ui.resultTableBox, lambda: _titles(TABLES, self._tables()))
        panel.bind_table(ui.resultTableView, lambda: self._tables().get(table()))
        panel.bind_action(ui.mapButton, lambda: self._show_map(fit=True))
        panel.bind_action(ui.chartButton, self._plot)
        panel.bind_action(ui.atlasReportButton, lambda: panel.open_report(self._atlas_report()))
        panel.bind_view(self._draw)

    def show(self, result: DBMNodes) -> None:
        state = self._panel.state
        with slicer.util.NodeModify(state.node):
            state.set_node("cohortResult", result.node)
            state.set("tab", "cohort")
            for key in ("timePoint", "map"):
                state.set(key, "")
        self._show_map(fit=True)
        self._panel.reveal_result()

    def outcome(self) -> tuple[slicer.vtkMRMLTextNode | None, list[str]]:
        return (result.report, result.warnings) if (result := self._result()) else (None, [])

    def _result(self) -> DBMNodes | None:
        return DBMNodes.of(self._panel.state.get_node("cohortResult"))

    def _atlases(self) -> dict[str, AtlasNodes]:
        return {atlas.name: atlas for atlas in result.atlases} if (result := self._result()) else {}

    def _atlas(self) -> AtlasNodes | None:
        return self._atlases().get(self._point())

    def _atlas_report(self) -> slicer.vtkMRMLTextNode | None:
        return atlas.report if (atlas := self._atlas()) else None

    def _maps(self) -> dict[str, slicer.vtkMRMLVolumeNode]:
        return atlas.maps if (atlas := self._atlas()) else {}

    def _charts(self) -> dict[str, slicer.vtkMRMLPlotChartNode]:
        return result.charts if (result := self._result()) else {}

    def _tables(self) -> dict[str, slicer.vtkMRMLTableNode]:
        result, atlas = self._result(), self._atlas()
        return result.tables | atlas.tables if result and atlas else {}

    def _draw(self) -> None:
        ui, result, atlas = self._panel.ui, self._result(), self._atlas()
        ui.cohortResultSection.visible = bool(DBMNodes.all_in(slicer.mrmlScene))
        ui.cohortResultControls.visible = result is not None
        ui.mapButton.enabled, ui.chartButton.enabled = bool(self._maps()), bool(self._charts())
        ui.atlasReportButton.enabled = self._atlas_report() is not None
        failed, outliers = (result.failed, result.outliers) if result else ({}, {})
        set_lines(ui.failedLabel, [f"{subject} failed: {cause}" for subject, cause in failed.items()])
        set_lines(
            ui.outliersLabel, [f"{s} is an outlier: {'; '.join(ways)}." for s, ways in outliers.items()]
        )
        set_lines(ui.atlasLabel, list(_described(atlas)) if atlas else [])

    def _show_map(self, *, fit: bool = False) -> None:
        maps, role = self._maps(), self._map()
        if not maps:
            return
        anatomy = [maps[key] for key in (role, *MAPS) if key.startswith("anatomy") and key in maps]
        View(MAPS[role], maps[role], anatomy[0] if anatomy else None).show(fit=fit)

    def _plot(self) -> None:
        show_chart(self._charts()[self._chart()])


def _titles(titles: Mapping[str, str], roles: Collection[str]) -> dict[str, str]:
    return {role: title for role, title in titles.items() if role in roles}


def _described(atlas: AtlasNodes) -> Iterator[str]:
    measures = atlas.measures
    yield f"Scans in this atlas: {measures['subjects']}."
    if growth := measures.get("growth_per_year"):
        yield (
            f"Up to {measures['later_age_months']:.3g} months the brain grows {growth['brain']:.3f} times a "
            "year. The growth map is white there, red where faster and blue where slower."
        )
    if test := measures.get("test"):
        yield (
            f"Test, {test['contrast']}, in {test['subjects']} subjects: the smallest corrected p is "
            f"{test['smallest_p']:.3g}, and {test['significant_ml']:.3g} ml has p ≤ 0.05."
        )
