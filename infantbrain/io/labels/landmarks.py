"""Named points in LPS millimetres, from Slicer's markups files and from tables."""

import csv
import json
import os
import re
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from infantbrain.errors import InputError
from infantbrain.io.limits import MOST_ROWS
from infantbrain.io.spreadsheets import Layout, is_missing, read_sheet, read_text, refuse, to_number

LandmarkSource = str | os.PathLike[str] | Mapping[str, Any]
_Points = list[tuple[str, np.ndarray | None]]  # None for a point that was not placed

_TO_LPS = {"LPS": np.array([1.0, 1.0, 1.0]), "RAS": np.array([-1.0, -1.0, 1.0])}
_AXES = {"lps": "LPS", "ras": "RAS", "xyz": "LPS"}
_MILLIMETRES = {"mm": 1.0, "um": 1e-3}
_FCSV_COLUMNS = "id,x,y,z,ow,ox,oy,oz,vis,sel,lock,label,desc,associatednodeid"
_FCSV_UNPLACED = ("0", "1", "3")  # undefined, being placed, skipped


def _axes_in(columns: Collection[str]) -> str:
    return next((axes for axes in _AXES if set(axes) <= set(columns)), "")


_LAYOUT = Layout(
    {f"{axis}{unit}": axis for axis in "xyzlpsra" for unit in ("", "_mm")},
    lambda columns: bool(_axes_in(columns)),
    "x, y, z (in LPS), or l, p, s, or r, a, s",
)


def read_landmarks(source: LandmarkSource) -> dict[str, np.ndarray]:
    """From .mrk.json, .fcsv, a table, or a mapping of names to LPS points. Unplaced points are left out."""
    points: _Points
    if isinstance(source, Mapping):
        name = "the landmarks"
        points = [(str(label), _point(position, str(label), name)) for label, position in source.items()]
    elif isinstance(source, str | os.PathLike):
        path, name = Path(source), f"the landmarks {os.fspath(source)}"
        read = {".json": _read_markups, ".fcsv": _read_fcsv}.get(path.suffix.lower(), _read_table)
        points = read(path, name)
    else:
        raise InputError(
            f"The landmarks are a {type(source).__name__}: give a path or a mapping of names to points."
        )
    _check_count(len(points), name)
    landmarks: dict[str, np.ndarray] = {}
    seen: dict[str, int] = {}
    for number, (label, point) in enumerate(points, 1):
        label = label.strip() or _numbered(number)
        seen[label] = seen.get(label, 0) + 1
        if point is not None:
            landmarks[label if seen[label] == 1 else f"{label} ({seen[label]})"] = point
    if not landmarks:
        raise InputError(f"Cannot use {name}: there is no point. Place some, or leave the landmarks out.")
    return landmarks


def paired(
    a: Mapping[str, np.ndarray], b: Mapping[str, np.ndarray]
) -> tuple[list[str], np.ndarray, np.ndarray]:
    """The names in `a`, and both sets as (n, 3): by name, or by order if no name is shared."""
    names = others = [name for name in a if name in b]
    unnamed = all(list(points) == [_numbered(n + 1) for n in range(len(points))] for points in (a, b))
    if unnamed or not names:
        if len(a) != len(b) or not a:
            raise InputError(
                f"Cannot pair {len(a)} landmarks with {len(b)}, as they share no name. "
                "Give the same points the same names, or list them all in the same order."
            )
        names, others = list(a), list(b)
    return names, np.array([a[name] for name in names], float), np.array([b[name] for name in others], float)


def _check_count(points: int, name: str) -> None:
    if points > MOST_ROWS:
        raise InputError(f"Cannot use {name}: there are over {MOST_ROWS:,} points. Keep fewer.")


def _numbered(number: int) -> str:
    return f"point {number}"


