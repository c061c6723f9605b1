"""From a scan as given, a `Session`, to a scan as prepared."""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from infantbrain.domain.ages import Age, parse_age
from infantbrain.domain.modalities import MODALITY_NAMES
from infantbrain.domain.tissues import WM
from infantbrain.errors import InputError
from infantbrain.geometry.grid import Volume
from infantbrain.geometry.resample import resample
from infantbrain.io.cohorts.reading import Session
from infantbrain.io.images.reading import ImageSource, describe
from infantbrain.io.labels.codings import coding_warnings, guess_scheme, region_names, with_segments
from infantbrain.io.labels.schemes import Scheme, read_labels
from infantbrain.preprocessing.contrast import contrast_warnings
from infantbrain.preprocessing.own_image import on_first_image
from infantbrain.preprocessing.preparation import Preparation
from infantbrain.preprocessing.scans import Scan, read_scan
from infantbrain.progress import Progress
from infantbrain.segmentation.tissues import Tissues


def prepared(
    session: Session,
    preparation: Preparation,
    progress: Progress,
    *,
    dated: bool = True,
    check_modality: bool = True,
) -> Scan:
    """Read and prepare a session's images. The scan's warnings say what is implausible."""
    return _prepared(
        aligned_session(replace(session, labels=None), preparation, progress),
        preparation,
        progress,
        dated,
        None,
        check_modality,
    )


def aligned_session(session: Session, preparation: Preparation | None, progress: Progress) -> Session:
    """With its mask and labels on its first image, unless nothing is to be aligned."""
    if preparation is not None and preparation.parameters.align == "no":
        return session
    return on_first_image(session, progress.stages(aligning=0.001, the_rest=1)[0])


def _prepared(
    session: Session,
    preparation: Preparation,
    progress: Progress,
    dated: bool = True,
    brain_of: Callable[[Scan], Volume] | None = None,
    check_modality: bool = True,
) -> Scan:
    progress.report(0.0, f"Reading {session.name}")
    age, modalities = session.age if dated else None, tuple(session.images)
    given = read_scan(list(session.images.values()), session.name, session.mask)
    labels = brain_of(given) if brain_of and preparation.needs_extraction(given) else None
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
) -> Scan:
    """Without a `preparation` it is taken as it is. Unless labels `need_tissues`, they may be any regions.

    With `by_labels`, a whole head's labels give its mask.
    """
    progress, source = progress or Progress(), session.labels
    placed = aligned_session(session, preparation, progress)

    def coding(labels: np.ndarray, brain: np.ndarray | None) -> Scheme:
        assert source is not None
        return (scheme and with_segments(scheme, source)) or guess_scheme(
            labels, source, brain, session.label_table
        )

    def brain_of(head: Scan) -> Volume:
        assert placed.labels is not None
        values = read_labels(placed.labels, head.grid, head.mask)
        outside = [value for value, tissue in coding(values, None).tissues.items() if not tissue]
        return Volume((values > 0) & ~np.isin(values, outside), head.grid)

    if preparation is None:
        given = read_scan(list(session.images.values()), session.name, placed.mask)
    else:
        given = _prepared(
            placed, preparation, progress, brain_of=brain_of if by_labels and source is not None else None
        )
    scan, labels, tissues, found = given.cropped(), None, None, scheme
    if source is not None and placed.labels is not None:
        labels = read_labels(placed.labels, given.grid, given.mask)
        labels = resample(Volume(labels, given.grid), scan.grid, interpolation="nearest")
        try:
            found = coding(labels, scan.mask if given.has_outline else None)
        except InputError:
            if need_tissues:
                raise
            found = region_names(source, session.label_table)
        if found is not None and ((codes := found.to_tissues(labels)) == WM).any():
            tissues = Tissues.of_labels(codes, scan.grid)
            if preparation is not None:
                given = replace(given, warnings=(*given.warnings, *coding_warnings(labels, source, found)))
        elif need_tissues:
            raise InputError(
                f"Cannot use {describe(source, 'label map')}: it has no white matter. Check --label-scheme."
            )
    return replace(given, ready=scan, labels=labels, scheme=found, tissues=tissues, **_known_of(session))


def _known_of(session: Session) -> dict[str, Any]:
    return {"session": session, "age": session.age, "modalities": tuple(session.images)}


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
    """A session's inputs, as result.json records them."""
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
