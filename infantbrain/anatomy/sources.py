"""Finding what is known of a scan already: the user's corrections, and what `segment` stored."""

import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TypeAlias, TypeVar

from infantbrain.domain.modalities import MODALITY_NAMES
from infantbrain.errors import InputError
from infantbrain.io.cohorts.bids_names import NATIVE_SPACES, entities_of, stem_of
from infantbrain.io.cohorts.sessions import Files, ScanFiles, Session
from infantbrain.io.images.reading import ImageSource, read_volume
from infantbrain.io.results.edits import edits_in, is_edited
from infantbrain.io.results.record import RECORD_NAME, Record, absent_images, images_of, record_in

Folder: TypeAlias = str | os.PathLike[str]
Derivatives: TypeAlias = Folder | Sequence[Folder]
Given = TypeVar("Given", bound=Files)

_IMAGES = (".nii", ".nii.gz", ".nrrd", ".mgz", ".mha")


@dataclass(frozen=True)
class _Stored:
    """One scan's result of `segment`, in the folder `top` that the user named."""

    top: Path
    folder: Path
    record: Record

    def file(self, role: str) -> Path | None:
        return self.folder / self.record.outputs[role] if role in self.record.outputs else None


class Sources:
    """`dataset` is the folder of a cohort's input, and `out` that of its results."""

    def __init__(
        self, derivatives: Derivatives | None, dataset: Path | None = None, out: Folder | None = None
    ) -> None:
        listed = [derivatives] if isinstance(derivatives, str | os.PathLike) else derivatives or ()
        self._tops = [Path(each).absolute() for each in listed]
        self._out = None if out is None else Path(out).absolute()
        self._stored = {each.folder: each for top in self._tops for each in _stored_in(top)}
        self._homes = [dataset / "derivatives/manual"] if dataset else []
        if dataset and dataset.name == "rawdata":
            self._homes.append(dataset.parent / "derivatives/manual")

    def __call__(self, files: Given, *, corrections: bool = True) -> Given:
        """The same scan, with its stored anatomy and its corrections."""
        stored, edits = self._find(files), list[dict[str, Path]]()
        if isinstance(files, Session) and self._out is not None:
            edits.append(edits_in(self._out / files.folder))
            files = replace(files, fault=_fault(files, self._out / files.folder, edits[0]))
        if stored is not None:
            files, usable = _with_stored(files, stored)
            edits += [edits_in(stored.folder), *_manual_of(stored)] if usable else []
        elif self._tops:
            where = ", ".join(map(str, self._tops))
            files = _noting(
                files, f"{where} holds no result for {_name(files)}, so its anatomy was made anew."
            )
        if isinstance(files, Session):
            homes = [*self._homes, *(_homes_around(self._out) if self._out else ())]
            edits += [_manual_in(home, files.folder) for home in homes]
        return _with_edits(files, edits) if corrections else files

    def _find(self, files: Files) -> _Stored | None:
        """By the session's name, by an image's path, or by an image's voxels."""
        named = [top / files.folder for top in self._tops] if isinstance(files, Session) else []
        paths = [
            Path(each).resolve() for each in files.images.values() if isinstance(each, str | os.PathLike)
        ]
        found = [
            *map(self._stored.get, named),
            *map(self._by_input.get, [*paths, *(path.name for path in paths)]),
        ]
        if self._tops and not any(found):
            found = [self._by_input.get(_digest(image)) for image in files.images.values()]
        return next(filter(None, found), None)

    @cached_property
    def _by_input(self) -> dict[Path | str | None, _Stored]:
        index: dict[Path | str | None, _Stored] = {}
        for each in reversed(self._stored.values()):
            index |= {Path(path).resolve(): each for path in images_of(each.record).values()}
            index |= dict.fromkeys(each.record.measures.get("digests", {}).values(), each)
            if "digests" not in each.record.measures:  # 0.3.0 kept none, but a BIDS name outlasts a move
                names = (Path(path).name for path in images_of(each.record).values())
                index |= {name: each for name in names if name.startswith("sub-")}
        return index


def _stored_in(top: Path) -> list[_Stored]:
    folders = [
        top,
        *(path.parent for pattern in ("*", "*/*") for path in sorted(top.glob(f"{pattern}/{RECORD_NAME}"))),
    ]
    found = [_Stored(top, folder, record) for folder in folders if (record := record_in(folder))]
    found = [
        each for each in found if each.record.command in ("segment", "surfaces") and each.file("structures")
    ]
    if not found:
        cause = "it holds no result of `segment`" if top.is_dir() else "there is no such folder"
        raise InputError(f"Cannot use the derivatives {top}: {cause}. Give the folder that `segment` wrote.")
    return found


def _with_stored(files: Given, stored: _Stored) -> tuple[Given, bool]:
    """Also whether the stored folder's corrections are of this scan."""
    inputs, (first, *_) = stored.record.inputs, files.images.values()
    alone, images = isinstance(files, ScanFiles), images_of(stored.record)
    unused = [Path(path) for modality, path in images.items() if modality not in files.images]
    checked = [first, *(filter(_exists, unused) if len(images) > len(files.images) else ())]
    # A session's task checks its images again, so they are read here only if a correction depends on it.
    if (alone or unused or edits_in(stored.folder) or any(_manual_of(stored))) and _have_changed(
        checked, stored.record
    ):
        text = f"The anatomy in {stored.folder} was not used, since an image has changed. It was made anew."
        return _noting(files, text), False
    if alone and files.mask is None and _exists(mask := Path(inputs.get("mask", "(none)"))):
        files = replace(files, mask=mask)
    if alone and files.corrected is None and "corrected" in inputs:
        own = Path(inputs["corrected"])
        files = replace(files, corrected=own if _exists(own) else stored.file("structures"))
    if (anatomy := stored.file("anatomy")) is None:
        text = (
            f"InfantBrain {stored.record.version} stored no anatomy in {stored.folder}, so it was made anew."
        )
        return _noting(files, text), True
    step = tuple(filter(None, map(stored.file, ("transform", "inverse_transform"))))
    return replace(files, stored=anatomy, step=step), True


