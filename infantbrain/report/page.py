"""The report builder: one self-contained HTML page from a run's record, pictures and tables."""

import base64
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from importlib.resources import files
from typing import Any

import jinja2

from infantbrain.io.results.record import Record
from infantbrain.io.tables import Row
from infantbrain.report.methods import methods_of


@dataclass(frozen=True)
class Picture:
    title: str
    caption: str
    png: bytes
    colour_bar: bytes = b""
    ticks: Sequence[str] = ()  # evenly spaced along the bar


@dataclass(frozen=True)
class Table:
    title: str
    caption: str
    rows: Sequence[Row]


@dataclass(frozen=True)
class Layer:
    name: str
    content: bytes
    form: str  # png or jpeg
    shown: bool


@dataclass(frozen=True)
class Stack:
    """Layers that the reader can switch off, each of so many `steps` one below the other."""

    title: str
    caption: str
    layers: Sequence[Layer]
    steps: int


Section = Picture | Table | Stack


def render_report(title: str, record: Record, sections: Sequence[Section]) -> str:
    return render("page.html", title=title, record=record, sections=sections, methods=methods_of(record))


def render(template: str, **values: Any) -> str:
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined)
    environment.filters |= {
        "base64": lambda data: base64.b64encode(data).decode(),
        "cell": _cell,
        "flat": _flat,
    }
    text = files("infantbrain.report").joinpath(template).read_text(encoding="utf-8")
    return environment.from_string(text).render(**values)


def _cell(value: Any) -> str:
    if isinstance(value, list | tuple):
        return ", ".join(map(_cell, value))
    return "n/a" if value is None else f"{value:.4g}" if isinstance(value, float) else str(value)


def _flat(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in values.items():
        if isinstance(value, Mapping):
            yield from _flat(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value
