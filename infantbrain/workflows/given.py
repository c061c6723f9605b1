"""From a public function's arguments to the files of each scan."""

import os
from dataclasses import replace
from pathlib import Path

from infantbrain.anatomy.sources import Derivatives, Folder, Sources, has_correction_for_labels
from infantbrain.domain.ages import Age, parse_age
from infantbrain.domain.modalities import MODALITY_NAMES
from infantbrain.errors import InputError
from infantbrain.io.cohorts.bids_names import suffix_of
from infantbrain.io.cohorts.reading import Cohort, CohortSource
from infantbrain.io.cohorts.sessions import ScanFiles
from infantbrain.io.images.reading import ImageSource
from infantbrain.preprocessing.scans import Channels, as_channels

Optional = ImageSource | None


def scan_files(
    name: str,
    t1w: Optional,
    t2w: Optional,
    age: Age | None,
    mask: Optional,
    labels: Optional,
    *,
    dated: bool = True,
) -> ScanFiles:
    """A scan that is given by itself, which messages call `name`. If it is `dated`, it needs an age."""
    images = {modality: image for modality, image in (("t1w", t1w), ("t2w", t2w)) if image is not None}
    if not images:
        raise InputError(f"The {name} has no image: give its T1w, its T2w or both.")
    if age is None and dated:
        raise InputError(f"The {name} has no age: give one, such as 2wk or 6mo.")
    return ScanFiles(name, None if age is None else parse_age(age), images, labels, mask)


def pair_files(*, named: bool = False, **scans: tuple[Channels, Optional]) -> list[ScanFiles]:
    """Two scans' images and masks. If they are `named`, files that end in T1w or T2w are of that modality."""
    pair = []
    for name, (channels, mask) in scans.items():
        images = as_channels(channels)
        suffixes = [
            suffix_of(Path(each).name) if isinstance(each, str | os.PathLike) else "" for each in images
        ]
        keys = [suffix.lower() for suffix in suffixes]
        if not (named and len(MODALITY_NAMES.keys() & keys) == len(keys)):
            keys = [str(number) for number in range(len(images))]
        pair.append(ScanFiles(name, None, dict(zip(keys, images, strict=True)), mask=mask))
    first, second = (len(each.images) for each in pair)
    if first and second and first != second:
        raise InputError(
            f"One scan has {first} images and the other {second}: "
            "give both the same channels, in the same order."
        )
    return pair


def with_sources(
    cohort: Cohort,
    source: CohortSource,
    out: Folder | None,
    derivatives: Derivatives | None,
    *,
    corrections: bool = True,
) -> Cohort:
    """With each scan's stored anatomy and corrections. `source` is what the cohort was read from."""
    place = Path(source).absolute() if isinstance(source, str | os.PathLike) else None
    sources = Sources(derivatives, place if place is None or place.is_dir() else place.parent, out)
    sessions = [sources(session, corrections=corrections) for session in cohort.sessions]
    # A correction's lookup table is its own. As the cohort's, it would redo every other child.
    shared = any(each.labels is not None and not has_correction_for_labels(each) for each in sessions)
    return replace(cohort, sessions=sessions, label_table=cohort.label_table if shared else None)
