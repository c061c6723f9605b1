"""The scans of a BIDS folder. Slicer imports this module: standard library only."""

import os
from pathlib import Path

from infantbrain.errors import InputError
from infantbrain.io.cohorts.bids_files import BY_TABLE, contents_of, derivative_of, images_in, listing
from infantbrain.io.cohorts.bids_tables import Tables
from infantbrain.io.cohorts.notes import Notes, listed
from infantbrain.io.cohorts.sessions import Session, name_for_age
from infantbrain.io.lock import HOME_NAME
from infantbrain.io.results.record import RECORD_NAME
from infantbrain.io.spreadsheets import refuse

_FETCH = "If it is a DataLad subdataset, fetch it with `datalad get`"


def read_bids(top: Path) -> tuple[list[Session], list[str], list[Path]]:
    """The sessions, the warnings, and the tables and sidecars that were read."""
    root = top / "rawdata" if not _folders(top, "sub-") and listing(top / "rawdata") else top
    source = _source_of(root)
    tables, notes = Tables(root, Tables(source) if source else None), Notes()
    derived = [root, *_derivatives(root.parent if root.name == "rawdata" else root, root, notes)]
    sessions: list[Session] = []
    problems: list[str] = []
    for subject in _folders(root, "sub-"):
        visits = _visits(subject, notes)
        for folder, images in visits.items():
            label, about = "" if folder == subject else folder.name, folder.relative_to(root).as_posix()
            try:
                age, columns = tables.describe(subject.name, label, list(images.values()), len(visits))
            except InputError as error:
                problems.append(str(error))
                continue
            places = [base / about / "anat" for base in derived]
            # Some pipelines make one result of all a subject's sessions.
            shared = [base / subject.name / "anat" for base in derived[1:]] if label else []
            places, shared = (
                (places + shared, []) if len(_folders(subject, "ses-")) == 1 else (places, shared)
            )
            labels, mask = (
                derivative_of(images, kind, places, shared, about, notes) for kind in ("labels", "mask")
            )
            sessions.append(
                Session(
                    subject.name, label or name_for_age(age), age, {**images}, labels, mask, None, columns
                )
            )
    if not sessions and not problems:
        inner = [path.parent for pattern in ("*/sub-*/", "*/*/sub-*/") for path in sorted(top.glob(pattern))]
        names = list(dict.fromkeys(path.relative_to(top).as_posix() for path in inner))
        remedy = f"Give one of its folders {listed(names)}." if names else "Give a BIDS folder or a table."
        problems.append(
            " ".join(["there is no sub-*/[ses-*/]anat/*_T1w or *_T2w image.", *notes.warnings(), remedy])
        )
    refuse(f"the folder {top}", list(dict.fromkeys(problems)))
    return sessions, [*notes.warnings(), *tables.warnings()], tables.files


def age_at(image: Path) -> tuple[float, list[str]] | None:
    """One image's age in months, and the doubts about it. None if the image is in no BIDS folder."""
    folder = image.absolute().parent.parent
    subject = folder.parent if folder.name.startswith("ses-") else folder
    if image.parent.name != "anat" or not subject.name.startswith("sub-"):
        return None
    source = _source_of(subject.parent)
    tables = Tables(subject.parent, Tables(source) if source else None)
    label, visits = "" if folder == subject else folder.name, max(len(_visits(subject, Notes())), 1)
    return tables.describe(subject.name, label, [image], visits)[0], tables.warnings()


def _visits(subject: Path, notes: Notes) -> dict[Path, dict[str, Path]]:
    """The images in the subject's own folder and in each session's, where there are any."""
    folders, visits = [subject, *_folders(subject, "ses-")], {}
    for folder in folders:
        about = folder.relative_to(subject.parent).as_posix()
        if images := images_in(folder / "anat", about, notes):
            visits[folder] = images
        elif held := contents_of(folder / "anat") or contents_of(folder):
            notes.add(
                f"A folder with {held} but no anat/sub-*_T1w or _T2w NIfTI image is left out. {BY_TABLE}",
                about,
            )
        elif not listing(folder):
            notes.add(f"An empty or unreadable folder is left out. {_FETCH}", about)
        elif folder != subject or len(folders) == 1:
            notes.add("A folder that has no T1w or T2w image in an anat folder is left out", about)
    return visits


def _derivatives(parent: Path, root: Path, notes: Notes) -> list[Path]:
    homes = list(dict.fromkeys(base / "derivatives" for base in (root, parent)))
    folders = [folder for home in homes if listing(home) for folder in (home, *_folders(home, ""))]
    for folder in folders:
        if folder not in homes and not listing(folder):
            notes.add(
                f"An empty or unreadable folder of derivatives gives no labels or masks. {_FETCH}",
                folder.name,
            )
    return [folder for folder in folders if not _is_our_output(folder)]


def _source_of(root: Path) -> Path | None:
    """The raw dataset of a derivative one, which pipelines such as NiBabies give no tables of its own."""
    around = [folder.parent for folder in (root, *root.parents[:2]) if folder.name == "derivatives"]
    places = [place for folder in around for place in (folder, folder / "rawdata")]
    places += [root / "sourcedata/raw", root / "sourcedata/rawdata"]
    return next(
        (place for place in places if _folders(place, "sub-") or os.path.lexists(place / "participants.tsv")),
        None,
    )


def _is_our_output(folder: Path) -> bool:
    """Results in derivatives/ must not become inputs when their run is resumed or repeated."""
    return any(os.path.lexists(folder / name) for name in (HOME_NAME, RECORD_NAME))


def _folders(parent: Path, prefix: str) -> list[Path]:
    """With the links that lead nowhere, unless their names are those of files."""
    paths = (path for path in listing(parent) if path.name.startswith(prefix))
    return [path for path in paths if os.path.isdir(path) or not ("." in path.name or os.path.exists(path))]  # noqa: PTH110, PTH112 (Path raises without permission)
