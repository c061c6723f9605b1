"""The report builder: one self-contained HTML page from a run's record, pictures and tables."""

import base64
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from importlib.resources import files
from typing import Any

import jinja2

from infantbrain.io.results.record import Record
from infantbrain.io.tables import Row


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


def render_report(title: str, record: Record, sections: Sequence[Picture | Table]) -> str:
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined)
    environment.filters |= {
        "base64": lambda data: base64.b64encode(data).decode(),
        "cell": _cell,
        "flat": _flat,
    }
    template = files("infantbrain.report").joinpath("page.html").read_text(encoding="utf-8")
    return environment.from_string(template).render(title=title, record=record, sections=sections)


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
