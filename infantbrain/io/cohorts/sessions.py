"""One visit of one child, and its folder. Slicer imports this module: standard library only."""

import dataclasses
import hashlib
import re
import sys
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING

from infantbrain.domain.modalities import MODALITY_NAMES
from infantbrain.errors import InputError

if TYPE_CHECKING:
    from infantbrain.io.images.reading import ImageSource
    from infantbrain.io.labels.landmarks import LandmarkSource
    from infantbrain.io.labels.schemes import Scheme


_LONGEST_NAME = 80  # bytes
_ORDINARY = re.compile(r"\w([\w.+ -]*[\w+-])?")
# Windows' devices, a run's own folders, and whatever could be one of its files.
_RESERVED = re.compile(
    r"(con|prn|aux|nul|com\d|lpt\d) *(\..*)?|atlas|tables|work|.*\.(json|html|[ct]sv|nii|gz|h5|np[yz]|png)"
)


@dataclass(frozen=True, kw_only=True)
class _Extras:
    label_table: Path | None = None  # the lookup table of its labels
    prepared: "Scheme | None" = None  # for a library's scan, which is used as it is: its labels' coding
    # Its images as they were given, for when `images` has fewer or newer ones.
    scanned: "dict[str, ImageSource]" = field(default_factory=dict, repr=False)
    corrected: "ImageSource | None" = None  # structures or tissues that take the segmentation's place
    edited: tuple[str, ...] = ()  # which of "structures" and "mask" are the user's corrections
    stored: Path | None = None  # the anatomy that `segment` stored
    step: tuple[Path, ...] = ()  # the stored transform to the child's next visit, and its inverse
    notes: tuple[str, ...] = ()  # warnings about its stored results
    fault: str = ""  # why its earlier results must stay as they are


@dataclass(frozen=True)
class ScanFiles(_Extras):
    """One scan as the user gave it, outside any cohort."""

    name: str
    age: float | None
    images: "dict[str, ImageSource]"  # by modality, or by number if that is not known
    labels: "ImageSource | None" = None
    mask: "ImageSource | None" = None


@dataclass(frozen=True)
class Session(_Extras):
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


Files = Session | ScanFiles


def inputs_of(files: Files) -> dict[str, object]:
    """A scan's inputs, as result.json records them."""
    given = {
        "labels": files.labels,
        "mask": files.mask,
        "corrected": files.corrected,
        "derivatives": files.stored and files.stored.parent,
    }
    return {**files.images, **given, "age_months": files.age}


def bare(session: Session) -> Session:
    """Without what only tables use, so that a change to it redoes no task."""
    return dataclasses.replace(session, columns={}, landmarks=None)


def check_series(sessions: Sequence[Session]) -> None:
    """Refuse a child's sessions if two have one age."""
    for earlier, later in pairwise(sessions):
        if later.age - earlier.age < 1e-3:
            raise InputError(
                f"{earlier.name} and {later.name} have the same age, {later.age:g} months: "
                "keep one of them, or correct an age."
            )


def check_shared(fixed: Session, moving: Session) -> None:
    if not fixed.images.keys() & moving.images.keys():
        has = [MODALITY_NAMES[next(iter(each.images))] for each in (moving, fixed)]
        raise InputError(
            f"{moving.name} has only {has[0]} and {fixed.name} only {has[1]}, so they share no modality: "
            "give both scans the same one."
        )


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
