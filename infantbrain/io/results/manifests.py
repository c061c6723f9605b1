"""The manifests of stored data. Slicer imports this module: standard library only."""

import json
import math
import os
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from infantbrain._version import VERSION
from infantbrain.domain.modalities import modalities_in
from infantbrain.errors import InputError
from infantbrain.io.integrity import lies_within
from infantbrain.io.limits import read_json

LIBRARY_NAME, LIBRARY_FORMAT = "library.json", 1
MODEL_NAME, MODEL_FORMAT = "model.json", 1

_MODALITIES = (["t1w"], ["t2w"], ["t1w", "t2w"])
_MOST_MODEL_VOXELS = 100_000_000


@dataclass(frozen=True, kw_only=True)
class LibraryScan:
    subject: str
    session: str
    age_months: float
    automatic: bool  # whether we made its labels
    files: dict[str, str]  # t1w and/or t2w, tissues, to_mean, from_mean, and perhaps structures

    @property
    def name(self) -> str:
        return f"{self.subject}/{self.session}"

    @property
    def modalities(self) -> tuple[str, ...]:
        return modalities_in(self.files)


@dataclass(frozen=True, kw_only=True)
class LibraryManifest:
    format: int = LIBRARY_FORMAT
    version: str = VERSION
    template: str  # a scan's name
    template_files: dict[str, str]  # as the user gave it, on its own grid: t1w and/or t2w, mask, labels
    scans: list[LibraryScan]
    subjects: dict[str, dict[str, str]]  # each one's files: mean_to_template, template_to_mean
    structures: list[dict[str, Any]]  # index, name and tissue, if the labels are finer than three tissues

    def to_json(self) -> str:
        return json.dumps(asdict(self), indent=1, allow_nan=False) + "\n"

    @property
    def files(self) -> list[str]:
        groups = self.template_files, *(scan.files for scan in self.scans), *self.subjects.values()
        return [name for group in groups for name in group.values()]


@dataclass(frozen=True, kw_only=True)
class ModelAge:
    age_months: float
    modalities: list[str]
    scans: list[str]  # the names of those that it learned from
    file: str


@dataclass(frozen=True, kw_only=True)
class ModelManifest:
    format: int = MODEL_FORMAT
    version: str = VERSION
    template: str
    template_age_months: float
    subjects: int  # in its library
    template_files: dict[str, str]  # as in a library
    size: list[int]  # of the forests' grid, which is isotropic and along L, P and S
    spacing: float
    origin: list[float]
    forests: list[ModelAge]

    @classmethod
    def of(cls, content: dict[str, Any]) -> "ModelManifest":
        return cls(**{**content, "forests": [ModelAge(**each) for each in content["forests"]]})

    def to_json(self) -> str:
        return json.dumps(asdict(self), indent=1, allow_nan=False) + "\n"

    @property
    def files(self) -> list[str]:
        return [*self.template_files.values(), *(each.file for each in self.forests)]


def read_model_manifest(folder: Path) -> ModelManifest:
    content = read_manifest(folder, MODEL_NAME, "model", MODEL_FORMAT)
    try:
        manifest = ModelManifest.of(content)
        ages = manifest.template_age_months, *(each.age_months for each in manifest.forests)
        sound = (
            len(ages) > 1
            and manifest.subjects > 0
            and all(-10 < age < 2000 for age in ages)
            and all(each.modalities in _MODALITIES for each in manifest.forests)
            and manifest.template_files.keys() >= {"mask", "labels"}
            and bool(manifest.template_files.keys() & {"t1w", "t2w"})
            and len(manifest.size) == len(manifest.origin) == 3
            and all(isinstance(n, int) and 0 < n <= 1024 for n in manifest.size)
            and math.prod(manifest.size) < _MOST_MODEL_VOXELS
            and 0 < manifest.spacing < 100
            and all(map(math.isfinite, manifest.origin))
        )
    except (KeyError, TypeError, AttributeError):
        sound = False
    if not sound:
        raise damaged(folder, "model", f"{MODEL_NAME} is incomplete")
    check_files(folder, "model", manifest.files)
    return manifest


def read_library_manifest(folder: Path) -> LibraryManifest:
    content = read_manifest(folder, LIBRARY_NAME, "library", LIBRARY_FORMAT)
    try:
        manifest = LibraryManifest(**{**content, "scans": [LibraryScan(**scan) for scan in content["scans"]]})
        sound = manifest.template in [scan.name for scan in manifest.scans] and all(
            scan.modalities
            and -10 < scan.age_months < 2000
            and scan.files.keys() >= {"tissues", "to_mean", "from_mean"}
            and manifest.subjects[scan.subject].keys() >= {"mean_to_template", "template_to_mean"}
            for scan in manifest.scans
        )
        sound &= all(
            row["index"] > 0 and row["tissue"] in range(4) and "name" in row for row in manifest.structures
        )
        sound &= manifest.template_files.keys() >= {"mask", "labels"}
        files = manifest.files
    except (KeyError, TypeError, AttributeError):
        sound = False
    if not sound:
        raise damaged(folder, "library", f"{LIBRARY_NAME} is incomplete")
    check_files(folder, "library", files)
    return manifest


def read_manifest(folder: Path, name: str, kind: str, known_format: int) -> dict[str, Any]:
    try:
        content = read_json(folder / name)
        newer = content["format"] > known_format
    except OSError as error:
        raise InputError(
            f"{folder} is not a {kind}: cannot read its {name} ({error.strerror}). Choose a {kind}'s folder."
        ) from error
    except (ValueError, KeyError, TypeError) as error:
        raise damaged(folder, kind, f"{name} cannot be understood") from error
    if newer:
        raise InputError(
            f"The {kind} {folder} has format {content['format']}, newer than {known_format}: "
            "update InfantBrain."
        )
    return content


def check_files(folder: Path, kind: str, names: list[str]) -> None:
    """Check that each file is there, and lies within the folder."""
    for name in names:
        if not lies_within(folder, name):
            raise damaged(folder, kind, f"it names {name!r}, which lies outside its folder")
        if not os.path.isfile(folder / name):  # noqa: PTH113 (Path raises on long text)
            raise damaged(folder, kind, f"{name} is missing")


def damaged(folder: Path, kind: str, cause: str) -> InputError:
    return InputError(f"The {kind} {folder} is damaged: {cause}. Copy it again, or make it again.")
