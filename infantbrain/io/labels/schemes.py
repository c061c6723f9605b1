"""Label maps and their codings."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from infantbrain.domain.tissues import CSF, GM, WM
from infantbrain.errors import InputError
from infantbrain.geometry.grid import Grid, Volume
from infantbrain.geometry.resample import resample
from infantbrain.io.images.reading import ImageSource, describe, read_volume
from infantbrain.io.labels.known_codings import CODINGS
from infantbrain.io.labels.tissue_names import tissue_named
from infantbrain.io.spreadsheets import Layout, is_missing, read_sheet, refuse, to_number

SchemeSource = str | os.PathLike[str]


_MOST_LABELS = 5000
_LOOKUP_TABLE = Layout(
    {"labelvalue": "index", "label_value": "index"},  # as in Slicer's colour tables
    lambda columns: {"index", "name"} <= set(columns),
    "index and name",
)
# BIDS's own labels, to which the column `mapping` refers.
_BIDS_TISSUES = {"1": GM, "2": WM, "3": CSF, "8": GM, "9": GM, "10": WM, "11": GM} | dict.fromkeys("0456", 0)
_NO_SCANS_VALUES = 64
_LEAST_IN_PATCHES = 0.25  # the share of a label map's voxels that are like the one before
_LEAST_SHARED = 4  # structures, for a table to count as part of a known coding


@dataclass(frozen=True)
class Scheme:
    names: dict[int, str]
    tissues: dict[int, int]  # GM, WM, CSF, or 0 for background; a value of no known tissue is absent

    def to_tissues(self, labels: np.ndarray) -> np.ndarray:
        table = np.zeros(int(labels.max()) + 1, np.uint8)
        for value, tissue in self.tissues.items():
            if 0 <= value < len(table):
                table[value] = tissue
        return table[labels]


def read_scheme(source: SchemeSource) -> Scheme:
    """A scheme by name, or a BIDS lookup table with the columns `index`, `name` and optionally `tissue`."""
    if isinstance(source, str) and source.lower() in CODINGS:
        rows = [(value, name, tissue) for name, values, tissue in CODINGS[source.lower()] for value in values]
        return Scheme(
            {value: name for value, name, _ in rows},
            {value: tissue for value, _, tissue in rows if tissue is not None},
        )
    path = Path(source)
    if not os.path.lexists(path):
        raise InputError(f"There is no label scheme {path}: give {', '.join(CODINGS)} or a lookup table.")
    sheet = read_sheet(path, f"the label scheme {path}", _LOOKUP_TABLE)
    names: dict[int, str] = {}
    tissues, problems = {}, list(sheet.problems)
    for number, row in sheet.rows.items():
        if (index := to_number(row["index"])) is None or not index.is_integer():
            problems.append(
                f"row {number}, column index: {row['index']!r} is not a whole number. Correct it."
            )
            continue
        if names.setdefault(value := int(index), row["name"]) != row["name"]:
            problems.append(f"row {number}, column index: {value} has two names. Keep one.")
        elif (tissue := _tissue_in(row)) is not None:
            tissues[value] = tissue
    refuse(f"the label scheme {path}", problems)
    return Scheme(names, tissues)


def given_scheme(source: SchemeSource | None) -> Scheme | None:
    """The user's scheme. A table that is part of a known coding, as BOBs' is, gains its other codes."""
    if source is None:
        return None
    scheme = read_scheme(source)
    if isinstance(source, str) and source.lower() in CODINGS:
        return scheme
    for known in map(read_scheme, ("freesurfer", "mcrib", "drawem87")):
        shared = [value for value in scheme.tissues if value in known.tissues]
        agreeing = [value for value in shared if scheme.tissues[value] == known.tissues[value]]
        # Small numbers agree by chance.
        telling = len(agreeing) >= _LEAST_SHARED and any(v > 40 and known.tissues[v] == WM for v in agreeing)
        if telling and len(agreeing) >= 0.9 * len(shared) and len(shared) >= 0.5 * len(scheme.tissues):
            return Scheme(known.names | scheme.names, known.tissues | scheme.tissues)
    return scheme


def _tissue_in(row: dict[str, str]) -> int | None:
    if not is_missing(row.get("tissue")):
        return _BIDS_TISSUES.get(row["tissue"], tissue_named(row["tissue"]))
    told = (
        tissue_named(row["name"]),
        tissue_named(row.get("abbreviation", "")),
        _BIDS_TISSUES.get(row.get("mapping", "")),
    )
    return next((tissue for tissue in told if tissue is not None), None)


def read_labels(source: ImageSource, grid: Grid, brain: np.ndarray) -> np.ndarray:
    """Whole, non-negative labels on `grid`, which must meet the `brain` mask there."""
    volume, name = read_volume(source, "label map"), describe(source, "label map")
    values = np.rint(volume.values) if volume.values.dtype.kind == "f" else volume.values
    if values.min() < 0 or values.max() >= 2**24:
        raise InputError(
            f"Cannot use {name}: it has negative or huge values. Give a map of whole-number labels."
        )
    values = values.astype(np.int32)
    used, alike = values[..., 1:] != 0, values[..., 1:] == values[..., :-1]
    if used.any() and alike[used].mean() < _LEAST_IN_PATCHES and len(np.unique(values)) > _NO_SCANS_VALUES:
        raise InputError(f"Cannot use {name}: its values form no regions. Give a label map, not a scan.")
    if not volume.grid.matches(grid):
        values = resample(Volume(values, volume.grid), grid, interpolation="label")
    if not values[brain].any():
        raise InputError(
            f"Cannot use {name}: it has no label where the brain lies. Give the labels of that scan."
        )
    if np.count_nonzero(np.bincount(values[brain])) > _MOST_LABELS:
        raise InputError(
            f"Cannot use {name}: it has over {_MOST_LABELS} values. Give a label map, not a scan."
        )
    return values


def looks_like_labels(values: np.ndarray) -> bool:
    """Whole numbers that are few, or that come in patches."""
    used = values[..., 1:] != 0
    found, before = values[..., 1:][used], values[..., :-1][used]
    if values.dtype.kind == "f" and np.abs(found - np.rint(found)).max(initial=0) > 0.05:
        return False
    return (
        len(np.unique(np.rint(found[:: len(found) // 200_000 + 1]))) <= 32 or np.mean(found == before) > 0.7
    )
