"""Whether an NRRD or MetaImage file holds as much as its header announces.

ITK allocates what is announced before it looks, and fills in packed MetaImage voxels that end early.
"""

import math
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from infantbrain.errors import InputError
from infantbrain.io.images.header import damaged, unknown_format
from infantbrain.io.images.raw_voxels import unpacked_length
from infantbrain.io.integrity import check_file
from infantbrain.io.limits import MOST_ROWS, MOST_VOXELS, check_voxels

_LONGEST_HEADER = 16 << 20
_MOST_AXES = 7
# The bytes of a value, by a pattern in the name of its type. The first that fits counts.
_WIDTHS = (("double|64|long.?long", 8), ("short|16", 2), ("char|8", 1), ("int|long|float", 4))


@dataclass(frozen=True)
class _Text:
    path: Path
    fields: dict[str, str]  # by keys in lower case and without spaces
    end: int  # where the voxels, or the list of their files, begin


def check_nrrd(path: Path, name: str) -> None:
    text = _nrrd(path, name)
    with _understood(name):
        size = _counts(text.fields["sizes"], text.fields["dimension"])
        encoding = text.fields["encoding"].lower()
        skipped = max(int(text.fields.get("byteskip", 0)), 0)
        needed = _needed(size, text.fields["type"], encoding in ("ascii", "txt", "text"), name)
        needed *= 2 if encoding == "hex" else 1
        files = _files(text, text.fields.get("datafile"), name)
        packed = encoding in ("gz", "gzip")
        lines = int(text.fields.get("lineskip", 0))
        files = [(file, _after_lines(file, start, lines)) for file, start in files]
    _check_length(files, needed + skipped * len(files), packed, size, name)


def component_kind(path: Path, name: str) -> str:
    """Of the axis of an NRRD file that is not in space, such as `list` or `vector`."""
    kinds = _nrrd(path, name).fields.get("kinds", "").lower().split()
    return next((kind for kind in kinds if kind not in ("domain", "space")), "")


def check_metaimage(path: Path, name: str) -> None:
    text = _read(path, b"=", last=rb"\s*ElementDataFile")
    if "ndims" not in text.fields:
        raise unknown_format(name)
    with _understood(name):
        size = _counts(text.fields["dimsize"], text.fields["ndims"])
        size += [n for n in _counts(text.fields.get("elementnumberofchannels", "1"), "1") if n > 1]
        is_text = not _is_true(text.fields.get("binarydata", "True"))
        needed = _needed(size, text.fields["elementtype"], is_text, name)
        source = text.fields["elementdatafile"]
        skipped = max(int(text.fields.get("headersize", 0)), 0)
        files = _files(text, None if source.lower() == "local" else source, name)
        packed = _is_true(text.fields.get("compresseddata", "False")) and not is_text
        stated = int(text.fields.get("compresseddatasize", 0))
    files = [(file, skipped or start) for file, start in files]
    if packed and not 0 <= stated <= sum(file.stat().st_size - start for file, start in files):
        raise damaged(name, f"its header announces {stated:,} packed bytes, more than it holds")
    _check_length(files, needed, packed, size, name)


def _nrrd(path: Path, name: str) -> _Text:
    with path.open("rb") as file:
        if file.read(4) != b"NRRD":
            raise unknown_format(name)
    return _read(path, b": ", last=rb"\r?\n|data ?file: *LIST")


def _read(path: Path, separator: bytes, last: bytes) -> _Text:
    """Read a text header as far as the first line that matches `last`."""
    fields = {}
    with path.open("rb") as file:
        while line := file.readline(_LONGEST_HEADER - file.tell()):
            key, found, value = line.partition(separator)
            if found:
                fields[key.decode("latin-1").replace(" ", "").lower()] = os.fsdecode(value.strip())
            if re.match(last, line):
                break
        return _Text(path, fields, file.tell())


def _counts(listed: str, axes: str) -> list[int]:
    counts = [int(count) for count in listed.split()[: int(axes)]]
    if not 1 <= len(counts) == int(axes) <= _MOST_AXES or min(counts) < 1:
        raise ValueError(listed)
    return counts


def _needed(size: list[int], kind: str, is_text: bool, name: str) -> int:
    """The fewest bytes that could hold the values."""
    if math.prod(sorted(size)[-3:]) > MOST_VOXELS:
        check_voxels(size, name)
    width = next((width for pattern, width in _WIDTHS if re.search(pattern, kind.lower())), 1)
    return 2 * math.prod(size) - 1 if is_text else width * math.prod(size)


def _files(text: _Text, source: str | None, name: str) -> list[tuple[Path, int]]:
    """The files that hold the voxels, and where in each they begin."""
    if source is None:
        return [(text.path, text.end)]
    names = [source]
    if re.fullmatch(r"LIST(\s+[1-4]D?)?", source):
        with text.path.open("rb") as file:
            file.seek(text.end)
            names = [os.fsdecode(line.strip()) for line in file.read(_LONGEST_HEADER).rstrip().splitlines()]
    elif numbered := re.fullmatch(r"([^%]*%\d{0,2}[di][^%]*?)((?:\s+-?\d+){0,4})", source):
        given = [int(number) for number in numbered[2].split()]
        if len(given) < 2:  # MetaImage may give only the first number, or none
            first, slices = given[0] if given else 1, int(text.fields["dimsize"].split()[-1])
            given = [first, first + slices - 1, 1]
        first, last, step = given[:3]  # ITK would work out a missing step as zero, and divide by it
        numbers = range(first, last + (1 if step > 0 else -1), step)[: MOST_ROWS + 1]
        names = [numbered[1] % number for number in numbers]
    if not 1 <= len(names) <= MOST_ROWS or not all(names):  # ITK crashes on a blank name
        raise ValueError(source)
    for each in names:
        check_file(text.path.parent / each, f"{each}, which holds the voxels of {name}")
    return [(text.path.parent / each, 0) for each in names]


def _after_lines(path: Path, start: int, lines: int) -> int:
    with path.open("rb") as file:
        file.seek(start)
        for _ in range(lines):
            if not file.readline(_LONGEST_HEADER):
                break
        return file.tell()


def _check_length(
    files: list[tuple[Path, int]], needed: int, packed: bool, size: list[int], name: str
) -> None:
    each = needed // len(files)
    for file, start in files:
        held = unpacked_length(file, start, each) if packed else max(file.stat().st_size - start, 0)
        if held < each:
            raise damaged(
                name,
                f"its header announces {' × '.join(map(str, size))} values, which need {each:,} bytes "
                f"of {file.name}, and there are {held:,}",
            )


def _is_true(word: str) -> bool:
    return word[:1] in ("T", "t", "1")


@contextmanager
def _understood(name: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (LookupError, ValueError) as error:
        raise damaged(name, "its header is incomplete or impossible") from error
