"""The scans of a BIDS folder. Slicer imports this module: standard library only."""

import os
import re
from collections.abc import Callable
from pathlib import Path

from infantbrain.errors import InputError
from infantbrain.io._bids_tables import Tables
from infantbrain.io.lock import HOME_NAME
from infantbrain.io.modalities import MODALITY_NAMES
from infantbrain.io.results import RECORD_NAME
from infantbrain.io.sessions import Session, name_for_age
from infantbrain.io.spreadsheets import refuse

_NATIVE_SPACES = (None, "T1w", "T2w", "orig", "anat", "native", "individual", "scanner")


def read_bids(root: Path) -> tuple[list[Session], list[str], list[Path]]:
    """The sessions, the warnings, and the tables and sidecars that were read."""
    tables = Tables(root)
    sessions: list[Session] = []
    warnings: list[str] = []
    problems: list[str] = []
    derived = [root, root / "derivatives", *sorted(root.glob("derivatives/*/"))]
    derived[1:] = [folder for folder in derived[1:] if not _is_our_output(folder)]
    for subject in _folders(root, "sub-*"):
        visits = {
            folder: images
            for folder in [subject, *_folders(subject, "ses-*")]
            if (images := _images(folder / "anat", warnings))
        }
        if not visits:
            warnings.append(f"{subject.name} has no T1w or T2w image in an anat folder, and is left out.")
        for folder, images in visits.items():
            label = "" if folder == subject else folder.name
            try:
                age, columns = tables.describe(subject.name, label, list(images.values()), len(visits))
            except InputError as error:
                problems.append(str(error))
                continue
            places = [base / folder.relative_to(root) / "anat" for base in derived]
            image = next(iter(images.values()))
            labels = _derivative(places, image, "dseg", _is_label_map, warnings)
            mask = _derivative(places, image, "mask", _is_brain_mask, warnings)
            sessions.append(
                Session(
                    subject.name, label or name_for_age(age), age, {**images}, labels, mask, None, columns
                )
            )
    if not sessions and not problems:
        problems.append("there is no sub-*/[ses-*/]anat/*_T1w or *_T2w image. Give a BIDS folder or a table.")
    refuse(f"the folder {root}", list(dict.fromkeys(problems)))
    return sessions, [*warnings, *tables.warnings()], tables.files


def lookup_table_of(labels: Path, root: Path) -> Path | None:
    """The nearest dseg.tsv that applies to a label map with a BIDS name, no higher up than `root`."""
    if _suffix(labels) != "dseg":
        return None
    own = _entities(labels).items()
    for folder in (labels.parent, *(folder for folder in labels.parents[1:] if folder.is_relative_to(root))):
        tables = [path for path in sorted(folder.glob("*dseg.tsv")) if _entities(path).items() <= own]
        if tables := [path for path in tables if path.is_file() and not path.name.startswith(".")]:
            return max(tables, key=lambda path: len(_entities(path)))
        if (folder / "dataset_description.json").exists():
            break  # a derivative inherits nothing from the raw data around it
    return None


def _is_our_output(folder: Path) -> bool:
    """Results in derivatives/ must not become inputs when their run is resumed or repeated."""
    return any(os.path.lexists(folder / name) for name in (HOME_NAME, RECORD_NAME))


def _folders(parent: Path, pattern: str) -> list[Path]:
    return sorted(path for path in parent.glob(pattern) if path.is_dir())


def _entities(path: Path) -> dict[str, str]:
    return dict(re.findall(r"([a-zA-Z]+)-([^_.]+)", path.name))


def _suffix(path: Path) -> str:
    return re.sub(r"\.nii(\.gz)?$", "", path.name).rpartition("_")[2]


def _named(folder: Path, suffix: str) -> list[Path]:
    """The plainest names first, and then by run."""

    def rank(path: Path) -> tuple[int, int, str]:
        entities = _entities(path)
        run = entities.pop("run", "")
        return len(entities), int(run) if run.isdecimal() else 0, path.name

    # Listed rather than matched, so that a link to a file that was never downloaded counts too.
    paths = folder.iterdir() if folder.is_dir() else ()
    return sorted(
        (path for path in paths if path.name.startswith("sub-") and _suffix(path) == suffix), key=rank
    )


def _first(paths: list[Path], kind: str, warnings: list[str]) -> Path | None:
    if len(paths) > 1:
        warnings.append(
            f"Of {len(paths)} {kind} files for one session, {paths[0]} is used. A table lets you choose."
        )
    return paths[0] if paths else None


def _images(folder: Path, warnings: list[str]) -> dict[str, Path]:
    images: dict[str, Path] = {}
    for channel, suffix in MODALITY_NAMES.items():
        paths = [path for path in _named(folder, suffix) if _entities(path).get("part", "mag") == "mag"]
        paths = [path for path in paths if all(_same_space(path, other) for other in images.values())]
        if path := _first(paths, suffix, warnings):
            images[channel] = path
    return images


def _same_space(one: Path, other: Path) -> bool:
    spaces = {_entities(path).get("space") for path in (one, other)}
    return len(spaces) == 1 or spaces <= set(_NATIVE_SPACES)


def _is_label_map(entities: dict[str, str]) -> bool:
    return "label" not in entities and "hemi" not in entities


def _is_brain_mask(entities: dict[str, str]) -> bool:
    return entities.get("label", entities.get("desc", "brain")).lower() == "brain"


def _derivative(
    places: list[Path], image: Path, suffix: str, suits: Callable[[dict[str, str]], bool], warnings: list[str]
) -> Path | None:
    """One in the image's space, and not made from another run."""
    run = _entities(image).get("run")
    paths = [
        path
        for place in places
        for path in _named(place, suffix)
        if suits(entities := _entities(path))
        and _same_space(path, image)
        and (run is None or entities.get("run", run).lstrip("0") == run.lstrip("0"))
    ]
    paths.sort(key=lambda path: "aparc" in path.name or "atlas" in _entities(path))  # tissues before regions
    return _first(paths, suffix, warnings)