def _point(position: Iterable[Any], label: str, name: str) -> np.ndarray:
    try:
        point = np.array(position, float)
    except (TypeError, ValueError, OverflowError):
        point = np.empty(0)
    if point.shape != (3,) or not np.isfinite(point).all():
        raise InputError(
            f"Cannot use {name}: the point {label!r} is not three numbers. Correct or remove it."
        )
    return point


def _to_lps(system: str, name: str) -> np.ndarray:
    if system.upper() not in _TO_LPS:
        raise InputError(f"Cannot use {name}: the coordinate system is {system!r}. Save them in LPS or RAS.")
    return _TO_LPS[system.upper()]


def _read_markups(path: Path, name: str) -> _Points:
    points: _Points = []
    try:
        for markup in json.loads(read_text(path, name))["markups"]:
            unit = markup.get("coordinateUnits", "mm")  # or a code: [value, scheme, meaning]
            unit = unit if isinstance(unit, str) else unit[0]
            if unit not in _MILLIMETRES:
                raise InputError(f"Cannot use {name}: the unit is {unit!r}. Save them in millimetres.")
            scale = _to_lps(markup.get("coordinateSystem", "LPS"), name) * _MILLIMETRES[unit]
            _check_count(len(points) + len(markup.get("controlPoints", [])), name)
            for item in markup.get("controlPoints", []):
                label, placed = str(item.get("label", "")), item.get("positionStatus", "defined") == "defined"
                points.append((label, _point(item["position"], label, name) * scale if placed else None))
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(
            f"Cannot read {name}: it is damaged or is not a markups file. Save it again from Slicer."
        ) from error
    return points


def _read_fcsv(path: Path, name: str) -> _Points:
    text = read_text(path, name)
    # A spreadsheet pads the header's lines with commas.
    header = {
        key.lower(): value.strip(", \t\r") for key, value in re.findall(r"(?m)^#\s*(.+?)\s*=(.*)", text)
    }
    versioned = "markups fiducial file version" in header  # or else from Slicer 3, which wrote RAS
    if versioned and "coordinatesystem" not in header:  # Slicer's own default changed from RAS to LPS
        raise InputError(
            f"Cannot use {name}: add the line '# CoordinateSystem = LPS', or RAS, to the header."
        )
    system = header.get("coordinatesystem", "RAS")
    scale = _to_lps({"0": "RAS", "1": "LPS", "2": "IJK"}.get(system, system), name)
    listed = header.get("columns", _FCSV_COLUMNS if versioned else "label,x,y,z")
    columns = [column.strip().lower() for column in listed.split(",")]
    if columns == _FCSV_COLUMNS.split(","):
        columns.append("status")  # which Slicer writes without a heading
    points: _Points = []
    lines = [line for line in text.splitlines() if line.strip(", \t") and not line.startswith("#")]
    _check_count(len(lines), name)
    for line in lines:
        row = dict(zip(columns, next(csv.reader([line[:100_000]])), strict=False))
        label, position = row.get("label", ""), [row.get(axis) for axis in "xyz"]
        placed = row.get("status") not in _FCSV_UNPLACED
        points.append((label, _point(position, label, name) * scale if placed else None))
    return points


def _read_table(path: Path, name: str) -> _Points:
    sheet = read_sheet(path, name, _LAYOUT)
    axes, problems = _axes_in(sheet.columns), list(sheet.problems)
    naming = next((column for column in ("name", "label", "landmark", "id") if column in sheet.columns), "")
    points: _Points = []
    for number, row in sheet.rows.items():
        label = "" if is_missing(row.get(naming)) else row[naming]
        position = [to_number(row[axis]) for axis in axes]
        if row.get("defined") == "0" or all(is_missing(row[axis]) for axis in axes):
            points.append((label, None))
        elif None in position:
            axis = axes[position.index(None)]
            problems.append(f"row {number}, column {axis}: {row[axis]!r} is not a plain number. Correct it.")
        else:
            points.append((label, np.array(position) * _TO_LPS[_AXES[axes]]))
    refuse(name, problems)
    return points
