"""One child's anatomy. Every command gets it here, so a scan has one mask and one set of volumes."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import pairwise
from typing import Literal

import numpy as np

from infantbrain.anatomy.network import Method, segmented, with_doubts
from infantbrain.anatomy.registering import register_visits
from infantbrain.anatomy.together import together
from infantbrain.anatomy.visit import Visit
from infantbrain.geometry.grid import Volume
from infantbrain.io.cohorts.sessions import Files
from infantbrain.io.images.reading import to_image
from infantbrain.io.labels.schemes import Scheme
from infantbrain.parameters import EngineParameters
from infantbrain.preprocessing.extraction import Reference
from infantbrain.preprocessing.loading import LabelKind, load
from infantbrain.preprocessing.preparation import Preparation
from infantbrain.preprocessing.scans import Scan
from infantbrain.progress import Progress, each_of
from infantbrain.registration.pairwise import Registration
from infantbrain.segmentation.builtin.segmenting import Segmentation


@dataclass(frozen=True)
class Settings:
    """How an anatomy is made."""

    preparation: Preparation = field(default_factory=Preparation)
    method: Method = "auto"
    passes: int = 2
    engine: EngineParameters | None = None  # with it, each visit is registered to the next
    scheme: Scheme | None = None
    labels: LabelKind = "tissues"
    # Whose own tissues make the network needless: those of all visits, or of any, which a method carries to
    # the others, or of none, since they only score a result.
    enough: Literal["all", "any", "none"] = "none"


@dataclass(frozen=True, eq=False)
class Anatomy:
    visits: list[Visit]
    steps: list[Registration]  # from each visit's points to the next one's


def anatomy_of(child: Sequence[Files], settings: Settings, progress: Progress) -> Anatomy:
    """Load a child's scans, which are in the order of age, segment them, and let them help each other."""
    count, engine = len(child), settings.engine
    loading, segmenting, registering = progress.stages(
        loading=count, segmenting=6 * count, registering=7 * (count - 1) if engine else 0
    )
    scans = _loaded(child, settings, loading)
    labelled = [scan.labels is not None and scan.labels.has_tissues for scan in scans]
    enough = {"all": all(labelled), "any": any(labelled), "none": False}[settings.enough]
    method = "em" if enough else settings.method
    visits = [
        Visit.of(*_segmented(scan, method, settings, part)) for scan, part in each_of(scans, segmenting)
    ]
    if engine is None:
        return Anatomy(visits, [])
    steps = [
        register_visits(*pair, engine, by_anatomy=settings.method != "em", progress=part)
        for pair, part in each_of(list(pairwise(visits)), registering)
    ]
    return Anatomy(together(visits, steps), steps)


def visit_of(files: Files, settings: Settings, progress: Progress) -> Visit:
    return anatomy_of([files], settings, progress).visits[0]


def masked_scans(scans: Sequence[Files], settings: Settings, progress: Progress) -> list[Scan]:
    """Scans that need not have an age, with the masks that `anatomy_of` would give them."""
    loading, masking = progress.stages(loading=1, masking=3)
    loaded = _loaded(scans, settings, loading)
    return [_segmented(scan, settings.method, settings, part)[0] for scan, part in each_of(loaded, masking)]


def _loaded(child: Sequence[Files], settings: Settings, progress: Progress) -> list[Scan]:
    """Where the network finds no brain in a head, a stripped scan among the others shows where it is."""
    preparation, read = settings.preparation, partial(load, scheme=settings.scheme, labels=settings.labels)
    scans = [read(files, preparation=preparation, progress=part) for files, part in each_of(child, progress)]
    known = next((scan for scan in scans if scan.has_outline and not scan.extracted), None)
    for number, scan in enumerate(scans):
        if known is not None and scan.outline == "image" and scan.location is None:
            spare = Reference({"": to_image(known.volumes[0])}, to_image(Volume(known.mask, known.grid)))
            scans[number] = read(
                child[number], preparation=replace(preparation, spare=(spare,)), progress=progress
            )
    return scans


def _segmented(
    scan: Scan, method: Method, settings: Settings, progress: Progress
) -> tuple[Scan, Segmentation | None]:
    keep = settings.preparation.parameters.brain_extraction == "no"
    masked, found = segmented(scan, method, keep_outline=keep, passes=settings.passes, progress=progress)
    if settings.enough != "none" and scan.labels is not None and scan.labels.has_tissues:
        # The network's outline must not cut into the user's own tissues.
        own = scan.labels.scheme.to_tissues(scan.labels.on(scan.grid)) > 0
        masked = replace(masked, mask=np.logical_or(masked.mask, own & scan.mask))
    return with_doubts(masked, found), found
