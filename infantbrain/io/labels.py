"""Label maps, and the codings that other tools give them."""

import os
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from infantbrain.errors import InputError
from infantbrain.geometry.grid import Grid, Volume
from infantbrain.geometry.resample import resample
from infantbrain.io.images import ImageSource, describe, read_volume
from infantbrain.io.spreadsheets import Layout, is_missing, read_sheet, refuse, to_number
from infantbrain.io.tissues import CSF, GM, WM

SchemeSource = str | os.PathLike[str]


_MOST_LABELS = 5000
_LOOKUP_TABLE = Layout({}, lambda columns: {"index", "name"} <= set(columns), "index and name")
_DEEP_GREY = (*range(9, 14), 17, 18, 26, 28, *range(48, 55), 58, 60)
# Each structure's name, values and tissue. The brainstem counts as white and a whole cerebellum as grey.
_SCHEMES: dict[str, list[tuple[str, tuple[int, ...], int]]] = {
    "bids": [
        ("GM", (1,), GM),
        ("WM", (2,), WM),
        ("CSF", (3,), CSF),
        ("cortical GM", (8,), GM),
        ("subcortical GM", (9,), GM),
        ("brainstem", (10,), WM),
        ("cerebellum", (11,), GM),
    ],
    "ibeat": [("CSF", (1,), CSF), ("GM", (2,), GM), ("WM", (3,), WM), ("deep GM", (4,), GM)],
    "iseg": [("CSF", (10,), CSF), ("ventricles", (50,), CSF), ("GM", (150,), GM), ("WM", (250,), WM)],
    "drawem": [
        ("CSF", (1,), CSF),
        ("cortex", (2,), GM),
        ("WM", (3,), WM),
        ("background", (4,), 0),
        ("ventricles", (5,), CSF),
        ("cerebellum", (6,), GM),
        ("deep GM", (7,), GM),
        ("brainstem", (8,), WM),
        ("hippocampi and amygdala", (9,), GM),
    ],
    "freesurfer": [
        ("WM", (2, 41, 159, 160, 161, 162), WM),
        ("cortex", (3, 42), GM),
        ("ventricles", (4, 5, 14, 15, 43, 44), CSF),
        ("CSF", (24,), CSF),
        ("cerebellar WM", (7, 46), WM),
        ("cerebellar cortex", (8, 47), GM),
        ("vermis", (172,), GM),
        ("brainstem", (16, 173, 174, 175), WM),
        ("deep GM", _DEEP_GREY, GM),
        ("choroid plexus", (31, 63), CSF),
        ("WM", (77, 78, 79, *range(251, 256)), WM),  # hypointensities and the corpus callosum
        ("cortex", (*range(1000, 1036), *range(2000, 2036)), GM),  # as aparc+aseg divides it
    ],
}
_TISSUE_WORDS = (
    (r"^ctx\b|non.wm", GM),
    (r"background|unknown", 0),
    (r"csf|cerebro.?spinal|ventric|\bvent\b|choroid", CSF),
    (r"\bwm\b|white|brain.?stem|midbrain|\bpons\b|\bmedulla\b|callosum|^cc\b|chiasm", WM),
    (r"\b[cs]?gm\b|gr[ae]y|cortex|cerebellum|hippocamp|amygdala|thalam|caudate|putamen|pallid", GM),
    (r"accumbens|ventral.?dc|vermis", GM),
)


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
    if isinstance(source, str) and source.lower() in _SCHEMES:
        rows = [
            (value, name, tissue) for name, values, tissue in _SCHEMES[source.lower()] for value in values
        ]
        return Scheme({value: name for value, name, _ in rows}, {value: tissue for value, _, tissue in rows})
    path = Path(source)
    if not path.exists():
        raise InputError(f"There is no label scheme {path}: give {', '.join(_SCHEMES)} or a lookup table.")
    sheet = read_sheet(path, f"the label scheme {path}", _LOOKUP_TABLE)
    names, tissues, problems = {}, {}, list(sheet.problems)
    for number, row in sheet.rows.items():
        if (index := to_number(row["index"])) is None or not index.is_integer():
            problems.append(
                f"row {number}, column index: {row['index']!r} is not a whole number. Correct it."
            )
            continue
        value, words = int(index), row["name" if is_missing(row.get("tissue")) else "tissue"]
        names[value], words = row["name"], words.replace("_", " ").lower()
        if found := [tissue for pattern, tissue in _TISSUE_WORDS if re.search(pattern, words)]:
            tissues[value] = found[0]
    refuse(f"the label scheme {path}", problems)
    return Scheme(names, tissues)


def given_scheme(source: SchemeSource | None) -> Scheme | None:
    return None if source is None else read_scheme(source)


def read_labels(source: ImageSource, grid: Grid, brain: np.ndarray) -> np.ndarray:
    """Whole, non-negative labels on `grid`, which must meet the `brain` mask there."""
    volume, name = read_volume(source, "label map"), describe(source, "label map")
    values = np.rint(volume.values) if volume.values.dtype.kind == "f" else volume.values
    if values.min() < 0 or values.max() >= 2**24:
        raise InputError(
            f"Cannot use {name}: it has negative or huge values. Give a map of whole-number labels."
        )
    values = values.astype(np.int32)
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
