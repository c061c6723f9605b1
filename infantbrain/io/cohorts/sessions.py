"""One visit of one child, and its folder. Slicer imports this module: standard library only."""

import dataclasses
import hashlib
import re
import sys
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from infantbrain.io.images.reading import ImageSource
    from infantbrain.io.labels.landmarks import LandmarkSource


_LONGEST_NAME = 80  # bytes
_ORDINARY = re.compile(r"\w([\w.+ -]*[\w+-])?")
# Windows' devices, a run's own folders, and whatever could be one of its files.
_RESERVED = re.compile(
    r"(con|prn|aux|nul|com\d|lpt\d) *(\..*)?|atlas|tables|work|.*\.(json|html|[ct]sv|nii|gz|h5|np[yz]|png)"
)


@dataclass(frozen=True)
class Session:
    subject: str
    session: str
    age: float  # months
    images: "dict[str, ImageSource]"  # t1w and/or t2w, in that order
    labels: "ImageSource | None" = None
    mask: "ImageSource | None" = None
    landmarks: "LandmarkSource | None" = None
    columns: dict[str, str] = field(default_factory=dict)  # every other column; "" where it is missing
    # Whether the subject's and the session's names differ from another's by letter case alone.
    lookalike: tuple[bool, bool] = field(default=(False, False), repr=False)
    label_table: Path | None = None  # the lookup table of its labels
    # Its images as they were given, for when `images` has fewer or newer ones.
    scanned: "dict[str, ImageSource]" = field(default_factory=dict, repr=False)

    @property
    def name(self) -> str:
        return f"{self.subject}/{self.session}" if self.session else self.subject

    @property
    def folder(self) -> Path:
        """Where its results go, relative to the run's folder. The parent is the subject's folder."""
        return Path(*map(_file_name, (self.subject, self.session), self.lookalike))

    @property
    def sources(self) -> "Mapping[str, ImageSource | LandmarkSource]":
        """Every input that it has, by column."""
        others = {"labels": self.labels, "mask": self.mask, "landmarks": self.landmarks}
        return {**self.images, **{column: source for column, source in others.items() if source is not None}}


def name_for_age(months: float) -> str:
    """What a session without a name is called."""
    return f"{round(months, 2):g}mo" if months >= 0 else f"{round(40 + months * 365.25 / 84, 1):g}pma"


def kept_apart(sessions: Sequence[Session]) -> list[Session]:
    """The same sessions, with folders that differ even on a file system that ignores letter case."""
    subjects = Counter(map(_folded, {session.subject for session in sessions}))
    visits = Counter((session.subject, _folded(session.session)) for session in sessions)
    return [
        dataclasses.replace(
            item,
            lookalike=(subjects[_folded(item.subject)] > 1, visits[item.subject, _folded(item.session)] > 1),
        )
        for item in sessions
    ]


def _folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name).upper().casefold()


def _file_name(name: str, lookalike: bool) -> str:
    """Any name but an ordinary one gets a digest after `~`, which no ordinary name holds."""
    encoded = name.encode(errors="backslashreplace")
    ordinary = _ORDINARY.fullmatch(name) and len(encoded) <= _LONGEST_NAME
    if not name.isascii() and sys.getfilesystemencoding() != "utf-8":  # ITK takes UTF-8 alone
        ordinary, name = False, unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    if ordinary and not lookalike and not _RESERVED.fullmatch(_folded(name)):
        return name
    readable = re.sub(r"[^\w-]+", "_", name).strip("_-")[:40]
    return f"{readable or '_'}~{hashlib.sha256(encoded).hexdigest()[:10]}"
