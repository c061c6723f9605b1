"""A template that scans are registered to: a file, or one of TemplateFlow's."""

import os
import re
from bisect import bisect_right
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from infantbrain.domain.modalities import MODALITY_NAMES
from infantbrain.errors import InputError
from infantbrain.io.cohorts.bids_names import entities_of, stem_of, suffix_of
from infantbrain.io.downloads import download_image, is_whole_image
from infantbrain.io.faults import writing
from infantbrain.io.images.reading import check_image
from infantbrain.io.public_libraries import server, templateflow_home, templates_folder
from infantbrain.progress import Progress

_NAME = re.compile(r"(?P<name>[A-Za-z][A-Za-z0-9]+)(?:(?::cohort-|\+)(?P<cohort>\d+))?")
# The months at which each cohort after the first begins.
_COHORTS = {"MNIInfant": (2, 5, 8, 11, 14, 17, 21, 27, 33, 44), "UNCInfant": (6, 18)}
_REMEDY = "give the template as a file, or set TEMPLATEFLOW_HOME to a folder that has it"


@dataclass(frozen=True)
class Space:
    label: str  # in the names of files
    images: dict[str, Path]  # by modality, or under "0" if that is not known


def space_for(source: str | os.PathLike[str], months: float, progress: Progress) -> Space:
    """An infant template's cohort follows from the age, unless the name has it, as `MNIInfant+2` does."""
    text = os.fspath(source)
    if os.path.isfile(text) or not (match := _NAME.fullmatch(text)):  # noqa: PTH113 (Path raises on long text)
        check_image(path := Path(text).absolute(), "template")
        entities, suffix = entities_of(path.name), suffix_of(path.name).lower()
        name = entities.get("tpl") or re.sub(r"(?i)_t[12]w$", "", stem_of(path.name))
        label = (
            re.sub(r"[^A-Za-z0-9]", "", name)[:40] or "template"
        ) + f"+{entities.get('cohort')}" * entities.get("cohort", "").isdecimal()
        label = f"template{label}" if label.lower() in (*MODALITY_NAMES, "next") else label
        return Space(label, {suffix if suffix in MODALITY_NAMES else "0": path})
    name = next((known for known in _COHORTS if known.lower() == match["name"].lower()), match["name"])
    cohort = match["cohort"] or (str(1 + bisect_right(_COHORTS[name], months)) if name in _COHORTS else "")
    start = f"tpl-{name}/cohort-{cohort}/tpl-{name}_cohort-{cohort}" if cohort else f"tpl-{name}/tpl-{name}"
    # The neonate of UNCInfant is a T2w, whatever its name.
    endings = {
        "MNIInfant": {"t1w": "res-1_T1w", "t2w": "res-1_T2w"},
        "UNCInfant": {"0": "desc-brain_T1w"},
    }.get(name, {"t1w": "res-01_T1w"})
    images = {key: _on_disk(f"{start}_{ending}.nii.gz", name, progress) for key, ending in endings.items()}
    return Space(name + f"+{cohort}" * bool(cohort), images)


def _on_disk(file: str, name: str, progress: Progress) -> Path:
    """TemplateFlow's own folder is only read. What it has not fetched is an empty file there."""
    own = templates_folder() / file
    places = (templateflow_home() / file, templateflow_home() / file.replace("res-01", "res-1"), own)
    if (found := next(filter(_is_whole, places), None)) is not None:
        return found
    try:
        with writing(own.parent):
            download_image(f"{server()}/{file}", own, remedy=_REMEDY, progress=progress)
    except InputError as error:
        raise InputError(f"The space {name} is no file, and is not on disk. {error}") from error
    return own


def _is_whole(path: Path) -> bool:
    return path.is_file() and _read_once(path, path.stat().st_mtime_ns)


@cache
def _read_once(path: Path, _modified: int) -> bool:
    return is_whole_image(path)
