"""Reading tables as spreadsheets save them. Slicer imports this module: standard library only."""

import codecs
import csv
import io
import math
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from infantbrain.errors import InputError
from infantbrain.io.integrity import check_file
from infantbrain.io.limits import MOST_CELLS, MOST_ROWS, read_bounded, too_many_cells

Lines = list[tuple[int, list[str]]]  # the number and the cells of each row that is not empty

# UTF-8 is here for a file with a few stray bytes.
CODE_PAGES = ("cp1252", "cp1250", "cp1251", "mac_roman", "cp850", "cp932", "gbk", "cp949", "utf-8")

_MOST_TITLE_ROWS = 50
_MOST_LINES = MOST_ROWS + _MOST_TITLE_ROWS
_MOST_PROBLEMS = 100
_MISSING = {"", "n/a", "n.a.", "na", "#n/a", "nan", "null", "<na>"}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_WITH_COMMA = re.compile(r"[+\-−]?\d*,\d+([eE][+-]?\d+)?")
_PERHAPS_THOUSANDS = re.compile(r"[+\-−]?[1-9]\d{0,2},\d{3}")


@dataclass(frozen=True)
class Layout:
    """What a kind of table looks like."""

    names: Mapping[str, str]  # each accepted spelling, in lower case with underscores, to the column's name
    is_header: Callable[[Collection[str]], bool]
    wanted: str  # the columns that it needs, for messages

    def column(self, heading: str) -> str:
        """`Age (months)` is age_months; an unknown heading is only put in lower case."""
        heading = " ".join(heading.lower().split())
        return self.names.get(re.sub(r"[\W_]+", "_", heading).strip("_"), heading)


@dataclass(frozen=True)
class Sheet:
    columns: list[str]
    rows: dict[int, dict[str, str]]  # by the row number that a spreadsheet shows; decimal commas are points
    problems: list[str]  # of the rows that were left out
    warnings: list[str]
    legacy: bool  # whether the code page was a guess


def read_sheet(path: Path, name: str, layout: Layout, *, code_page: str = "") -> Sheet:
    """The rows below the header of a CSV, TSV or xlsx file, which messages call `name`."""
    data, legacy = _read_bytes(path, name), ""
    if data.startswith(b"PK\x03\x04"):
        from infantbrain.io.xlsx import read_workbook  # Slicer lacks openpyxl, and leaves files to its worker

        found = read_workbook(path, name, _MOST_LINES)
        found = {title: lines for title, lines in found.items() if _header_of(lines, layout)}
        if len(found) > 1:
            raise InputError(
                f"Cannot read {name}: the sheets {', '.join(found)} could each be the table. "
                "Hide the others, or save one as CSV."
            )
        lines, delimiter = next(iter(found.values()), []), ""
    else:
        text, legacy = _decode(data, name, code_page)
        delimiter = max("\t,;|", key=lambda mark: len(_header_of(_first_lines(text, mark), layout)))
        if text.count(delimiter) > MOST_CELLS:
            raise too_many_cells(name)
        lines = list(islice(_split(text, delimiter, name), _MOST_LINES + 1))
    header = _header_of(lines, layout)
    if not header:
        raise InputError(f"Cannot read {name}: no row names the columns. It needs {layout.wanted}.")
    if twice := [column for column, count in Counter(header).items() if column and count > 1]:
        raise InputError(f"Cannot read {name}: it has two columns for {twice[0]}. Rename or remove one.")
    if len(header) * len(lines) > MOST_CELLS:
        raise too_many_cells(name)
    rows, problems = _rows_below(header, lines, layout, decimal_commas=delimiter == ";")
    if len(rows) > MOST_ROWS or len(lines) > _MOST_LINES:
        raise InputError(f"Cannot read {name}: it has over {MOST_ROWS:,} rows. Split it.")
    guessed = (
        f"{name[0].upper()}{name[1:]} is not in Unicode, so row {number}, column {column} was read as "
        f"{text!r} ({legacy}). If that is wrong, save the table as CSV UTF-8."
        for number, row in rows.items()
        for column, text in row.items()
        if not text.isascii()
    )
    warnings = list(islice(guessed, 1)) if legacy else []
    return Sheet([column for column in header if column], rows, problems, warnings, bool(legacy))


def read_text(path: Path, name: str) -> str:
    """A text file in Unicode of any kind, or else in the Western code page."""
    return _decode(_read_bytes(path, name), name, "")[0]


def is_missing(value: object) -> bool:
    if isinstance(value, str):
        return value.strip().lower() in _MISSING
    return value is None or (isinstance(value, float) and math.isnan(value))


