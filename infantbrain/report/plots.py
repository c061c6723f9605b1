"""Plots, as PNG bytes."""

import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from numpy.typing import ArrayLike

Curves = Mapping[str, tuple[ArrayLike, ArrayLike]]  # x and y, by name


@dataclass(frozen=True)
class Plot:
    """Lines and points of one name share a colour."""

    x_label: str
    y_label: str
    lines: Curves = field(default_factory=dict)
    points: Curves = field(default_factory=dict)
    legend: bool = True


def plots_png(plots: Sequence[Plot]) -> bytes:
    """Side by side."""
    from matplotlib.figure import Figure  # slow to load, and most reports have no plot

    figure = Figure(figsize=(min(4.6 * len(plots), 11), 3.3), dpi=90, layout="constrained")
    for axes, plot in zip(figure.subplots(1, len(plots), squeeze=False)[0], plots, strict=True):
        names, handles = list({**plot.lines, **plot.points}), {}
        for curves, style in ((plot.lines, "-"), (plot.points, "o")):
            for name, (x, y) in curves.items():
                (handles[name],) = axes.plot(x, y, style, color=f"C{names.index(name) % 10}", markersize=4)
        axes.set(xlabel=plain(plot.x_label), ylabel=plain(plot.y_label))
        axes.spines[["top", "right"]].set_visible(False)
        if plot.legend and len(names) > 1:
            axes.legend(
                [handles[name] for name in names],
                [f" {plain(name)}" for name in names],
                fontsize=8,
                frameon=False,
            )
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", metadata={"Software": None})
    return buffer.getvalue()


def plain(text: str) -> str:
    """Between dollar signs, matplotlib would read a user's text as mathematics."""
    return text.replace("$", r"\$")
