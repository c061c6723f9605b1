"""Figures of growth curves and rates, for print."""

import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from infantbrain.report.plots import plain

_ACROSS, _INCHES, _DPI = 3, (2.35, 1.9), 300  # three panels fill the width of a journal's page
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")  # Okabe and Ito's
_UNITS = {"mm2": "mm²", "cm2": "cm²", "mm3": "mm³", "cm3": "cm³"}


@dataclass(frozen=True)
class Panel:
    region: str
    note: str
    curves: Mapping[str, Sequence[Any]]  # the rows of each group's curve
    children: Mapping[str, Sequence[Sequence[tuple[float, float]]]]  # each child's ages and values, by group


def curve_figure(panels: Sequence[Panel], measure: str, *, rates: bool = False) -> dict[str, bytes]:
    """As "svg", whose text stays text, and as "png"."""
    import matplotlib  # slow to load, and most reports have no plot
    from matplotlib.figure import Figure

    across, groups = min(_ACROSS, len(panels)), list(panels[0].curves)
    down, legend = -(-len(panels) // across), 0.3 * (len(groups) > 1)
    width, height = across * _INCHES[0] + 0.1, down * _INCHES[1] + legend + 0.1
    with matplotlib.rc_context({"font.size": 7, "svg.fonttype": "none", "svg.hashsalt": "infantbrain"}):
        figure = Figure(figsize=(width, height))
        edges = {"left": 0.55 / width, "right": 1 - 0.1 / width, "top": 1 - (0.35 + legend) / height}
        places = figure.add_gridspec(down, across, bottom=0.4 / height, hspace=0.6, wspace=0.32, **edges)
        for number, panel in enumerate(panels):
            axes = figure.add_subplot(places[number])
            lines = [
                _draw(axes, panel, group, _COLOURS[n % len(_COLOURS)], rates)
                for n, group in enumerate(groups)
            ]
            axes.set_title(
                plain(panel.region), fontweight="bold", fontsize=8, y=1.0, pad=12 if panel.note else 4
            )
            axes.text(
                0.5, 1.02, plain(panel.note), transform=axes.transAxes, ha="center", va="bottom", size=6
            )
            axes.set_xlabel("Age (months)" if number >= len(panels) - across else "")
            axes.set_ylabel(plain(_label(measure, rates)) if number % across == 0 else "")
            axes.locator_params(nbins=5)
            axes.spines[["top", "right"]].set_visible(False)
        if legend:
            names = [f" {plain(group)}" for group in groups]
            figure.legend(lines, names, loc="upper center", ncols=len(groups), frameon=False, fontsize=8)
        svg, png = io.BytesIO(), io.BytesIO()
        figure.savefig(svg, format="svg", metadata={"Date": None, "Creator": None})
        figure.savefig(png, format="png", dpi=_DPI, metadata={"Software": None})
    return {"svg": svg.getvalue(), "png": png.getvalue()}


def _draw(axes: Any, panel: Panel, group: str, colour: str, rates: bool) -> Any:
    from matplotlib.collections import LineCollection

    names = ("rate", "rate_lower", "rate_upper") if rates else ("value", "lower", "upper")
    ages, middle, lower, upper = (
        [row[name] for row in panel.curves[group]] for name in ("age_months", *names)
    )
    if not rates:
        children = [sorted(each) for each in panel.children[group]]
        faint = float(np.clip(3 / np.sqrt(len(children)), 0.12, 0.6))
        axes.add_collection(LineCollection(children, colors=colour, linewidths=0.4, alpha=0.6 * faint))
        axes.plot(
            *np.concatenate(children).T, ".", color=colour, markersize=3, markeredgewidth=0, alpha=faint
        )
    if len(ages) == 1:
        axes.vlines(ages, lower, upper, color=colour, zorder=3)
    axes.fill_between(ages, lower, upper, color=colour, alpha=0.25, linewidth=0, zorder=3)
    return axes.plot(ages, middle, "o" if len(ages) == 1 else "-", color=colour, linewidth=1.3, zorder=4)[0]


def _label(measure: str, rates: bool) -> str:
    *words, unit = measure.replace("_", " ").replace("(", " ").rstrip(")").split()
    name, unit = " ".join(words), _UNITS.get(unit, unit)
    return f"Growth in {name} ({unit}/month)" if rates else f"{name.capitalize()} ({unit})"
