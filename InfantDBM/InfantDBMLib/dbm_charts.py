"""The plots of a cohort's tables."""

from collections.abc import Iterator, Mapping, Sequence
from statistics import fmean
from typing import Any

import slicer

from InfantBrainLib.scene.folder import Folder
from InfantBrainLib.scene.outputs import rows_of
from InfantBrainLib.scene.plots import add_chart, add_dots, add_series, set_points
from InfantDBMLib.dbm_nodes import DBMNodes
from InfantDBMLib.dbm_titles import CHARTS

_Rows = Sequence[Mapping[str, Any]]

# Okabe and Ito's colours, which those with colour blindness can tell apart.
_REGIONS = {
    "brain": (0.2, 0.2, 0.2),
    "GM": (0.84, 0.37, 0.0),
    "WM": (0.0, 0.62, 0.45),
    "CSF": (0.0, 0.45, 0.7),
}


def add_charts(result: DBMNodes, folder: Folder) -> Iterator[None]:
    tables = result.tables
    for role, add in (("volumes", _add_volumes), ("growth", _add_growth)):
        if role in tables:
            yield
            chart = add(folder, folder.subfolder(f"{role} series", in_names=True), rows_of(tables[role]))
            chart.SetTitle(CHARTS[role])
            result.keep("chart", role, chart)


def _add_volumes(folder: Folder, parts: Folder, rows: _Rows) -> slicer.vtkMRMLPlotChartNode:
    """A dot for each scan, and a line through the means of the time points."""
    chart = add_chart(folder, CHARTS["volumes"], x_title="Age (months)", y_title="Volume (ml)")
    ages = [row["age_months"] for row in rows]
    chart.SetXAxisRangeAuto(False)  # or the first and the last dots would lie on the axes
    chart.SetXAxisRange(min(ages) - 1, max(ages) + 1)
    for region, colour in _REGIONS.items():
        scans = [row for row in rows if row["region"] == region]
        add_dots(
            chart, parts, region, colour, [(s["age_months"], s["volume_ml"], s["subject"]) for s in scans]
        )
        names = dict.fromkeys(scan["time_point"] for scan in scans)
        points = [[scan for scan in scans if scan["time_point"] == name] for name in names]
        means = (
            [fmean(scan[key] for scan in point) for point in points] for key in ("age_months", "volume_ml")
        )
        set_points(add_series(chart, parts, f"{region} mean", colour, line=True), *means)
    return chart


def _add_growth(folder: Folder, parts: Folder, rows: _Rows) -> slicer.vtkMRMLPlotChartNode:
    """A dot for each interval of each subject, and the line on which the two estimates agree."""
    chart = add_chart(
        folder,
        CHARTS["growth"],
        x_title="Growth factor by registration",
        y_title="Growth factor by segmentation",
    )
    for region, colour in _REGIONS.items():
        dots = [
            (row["registration"], row["segmentation"], f"{row['subject']}, {row['from']} to {row['to']}")
            for row in rows
            if row["region"] == region
        ]
        add_dots(chart, parts, region, colour, dots)
    factors = [row[method] for row in rows for method in ("registration", "segmentation")]
    ends = [min(factors), max(factors)]
    set_points(add_series(chart, parts, "equal", (0.6, 0.6, 0.6), line=True), ends, ends)
    return chart