def to_number(text: str) -> float | None:
    """None unless the text is one plain, finite number."""
    text = text.strip().replace("−", "-")
    return float(text) if _NUMBER.fullmatch(text) and math.isfinite(float(text)) else None


def refuse(name: str, problems: list[str]) -> None:
    """Raise one error for all the problems, if there are any."""
    if len(problems) == 1:
        raise InputError(f"Cannot use {name}: {problems[0]}")
    if problems:
        listed = " ".join(f"({n}) {text}" for n, text in enumerate(problems[:_MOST_PROBLEMS], 1))
        more = f" And {len(problems) - _MOST_PROBLEMS} more." if len(problems) > _MOST_PROBLEMS else ""
        raise InputError(f"Cannot use {name}, which has {len(problems)} problems: {listed}{more}")


def _read_bytes(path: Path, name: str) -> bytes:
    check_file(path, name)
    return read_bounded(path, name)


def _decode(data: bytes, name: str, code_page: str) -> tuple[str, str]:
    """The text and, if it is not sound Unicode, the code page that it was read in."""
    encoding = next((encoding for mark, encoding in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and 0 in data[:2]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    try:
        text, legacy = data.decode(encoding), ""
    except UnicodeDecodeError:
        legacy = code_page or ("utf-8" if _is_mostly_utf8(data) else CODE_PAGES[0])
        text = data.removeprefix(codecs.BOM_UTF8).decode(legacy, "replace")
    text = text.rstrip("\0\x1a").replace("\ufeff", "")
    if "\0" in text:
        raise InputError(f"Cannot read {name}: it is neither text nor xlsx. Save it as CSV or xlsx.")
    return text, legacy


def _is_mostly_utf8(data: bytes) -> bool:
    text = data.decode("utf-8", "replace")
    return len(text) - len(text.encode("ascii", "ignore")) >= 4 * text.count("\ufffd")


def _split(text: str, delimiter: str, name: str, *, strict: bool = True) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(
        io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True, strict=strict
    )
    number = 0
    try:
        for number, cells in enumerate(reader, 1):
            if any(cell.strip() for cell in cells):
                yield number, cells
    except csv.Error as error:
        if strict:
            raise InputError(
                f"Cannot read {name}: row {number + 1} has a stray quotation mark. Remove or close it."
            ) from error


def _first_lines(text: str, delimiter: str) -> Lines:
    return list(islice(_split(text[: 1 << 20], delimiter, "", strict=False), _MOST_TITLE_ROWS))


def _header_of(lines: Lines, layout: Layout) -> list[str]:
    headings = (_as_header(cells, layout) for _, cells in lines[:_MOST_TITLE_ROWS])
    return next(filter(layout.is_header, headings), [])


def _as_header(cells: list[str], layout: Layout) -> list[str]:
    return [layout.column(_clean(cell)) for cell in cells]


def _rows_below(
    header: list[str], lines: Lines, layout: Layout, *, decimal_commas: bool
) -> tuple[dict[int, dict[str, str]], list[str]]:
    start = next(n for n, (_, cells) in enumerate(lines) if _as_header(cells, layout) == header)
    rows, problems = {}, []
    for number, raw in lines[start + 1 :]:
        cells = [_clean(cell) for cell in raw]
        is_comment = cells[0].startswith("#") and not any(cells[1:])
        if raw == lines[start][1] or is_comment or all(map(is_missing, cells)):
            continue
        if any(cells[len(header) :]):
            problems.append(
                f"row {number}, column {len(header) + 1}: there are more cells than headings. "
                "Name the column, or quote the cell that holds a separator."
            )
        else:
            cells += [""] * (len(header) - len(cells))
            rows[number] = {column: cell for column, cell in zip(header, cells, strict=False) if column}
    commas = [(row, column) for row in rows.values() for column in row if _WITH_COMMA.fullmatch(row[column])]
    if decimal_commas or not all(_PERHAPS_THOUSANDS.fullmatch(row[column]) for row, column in commas):
        for row, column in commas:
            row[column] = row[column].replace(",", ".")
    return rows, problems


def _clean(cell: str) -> str:
    """Without the padding and the wrappers that keep a spreadsheet from turning 007 into 7."""
    cell = cell.replace("\u200b", "").strip()
    wrapped = re.fullmatch(r"""=?"([^"]*)"|'([\d=+\-@].*)""", cell) if cell[:1] in "=\"'" else None
    return (wrapped[1] or wrapped[2] or "").strip() if wrapped else cell
