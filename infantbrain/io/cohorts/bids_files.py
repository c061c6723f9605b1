"""Choosing one session's images, labels and mask in a BIDS folder, and naming what is passed over."""

import re
from collections.abc import Callable
from pathlib import Path

from infantbrain.domain.modalities import MODALITY_NAMES
from infantbrain.io.cohorts.bids_names import NATIVE_SPACES, SOURCE_ENTITIES, entities_of, suffix_of
from infantbrain.io.cohorts.notes import Notes, listed

BY_TABLE = "A cohort table lets you choose"

_NIFTI = (".nii", ".nii.gz")
_OTHER_IMAGES = (".mgz", ".mgh", ".nrrd", ".nhdr", ".mha", ".mhd", ".hdr", ".mnc")
_SUFFIXES = {"labels": ("dseg",), "mask": ("mask", "brainmask")}  # the second is older


def images_in(folder: Path, about: str, notes: Notes) -> dict[str, Path]:
    """They share a space, which is the scanner's if any image is in that."""
    found = {channel: _scans(folder, suffix) for channel, suffix in MODALITY_NAMES.items()}
    if not found["t1w"] and (uniform := _scans(folder, "UNIT1")):
        found["t1w"] = uniform
        notes.add("MP2RAGE's UNIT1 image is used as the T1w: check its brain mask in the report", about)
    lead = min((paths[0] for paths in found.values() if paths), key=_is_resampled, default=None)
    images: dict[str, Path] = {}
    for channel, paths in found.items():
        suffix = MODALITY_NAMES[channel]
        if usable := [path for path in paths if lead and _same_space(path, lead)]:
            images[channel] = _first(usable, suffix, about, notes)
        elif paths:
            notes.add(
                f"{_shown(paths[0])} is passed over, since the other image is not in its space. {BY_TABLE}",
                about,
            )
        elif lead and (odd := [p for p in _images(folder) if suffix_of(p.name).lower() == suffix.lower()]):
            notes.add(
                f"{_shown(odd[0])} is passed over, since it is no NIfTI magnitude image named "
                f"sub-*_{suffix}.nii[.gz]. {BY_TABLE}",
                about,
            )
    return images


def contents_of(folder: Path) -> str:
    """The kinds of image in a folder, for a message."""
    return listed(list(dict.fromkeys(path.name.rpartition("_")[2] for path in _images(folder))))


def derivative_of(
    images: dict[str, Path], kind: str, places: list[Path], elsewhere: list[Path], about: str, notes: Notes
) -> Path | None:
    """The labels or the mask of one of the `images`, from `places`. One `elsewhere` is only named."""
    suits: Callable[[dict[str, str]], bool] = _is_label_map if kind == "labels" else _is_brain_mask

    def among(folders: list[Path]) -> list[Path]:
        paths = (path for folder in folders for suffix in _SUFFIXES[kind] for path in _named(folder, suffix))
        return [path for path in paths if suits(entities_of(path.name))]

    found = among(places)
    owners = {path: owner for path in found if (owner := _owner(path, images))}
    if not owners:
        for path in [*found, *among(elsewhere)][:1]:
            notes.add(
                f"{_shown(path)} is passed over, since it was made for another space, run or session than "
                f"the images that are used. {BY_TABLE}",
                about,
            )
        return None
    # What was made for each of the images is one result, and the first image's needs no alignment.
    first = next(image for image in images.values() if image in owners.values())
    paths = sorted((path for path in owners if owners[path] == first), key=_is_not_of_tissues)
    return _first(paths, _SUFFIXES[kind][0], about, notes)


def listing(folder: Path) -> list[Path]:
    """With any link to a file that was never downloaded. A folder that cannot be read has nothing."""
    try:
        return sorted(folder.iterdir())
    except OSError:
        return []


def _images(folder: Path) -> list[Path]:
    paths = listing(folder)
    return [
        p for p in paths if p.name.lower().endswith(_NIFTI + _OTHER_IMAGES) and not p.name.startswith(".")
    ]


def _named(folder: Path, suffix: str) -> list[Path]:
    """The plainest names first, and then by run. A reconstruction comes before the stacks that it joins."""

    def rank(path: Path) -> tuple[bool, bool, int, int, str]:
        entities = entities_of(path.name)
        run, joined = entities.pop("run", ""), entities.get("rec", "").lower() == "svr"
        return _is_resampled(path), not joined, len(entities), int(run) if run.isdecimal() else 0, path.name

    endings = tuple(f"_{suffix}{extension}" for extension in _NIFTI)
    return sorted(
        (p for p in _images(folder) if p.name.startswith("sub-") and p.name.endswith(endings)), key=rank
    )


def _scans(folder: Path, suffix: str) -> list[Path]:
    return [path for path in _named(folder, suffix) if _is_magnitude(entities_of(path.name))]


def _first(paths: list[Path], kind: str, about: str, notes: Notes) -> Path:
    if len(paths) > 1:
        notes.add(
            f"Of {len(paths)} {kind} files for one session, {_shown(paths[0])} is used. {BY_TABLE}", about
        )
    return paths[0]


def _shown(path: Path) -> str:
    """The same for every session."""
    return re.sub(r"^sub-[^_]+(_ses-[^_]+)?_", "*_", path.name)


def _space(path: Path) -> str | None:
    return entities_of(path.name).get("space")


def _is_resampled(path: Path) -> bool:
    return _space(path) not in NATIVE_SPACES


def _same_space(one: Path, other: Path) -> bool:
    return _space(one) == _space(other) or not (_is_resampled(one) or _is_resampled(other))


def _is_magnitude(entities: dict[str, str]) -> bool:
    """dHCP also names its phase images and bias fields T1w and T2w."""
    other = entities.get("rec", "").endswith("phase") or entities.get("desc") == "biasfield"
    return entities.get("part", "mag") == "mag" and not other


def _is_label_map(entities: dict[str, str]) -> bool:
    return "label" not in entities and "hemi" not in entities


def _is_brain_mask(entities: dict[str, str]) -> bool:
    return entities.get("label", entities.get("desc", "brain")).lower() in ("brain", "bet", "drawem")


def _is_not_of_tissues(path: Path) -> tuple[bool, bool]:
    """A ribbon lacks the deep structures, and a parcellation may lack more."""
    return "ribbon" in path.name, "aparc" in path.name or "atlas" in entities_of(path.name)


def _owner(path: Path, images: dict[str, Path]) -> Path | None:
    """The first image that the derivative can have been made for."""
    entities, space = entities_of(path.name), _space(path)
    for channel, image in images.items():
        if space in MODALITY_NAMES.values():
            in_space = space == (_space(image) or MODALITY_NAMES[channel])
        else:
            in_space = _same_space(path, image)
        own = entities_of(image.name)
        if in_space and not any(
            own[key] != entities[key] if key in own else _is_anothers(key, entities[key], image)
            for key in SOURCE_ENTITIES
            if key in entities
        ):
            return image
    return None


def _is_anothers(key: str, value: str, image: Path) -> bool:
    scans = (path for suffix in MODALITY_NAMES.values() for path in _scans(image.parent, suffix))
    return any(entities_of(path.name).get(key) == value for path in scans)
