"""The nodes that `trajectories` leaves in the scene, and the plot of one region."""

from functools import partial
from itertools import cycle

import slicer

from InfantBrainLib.scene.folder import Folder
from InfantBrainLib.scene.outputs import read_report, read_table, rows_of
from InfantBrainLib.scene.plots import add_chart, add_dots, add_series, set_points
from InfantBrainLib.scene.result_folder import Readers, ReadResult
from InfantBrainLib.scene.result_nodes import ResultNodes, fact
from InfantDBMLib.dbm_titles import COLUMNS

_TEXT = ("subject", "session", "region", "measure", "term", "group")
_TABLES = ("tests", "curves", "centiles")
_COLOURS = ((0.0, 0.45, 0.7), (0.84, 0.37, 0.0), (0.0, 0.62, 0.45), (0.8, 0.47, 0.65))  # Okabe and Ito's

CURVE_READERS: Readers = {
    **dict.fromkeys(_TABLES, partial(read_table, text_columns=_TEXT, titles={})),
    "report": read_report,
}


class CurveNodes(ResultNodes):
    FACTS = "InfantBrain.Trajectories"

    warnings = fact("warnings")
    models = fact("models")  # the region and the measure of each

    @property
    def nodes(self) -> dict[str, slicer.vtkMRMLNode]:
        return self._groups()["study"]

    @property
    def report(self) -> slicer.vtkMRMLTextNode | None:
        return self.nodes.get("report")

    def chart(self, number: int) -> slicer.vtkMRMLPlotChartNode:
        """Of one of the `models`: each group's scans, curve and limits. It is made when first wanted."""
        if (chart := self._groups()["chart"].get(str(number))) is not None:
            return chart
        (region, measure), folder = self.models[number], Folder.around(self.node)
        chart = add_chart(
            folder, f"{region} {measure}", x_title="Age (months)", y_title=COLUMNS.get(measure, measure)
        )
        chart.SetTitle(region)
        curves, scans = (
            rows_of(self.nodes[role], region=region, measure=measure) if role in self.nodes else []
            for role in ("curves", "centiles")
        )
        parts = folder.subfolder(f"{region} {measure} series", in_names=True)
        for group, colour in zip(dict.fromkeys(row["group"] for row in curves), cycle(_COLOURS)):
            own = [row for row in curves if row["group"] == group]
            ages = [row["age_months"] for row in own]
            pale = (0.55 + 0.45 * colour[0], 0.55 + 0.45 * colour[1], 0.55 + 0.45 * colour[2])
            dots = [
                (row["age_months"], row["value"], row["subject"]) for row in scans if row["group"] == group
            ]
            add_dots(chart, parts, f"{group} scans", pale, dots)
            band = [row["lower"] for row in own] + [row["upper"] for row in own[::-1]] + [own[0]["lower"]]
            set_points(
                add_series(chart, parts, f"{group} limits", pale, line=True),
                ages + ages[::-1] + ages[:1],
                band,
            )
            set_points(
                add_series(chart, parts, group, colour, line=True), ages, [row["value"] for row in own]
            )
        self.keep("chart", str(number), chart)
        return chart


def add_curve_nodes(loaded: ReadResult, *, scene: slicer.vtkMRMLScene, name: str) -> CurveNodes:
    models = dict.fromkeys((row["region"], row["measure"]) for row in rows_of(loaded.outputs["curves"]))
    folder = Folder.new(scene, name)
    result = CurveNodes.new(folder, {"warnings": loaded.record.warnings, "models": list(models)})
    for role, node in loaded.outputs.items():
        result.keep("study", role, folder.add(role, node))
    return result
