"""The cells of an Excel workbook as text.

We use openpyxl's row parser directly. Its read-only sheets do not know their merged cells, and its
ordinary sheets create every cell of a merged range, however large a damaged file says that is.
"""

import io
import re
import warnings
import zipfile
from datetime import datetime
from pathlib import Path
from typing import Any

from openpyxl import load_workbook
from openpyxl.cell.read_only import ReadOnlyCell
from openpyxl.styles.numbers import is_date_format
from openpyxl.utils.datetime import from_excel
from openpyxl.worksheet._reader import FORMULA_TAG, WorkSheetParser

from infantbrain.errors import InputError
from infantbrain.io.limits import LARGEST_WORKBOOK, MOST_CELLS, too_many_cells

_EAST_ASIAN_DATES = {*range(27, 37), *range(50, 59)}  # built-in formats that openpyxl does not know


class _Parser(WorkSheetParser):
    def parse_cell(self, element: Any) -> dict[str, Any]:
        """A formula that was never calculated is shown as typed, so that it does not pass for a blank."""
        cell, formula = super().parse_cell(element), element.findtext(FORMULA_TAG)
        uncalculated = formula and cell["value"] is None and element.get("t") != "str"
        return cell | {"value": f"={formula}"} if uncalculated else cell


def read_workbook(path: Path, name: str, most_rows: int) -> dict[str, list[tuple[int, list[str]]]]:
    """The numbered rows of each visible sheet, by title. Reading stops one row after `most_rows`."""
    try:
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            book = load_workbook(_in_usual_format(file, name), read_only=True, keep_links=False)
            visible = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
            return {sheet.title: _lines(sheet, name, most_rows) for sheet in visible}
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl raises errors of many types
        raise InputError(
            f"Cannot read {name}: it is damaged or is not an xlsx workbook. Save it again as xlsx or CSV."
        ) from error


def _in_usual_format(file: io.BufferedIOBase, name: str) -> io.BufferedIOBase:
    """Excel's "Strict Open XML" format has other namespaces, in which openpyxl would find no sheet."""
    with zipfile.ZipFile(file) as book:
        if any(part.file_size > LARGEST_WORKBOOK for part in book.infolist()):
            raise InputError(f"Cannot read {name}: it is too large. Save the one sheet as CSV.")
        if b"purl.oclc.org" not in book.read("xl/workbook.xml"):
            return file
        strict, usual = rb"purl\.oclc\.org/ooxml/(\w+)/", rb"schemas.openxmlformats.org/\1/2006/"
        with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as copy:
            for part in book.namelist():
                copy.writestr(part, re.sub(strict, usual, book.read(part)))
        return content


def _lines(sheet: Any, name: str, most_rows: int) -> list[tuple[int, list[str]]]:
    rows: dict[int, dict[int, str]] = {}
    with sheet._get_source() as source:
        parser = _Parser(source, sheet._shared_strings, data_only=True)
        for number, cells in parser.parse():
            texts = {cell["column"]: _text(ReadOnlyCell(sheet, **cell)) for cell in cells}
            if filled := {column: text for column, text in texts.items() if text}:
                rows[number] = filled
            if len(rows) > most_rows:
                break
    for merged in parser.merged_cells.mergeCell if parser.merged_cells else ():
        if text := rows.get(merged.min_row, {}).get(merged.min_col):  # such as a subject beside its scans
            for number in range(merged.min_row, min(merged.max_row, parser.row_counter) + 1):
                rows.get(number, {})[merged.min_col] = text
    if sum(map(max, rows.values())) > MOST_CELLS:
        raise too_many_cells(name)
    return [(number, [row.get(n + 1, "") for n in range(max(row))]) for number, row in rows.items()]


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float):
        is_date = cell.style_array.numFmtId in _EAST_ASIAN_DATES or is_date_format(cell.number_format)
        if is_date and 0 <= value < 2_900_000:
            value = from_excel(value, cell.parent.parent.epoch)
        elif re.fullmatch("0+", cell.number_format) and value == int(value):
            return f"{int(value):0{len(cell.number_format)}d}"  # 7 shown as 007
        else:
            return f"{value:.15g}"
    text = str(value.date() if isinstance(value, datetime) else value or "")
    return re.sub("_x(00[01][0-9A-F]|005F)_", lambda escape: chr(int(escape[1], 16)), text)
