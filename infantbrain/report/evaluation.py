"""The tables of `evaluate`'s report."""

from collections.abc import Sequence
from typing import Any

from infantbrain.io.tables import Row
from infantbrain.report.page import Table

_MEASURES = {
    "dice": "Dice",
    "segmentation_dice": "Dice of the segmentation",
    "surface_distance_mm": "Surface distance in mm",
}


def overview(rows: Sequence[Row]) -> list[Table]:
    """From the summary: for each measure and region, methods down and time points across."""
    points = sorted({float(row["time_point"] or 0) for row in rows})
    tables = dict[str, dict[Any, dict[str, Any]]]()
    for row in rows:
        title = f"{_MEASURES[str(row['measure'])]}: {row['region']}"
        empty = {"method": row["method"], **{f"{point:g} months": None for point in points}}
        line = tables.setdefault(title, {}).setdefault(row["method"], empty)
        line[f"{row['time_point']:g} months"] = f"{row['mean']:.3f}" + (
            "" if row["sd"] is None else f" ± {row['sd']:.3f}"
        )
    return [Table(title, "Mean and SD.", [*lines.values()]) for title, lines in tables.items()]
