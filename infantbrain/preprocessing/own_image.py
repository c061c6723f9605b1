"""A mask or a label map follows the image that it was drawn on, if the head lay otherwise in the first."""

import os
import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

import numpy as np

from infantbrain.domain.modalities import MODALITY_NAMES
from infantbrain.errors import InputError
from infantbrain.geometry.grid import Grid, Volume
from infantbrain.io.cohorts.bids_names import SOURCE_ENTITIES, entities_of, stem_of
from infantbrain.io.cohorts.sessions import Files
from infantbrain.io.images.reading import ImageSource, read_grid, read_volume, to_image
from infantbrain.io.limits import read_json
from infantbrain.parameters import InputParameters
from infantbrain.preprocessing.preparation import Preparation
from infantbrain.preprocessing.scans import read_scan
from infantbrain.progress import Progress

_ALIGNING = Preparation(InputParameters(brain_extraction="no", bias_correction="no"))
_MODALITY = re.compile(r"(?<![a-z0-9])(?<!ses-)(?<!sub-)(t[12])w?(?![a-z0-9])", re.IGNORECASE)
Given = TypeVar("Given", bound=Files)


def on_first_image(session: Given, progress: Progress) -> Given:
    """The same scan, with its mask and its labels where its first image has the head."""
    scanned, (modality, first) = session.scanned or session.images, next(iter(session.images.items()))
    drawn = {kind: source for kind in ("mask", "labels") if (source := getattr(session, kind)) is not None}
    if scanned.keys() != MODALITY_NAMES.keys() or not (
        drawn := {k: s for k, s in drawn.items() if _drawn_on(s, scanned) != modality}
    ):
        return session
    own = next(image for other, image in scanned.items() if other != modality)
    both = read_scan([own, first], session.name, drawn.get("mask"))
    aligned = _ALIGNING(both, progress=progress)
    if "moved_mm" not in aligned.steps:
        return session
    to_first = both.volumes[1].grid.to_world @ np.linalg.inv(aligned.volumes[1].grid.to_world)
    moved = {}
    for kind, source in drawn.items():
        volume = read_volume(source, f"{session.name} {kind}")
        moved[kind] = to_image(
            Volume(volume.values, Grid(volume.grid.shape, to_first @ volume.grid.to_world))
        )
    return replace(session, **moved)


def _drawn_on(source: ImageSource, images: dict[str, ImageSource]) -> str:
    """By its `space`, its sidecar, its grid, or the rest of its name. Otherwise it is the first image's."""
    name = _name(source)
    if space := entities_of(name).get("space"):
        for modality, image in images.items():
            if space == (entities_of(_name(image)).get("space") or MODALITY_NAMES[modality]):
                return modality
    if named := _only(_modalities_in(_references(source))):
        return named
    grid = read_grid(source, "mask or label map")
    if named := _only([modality for modality, image in images.items() if read_grid(image).matches(grid)]):
        return named
    made_from = {(key, value) for key, value in entities_of(name).items() if key in SOURCE_ENTITIES}
    alike = [modality for modality, image in images.items() if made_from <= entities_of(_name(image)).items()]
    return _only(alike) or _only(_modalities_in(name)) or next(iter(images))


def _name(source: ImageSource) -> str:
    return Path(source).name if isinstance(source, str | os.PathLike) else ""


def _references(source: ImageSource) -> str:
    """The names of the files that a BIDS sidecar gives as the origin."""
    if isinstance(source, str | os.PathLike):
        with suppress(OSError, ValueError, AttributeError, InputError):
            sidecar = read_json(Path(source).parent / f"{stem_of(_name(source))}.json")
            found = next(filter(None, map(sidecar.get, ("SpatialReference", "RawSources", "Sources"))), "")
            return " ".join(Path(str(path)).name for path in (found if isinstance(found, list) else [found]))
    return ""


def _modalities_in(text: str) -> list[str]:
    return list({f"{word.lower()}w" for word in _MODALITY.findall(text)})


def _only(modalities: list[str]) -> str | None:
    return modalities[0] if len(modalities) == 1 else None
