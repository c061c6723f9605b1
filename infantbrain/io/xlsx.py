"""The cells of an Excel workbook as text, with the standard library alone."""

import posixpath
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from datetime import date, timedelta
from functools import partial
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError, iterparse

from infantbrain.errors import InputError
from infantbrain.io.limits import LARGEST_WORKBOOK, MOST_CELLS, too_many_cells

Lines = list[tuple[int, list[str]]]  # the number and the cells of each row that is not empty
_Cells = dict[int, dict[int, str]]  # by row and column

_LAST_ROW = 1 << 20
_MOST_COLUMNS = 16384
_DAMAGE = zipfile.BadZipFile, zlib.error, ParseError, LookupError, ValueError, RuntimeError, EOFError, OSError
_DATE_FORMATS = {str(number) for number in (*range(14, 23), *range(27, 37), *range(45, 48), *range(50, 59))}


def read_workbook(path: Path, name: str, most_rows: int) -> Iterator[tuple[str, Lines]]:
    """Each visible sheet's title and rows. Reading stops after one row more than `most_rows`."""
    try:
        with zipfile.ZipFile(path) as book:
            if any(part.file_size > LARGEST_WORKBOOK for part in book.infolist()):
                raise InputError(f"Cannot read {name}: it is too large. Save the one sheet as CSV.")
            links = {
                link.attrib["Id"]: posixpath.join("/xl", link.attrib["Target"]).lstrip("/")
                for link in _elements(book, "xl/_rels/workbook.xml.rels", "Relationship")
            }
            parts = {posixpath.basename(part): part for part in links.values()}
            shared, styles = parts.get("sharedStrings.xml"), parts.get("styles.xml")
            strings = [_text(item) for item in _elements(book, shared, "si")] if shared else []
            formats = _formats(book, styles) if styles else []
            # Workbooks from older Macs count their days from 1904.
            systems = [item.get("date1904") for item in _elements(book, "xl/workbook.xml", "workbookPr")]
            epoch = date(1904, 1, 1) if {"1", "true"} & set(systems) else date(1899, 12, 30)
            value = partial(_value, strings=strings, formats=formats, epoch=epoch)
            for sheet in _elements(book, "xl/workbook.xml", "sheet"):
                if sheet.get("state", "visible") == "visible":
                    (link,) = (text for key, text in sheet.items() if key.endswith("}id"))
                    yield sheet.attrib["name"], _lines(_rows(book, links[link], value, most_rows), name)
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(
            f"Cannot read {name}: it is damaged or is not an xlsx workbook. Save it again as xlsx or CSV."
        ) from error


def _elements(book: zipfile.ZipFile, part: str, *tags: str) -> Iterator[Element]:
    """Streamed, and without namespaces, which differ between the strict and the usual format."""
    with book.open(part) as stream:
        for _, element in iterparse(stream):
            element.tag = element.tag.rpartition("}")[2]
            if element.tag in tags:
                yield element
                element.clear()


def _text(item: Element) -> str:
    text = "".join(part.text or "" for part in (*item.findall("t"), *item.findall("r/t")))
    return re.sub(r"_x([0-9A-Fa-f]{4})_", lambda escape: chr(int(escape[1], 16)), text)


def _formats(book: zipfile.ZipFile, part: str) -> list[str]:
    """The number format of each cell style."""
    codes = dict.fromkeys(_DATE_FORMATS, "ymd")
    formats = []
    for element in _elements(book, part, "numFmt", "cellXfs"):
        if element.tag == "numFmt":
            codes[element.attrib["numFmtId"]] = re.sub(
                r'"[^"]*"|\[.*?\]|\\.', "", element.attrib["formatCode"]
            )
        else:
            formats = [codes.get(style.get("numFmtId", "0"), "") for style in element]
    return formats


def _rows(book: zipfile.ZipFile, part: str, value: Callable[[Element], str], most: int) -> _Cells:
    rows: _Cells = {}
    number = 0
    for element in _elements(book, part, "row", "mergeCell"):
        if element.tag == "mergeCell":  # such as one subject beside all of its scans
            (top, column), (bottom, _) = map(_place, element.attrib["ref"].split(":"))
            if text := rows.get(top, {}).get(column):
                for row in range(top, min(bottom, number, _LAST_ROW) + 1):
                    rows.get(row, {})[column] = text
            continue
        number, column = int(element.get("r", number + 1)), -1
        for cell in element.findall("c"):
            column = _place(cell.attrib["r"])[1] if "r" in cell.attrib else column + 1
            if column < _MOST_COLUMNS and (text := value(cell)):
                rows.setdefault(number, {})[column] = text
        if len(rows) > most:
            break
    return rows


def _lines(rows: _Cells, name: str) -> Lines:
    if sum(max(cells) + 1 for cells in rows.values()) > MOST_CELLS:
        raise too_many_cells(name)
    return [(row, [cells.get(n, "") for n in range(max(cells) + 1)]) for row, cells in rows.items()]


def _place(reference: str) -> tuple[int, int]:
    """The row from 1 and the column from 0."""
    letters = reference.rstrip("0123456789")
    column = sum((ord(letter) - ord("A") + 1) * 26**n for n, letter in enumerate(reversed(letters)))
    return int(reference[len(letters) :]), column - 1


def _value(cell: Element, strings: list[str], formats: list[str], epoch: date) -> str:
    kind, value = cell.get("t", "n"), cell.findtext("v", "").strip()
    if (inline := cell.find("is")) is not None:
        return _text(inline)
    if not value:
        formula = cell.findtext("f")
        return f"={formula}" if formula and kind != "str" else ""  # one that was never calculated
    if kind == "s":
        return strings[int(value)]
    if kind == "b":
        return "TRUE" if value == "1" else "FALSE"
    if kind != "n":
        return value
    number, style = float(value), int(cell.get("s", 0))
    code = formats[style].lower() if style < len(formats) else ""
    if re.search("[ymd]", code) and 0 <= number < 2_900_000:
        return (epoch + timedelta(int(number))).isoformat()
    if re.fullmatch("0+", code) and number.is_integer():
        return f"{int(number):0{len(code)}d}"  # 7 shown as 007
    return f"{number:.15g}"
