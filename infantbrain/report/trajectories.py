"""The plots of each region of a cohort against age."""

import io
from collections.abc import Iterator, Sequence
from itertools import islice

from infantbrain.io.tables import Row
from infantbrain.methods.trends import by_region, off_trend, thickness_by_lobe
from infantbrain.report.page import Picture, Table
from infantbrain.report.plots import plain

_COLUMNS, _INCHES = 5, (2.3, 1.75)
_MOST_PLOTS = 40  # a library may have hundreds of structures
_MOST_NAMED = 3  # outliers in one plot


def trajectory_sections(
    volumes: Sequence[Row], outliers: Sequence[Row], parcels: Sequence[Row]
) -> Iterator[Picture | Table]:
    """Each is a tidy table. The `outliers` are the volumes that lie off the trend."""
    caption = "Millilitres against months. A line joins one child's scans, and red rings mark the outliers."
    yield Picture("Volumes by age", caption, _plots(volumes, outliers, "volume_ml"))
    if outliers:
        caption = "They lie far from the cohort's trend, and are in every result. Check their own reports."
        yield Table("Outlying volumes", caption, outliers)
    if parcels:
        caption = "Millimetres against months, in the whole cortex and in each lobe."
        lobes = thickness_by_lobe(parcels)
        yield Picture(
            "Cortical thickness by age",
            caption,
            _plots(lobes, list(off_trend(lobes, "thickness_mm")), "thickness_mm"),
        )


def _plots(rows: Sequence[Row], outliers: Sequence[Row], column: str) -> bytes:
    from matplotlib.collections import LineCollection  # slow to load, and most reports have no plot
    from matplotlib.figure import Figure

    regions, marked = dict(islice(by_region(rows).items(), _MOST_PLOTS)), by_region(outliers)
    down = -(-len(regions) // _COLUMNS)
    figure = Figure(figsize=(_COLUMNS * _INCHES[0], down * _INCHES[1] + 0.2), dpi=90)
    margin = 0.3 / figure.get_figheight()
    places = figure.add_gridspec(
        down, _COLUMNS, left=0.05, right=0.98, top=1 - margin, bottom=margin, hspace=0.5, wspace=0.3
    )
    colours = {
        name: f"C{(0, 1, 2, 4, 5, 6, 7, 8, 9)[n % 9]}"
        for n, name in enumerate(dict.fromkeys(row["subject"] for row in rows))
    }
    for number, (region, scans) in enumerate(regions.items()):
        axes, lines = figure.add_subplot(places[number]), dict[str, list[tuple[float, float]]]()
        for scan in scans:
            lines.setdefault(scan["subject"], []).append((scan["age_months"], scan[column]))
        axes.add_collection(
            LineCollection(
                [sorted(line) for line in lines.values()],
                colors=[colours[name] for name in lines],
                linewidths=0.9,
            )
        )
        axes.scatter(
            [scan["age_months"] for scan in scans],
            [scan[column] for scan in scans],
            s=8,
            c=[colours[scan["subject"]] for scan in scans],
        )
        for count, scan in enumerate(marked.get(region, ())):
            place = scan["age_months"], scan[column]
            axes.plot(*place, "o", color="red", fillstyle="none", markersize=9)
            if count < _MOST_NAMED:
                axes.annotate(
                    plain(scan["subject"]), place, (6, 0), textcoords="offset points", fontsize=7, color="red"
                )
        axes.set_title(plain(region), fontsize=8, y=1.0)
        axes.locator_params(nbins=4)
        axes.tick_params(labelsize=7)
        axes.spines[["top", "right"]].set_visible(False)
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", metadata={"Software": None})
    return buffer.getvalue()
