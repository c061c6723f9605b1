"""From a cohort's rows to what the methods take."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from infantbrain.errors import InputError
from infantbrain.geometry.grid import Volume
from infantbrain.geometry.resample import resample
from infantbrain.io.ages import Age, parse_age
from infantbrain.io.cohorts import Session
from infantbrain.io.images import ImageSource, describe
from infantbrain.io.label_codings import guess_scheme
from infantbrain.io.labels import Scheme, read_labels
from infantbrain.io.modalities import MODALITY_NAMES
from infantbrain.io.outputs import LabelMap
from infantbrain.io.tissues import TISSUES, WM
from infantbrain.methods.visit import Visit
from infantbrain.preprocessing.contrast import contrast_warnings
from infantbrain.preprocessing.preparation import Preparation
from infantbrain.preprocessing.scans import Input, read_input
from infantbrain.progress import Progress
from infantbrain.segmentation.tissues import Tissues


@dataclass(frozen=True, eq=False)
class Loaded:
    session: Session
    given: Input
    visit: Visit
    labels: np.ndarray | None  # the user's own values, on the grid of the visit's scan
    scheme: Scheme | None

    def restored(self, values: np.ndarray) -> Volume:
        """From the visit's cropped grid to the user's."""
        return Volume(values, self.visit.scan.grid).placed_on(self.given.grid)

    def label_map(self, tissues: np.ndarray) -> LabelMap:
        return LabelMap(self.restored(tissues).values, self.given.grid)

    def tissue_maps(self, tissues: Tissues) -> dict[str, Volume]:
        """The labels and the probabilities, by role."""
        shares = {f"probability_{name}": self.restored(tissues.share(code)) for name, code in TISSUES.items()}
        return {"labels": self.label_map(tissues.labels), **shares}


def prepared(
    session: Session,
    preparation: Preparation,
    progress: Progress,
    *,
    dated: bool = True,
    labels_in: Scheme | None = None,
    check_modality: bool = True,
) -> Input:
    """Its warnings say what is implausible. Given their scheme, a whole head's labels give its mask."""
    progress.report(0.0, f"Reading {session.name}")
    age, modalities = session.age if dated else None, tuple(session.images)
    given, labels = read_input(list(session.images.values()), session.name, session.mask), None
    if labels_in and session.labels is not None and preparation.needs_extraction(given):
        values = read_labels(session.labels, given.grid, given.mask)
        outside = [value for value, tissue in labels_in.tissues.items() if not tissue]
        labels = Volume((values > 0) & ~np.isin(values, outside), given.grid)
    given = preparation(given, age=age, modalities=modalities, labels=labels, progress=progress)
    doubts = contrast_warnings(given, modalities, age, check_modality=check_modality)
    return replace(given, warnings=(*given.warnings, *doubts))


def load(
    session: Session,
    scheme: Scheme | None = None,
    preparation: Preparation | None = None,
    progress: Progress | None = None,
    *,
    need_tissues: bool = True,
    by_labels: bool = False,
) -> Loaded:
    """Without a `preparation` it is taken as it is. Unless labels `need_tissues`, they may be any regions."""
    if preparation is None:
        given = read_input(list(session.images.values()), session.name, session.mask)
    else:
        given = prepared(
            session,
            preparation,
            progress or Progress(),
            labels_in=(scheme or Scheme({}, {})) if by_labels else None,
        )
    scan, labels, tissues = given.scan(), None, None
    if session.labels is not None:
        labels = read_labels(session.labels, given.grid, given.mask)
        labels = resample(Volume(labels, given.grid), scan.grid, interpolation="nearest")
        try:
            scheme = scheme or guess_scheme(labels, session.labels)
        except InputError:
            if need_tissues:
                raise
        if scheme is not None and ((codes := scheme.to_tissues(labels)) == WM).any():
            tissues = Tissues.of_labels(codes, scan.grid)
        elif need_tissues:
            raise InputError(
                f"Cannot use {describe(session.labels, 'label map')}: it has no white matter. "
                "Check --label-scheme."
            )
    return Loaded(session, given, Visit(session.age, scan, tuple(session.images), tissues), labels, scheme)


def one_session(
    name: str,
    t1w: ImageSource | None,
    t2w: ImageSource | None,
    age: Age | None,
    mask: ImageSource | None,
    labels: ImageSource | None,
) -> Session:
    """A scan that is given by itself, which messages call `name`."""
    images = {modality: image for modality, image in (("t1w", t1w), ("t2w", t2w)) if image is not None}
    if not images:
        raise InputError(f"The {name} has no image: give its T1w, its T2w or both.")
    if age is None:
        raise InputError(f"The {name} has no age: give one, such as 2wk or 6mo.")
    return Session(name, "", parse_age(age), images, labels, mask)


def inputs_of(session: Session) -> dict[str, Any]:
    """As result.json records them."""
    return {**session.images, "labels": session.labels, "mask": session.mask, "age_months": session.age}


def check_series(sessions: list[Session]) -> None:
    """One subject's sessions, by age, can be registered with each other."""
    subject = sessions[0].subject
    if len(sessions) < 2:
        raise InputError(f"{subject} has a single scan: give two or more of each child, at different ages.")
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