def _with_edits(files: Given, edits: Iterable[dict[str, Path]]) -> Given:
    """The first correction of each kind counts. Of one folder's, the structures come before the tissues."""
    edits = list(edits)
    drawn = [each[role] for each in edits for role in ("structures", "labels") if role in each]
    masks = [each["mask"] for each in edits if "mask" in each]
    if (
        isinstance(files.mask, Path)
        and "manual" in files.mask.parts[-5:]
        and not is_edited(files.mask)
        and drawn
    ):
        files = replace(files, mask=None)  # a mere copy of ours, which came along with the correction
    for first, *others in (list(dict.fromkeys(paths)) for paths in (drawn, masks) if paths):
        files = _noting(
            files, *(f"The correction {other} was not used, since {first} was." for other in others)
        )
    files = replace(
        files, corrected=drawn[0] if drawn else files.corrected, mask=masks[0] if masks else files.mask
    )
    return replace(files, edited=("structures",) * (files.corrected is not None) + ("mask",) * bool(masks))


def _fault(session: Session, folder: Path, edits: dict[str, Path]) -> str:
    """Why a new result must not replace the one in `folder`."""
    if (record := record_in(folder)) is None:
        return ""
    for modality, path in absent_images(record).items():
        if modality not in session.images:
            return (
                f"The {MODALITY_NAMES[modality]} of {session.name} is missing, {path}: put it back, "
                f"or delete {folder} to go on without it."
            )
    same = [image for modality, image in session.images.items() if modality in images_of(record)]
    if edits and _have_changed(same[:1], record):
        return (
            f"The image of {session.name} has changed since you edited {next(iter(edits.values()))}: "
            "put the image back, or move that file away."
        )
    return ""


def _have_changed(images: Iterable[ImageSource], record: Record) -> bool:
    """An image that cannot be read fails later, with its own message."""
    known = record.measures.get("digests", {})
    return bool(known) and any(_digest(image) not in (*known.values(), None) for image in images)


def _exists(path: Path) -> bool:
    return path.is_absolute() and os.path.lexists(path)


def _digest(image: ImageSource) -> str | None:
    with suppress(InputError):
        return read_volume(image).digest
    return None


def _homes_around(results: Path) -> list[Path]:
    return [
        results / "derivatives/manual",
        *([results.parent / "manual"] * (results.parent.name == "derivatives")),
    ]


def _manual_of(stored: _Stored) -> Iterator[dict[str, Path]]:
    """From `derivatives/manual` beside a study's results, and beside its images."""
    if any(name.startswith("anat/") for name in stored.record.outputs.values()):
        results = stored.folder.parent.parent
        study = record_in(results)
        cohort = Path(given) if study and isinstance(given := study.inputs.get("cohort"), str) else None
        datasets = [path for image in images_of(stored.record).values() for path in Path(image).parents[:5]]
        datasets = [path for path in datasets if (path / stored.folder.parent.name).is_dir()][:1]
        datasets += [cohort if cohort.is_dir() else cohort.parent] if cohort and cohort.is_absolute() else []
        for home in dict.fromkeys(
            [*(path / "derivatives/manual" for path in datasets), *_homes_around(results)]
        ):
            yield _manual_in(home, stored.folder.relative_to(results))


def _manual_in(home: Path, folder: Path) -> dict[str, Path]:
    """A session's corrections. If a whole result was copied there, only what was then edited counts."""
    places = [home / folder / "anat", home / folder]
    if not folder.name.startswith("ses-") and not places[1].exists():  # a study with no sessions
        places = [home / folder.parent / "anat"]
    paths = [
        path
        for place in places
        for path in sorted(place.glob("[!.]*"))
        if path.name.lower().endswith(_IMAGES)
    ]
    roles = {path: role for path in paths if (role := _role_of(path.name))}
    chosen = [path for path in roles if is_edited(path)] or list(roles)
    return {roles[path]: path for path in reversed(chosen)}


def _role_of(name: str) -> str | None:
    entities, stem = entities_of(name), stem_of(name).lower()
    if entities.get("space") not in NATIVE_SPACES or {"label", "hemi"} & entities.keys():
        return None
    if stem.endswith("mask"):
        return "mask" if entities.get("desc", "brain").lower() in ("brain", "manual") else None
    if "aseg" in stem or "structures" in stem:
        return "structures"
    return "labels" if stem.endswith(("dseg", "labels")) and entities.get("desc") != "parcels" else None


def _noting(files: Given, *notes: str) -> Given:
    return replace(files, notes=(*files.notes, *notes))


def _name(files: Files) -> str:
    first = next(iter(files.images.values()), None)
    return str(first) if isinstance(files, ScanFiles) and isinstance(first, str | os.PathLike) else files.name


def has_correction_for_labels(session: Session) -> bool:
    """Whether its labels are merely what the reader of BIDS found among its corrections."""
    labels, corrected = session.labels, session.corrected
    return isinstance(labels, Path) and isinstance(corrected, Path) and labels.parent == corrected.parent
