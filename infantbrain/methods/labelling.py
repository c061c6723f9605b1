"""Complete tissue labels for each of one child's scans, from whatever labels there are."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from infantbrain.anatomy.visit import ISOINTENSE_MONTHS, Visit
from infantbrain.domain.ages import age_gap
from infantbrain.domain.structures import STRUCTURES
from infantbrain.domain.tissues import CSF, TISSUES
from infantbrain.errors import InputError
from infantbrain.geometry.grid import Volume
from infantbrain.geometry.resample import resample
from infantbrain.geometry.transforms import Transform
from infantbrain.io.labels.schemes import Scheme, read_scheme
from infantbrain.methods.ssr.anatomy import weak_contrast_warnings
from infantbrain.methods.ssr.model import FEWEST_SCANS
from infantbrain.methods.ssr.series import register_series
from infantbrain.parameters import EngineParameters, SSRParameters
from infantbrain.preprocessing.labels import Labels
from infantbrain.progress import Progress, each_of
from infantbrain.registration.pairwise import register_scans
from infantbrain.registration.recipes import ONE_CHILD
from infantbrain.segmentation.tissues import Tissues

Labelled = tuple[np.ndarray, Labels | None]  # the tissues on a visit's cropped grid, and any finer labels


def label_visits(visits: Sequence[Visit], progress: Progress) -> tuple[list[Labelled], list[str]]:
    """Each visit's own labels, or else those of the nearest visit that has any. Also the warnings."""
    known, warnings = {visit: _given(visit, visit.labels) for visit in visits if visit.labels}, list[str]()
    segmenting, carrying = progress.stages(segmenting=1, carrying=4)
    if not (known := known or _automatic(visits)):
        oldest = visits[-1]
        warnings += [
            *oldest.unrecognised("EM found its tissues: check them"),
            *weak_contrast_warnings(oldest),
        ]
        known = {oldest: (oldest.tissues(progress=segmenting).labels, None)}
    takers: dict[Visit, list[Visit]] = {}
    for visit in (each for each in visits if each not in known):
        takers.setdefault(min(known, key=lambda source: age_gap(source.age, visit.age)), []).append(visit)
    for source, part in each_of(list(takers), carrying):
        (tissues, finer), grid = known[source], source.image.grid
        for visit, route in zip(takers[source], _routes(source, tissues, takers[source], part), strict=True):
            onto = visit.image
            carried = Tissues.of_labels(tissues, grid).onto(onto.grid, route).labels
            if tissues[source.image.mask].all():
                carried[carried == 0] = CSF
            known[visit] = carried * onto.mask, None
            if finer is not None:
                values = resample(finer.volume, onto.grid, route, interpolation="label", where=onto.mask)
                known[visit] = carried * onto.mask, replace(finer, volume=Volume(values, onto.grid))
    return [known[visit] for visit in visits], warnings


def _given(visit: Visit, labels: Labels) -> Labelled:
    if not labels.has_tissues:
        raise InputError(f"Cannot use {labels.name}: it has no grey matter. Check --label-scheme.")
    return labels.completed(visit.image), labels


def _automatic(visits: Sequence[Visit]) -> dict[Visit, Labelled]:
    """The network's labels, except for an isointense visit that has a clear later one."""
    (start, end), known = ISOINTENSE_MONTHS, dict[Visit, Labelled]()
    for visit in visits:
        if (found := visit.segmentation) and (visits[-1].age < end or not start < visit.age < end):
            scheme = Scheme(found.names, {code: TISSUES[STRUCTURES[code].tissue] for code in found.names})
            known[visit] = (
                found.tissues.labels,
                Labels(Volume(found.structures, found.grid), scheme, visit.name),
            )
    return known


def _routes(
    source: Visit, tissues: np.ndarray, others: Sequence[Visit], progress: Progress
) -> list[Transform]:
    """From each other visit's points to the labelled source's: by SSR where they share a modality."""
    alike = [visit for visit in others if visit.shared_with(source)]
    together, *apart = progress.split([len(alike) + 1e-3, *(float(visit not in alike) for visit in others)])
    found = {}
    if alike:
        used = tuple(m for m in source.modalities if any(m in visit.modalities for visit in alike))
        model = "logistic" if len(alike) + 1 >= FEWEST_SCANS["logistic"] else "linear"
        labels = Labels(Volume(tissues, source.image.grid), read_scheme("bids"), source.name)
        target = replace(source.keeping(used), labels=labels)
        found = dict(
            register_series(target, alike, SSRParameters(model=model), progress=together).registrations
        )
    for visit, part in zip(others, apart, strict=True):
        if visit not in alike:
            found[visit.age] = register_scans(
                source.image, visit.image, EngineParameters(), recipe=ONE_CHILD, progress=part
            )
    return [found[visit.age].moving_to_fixed for visit in others]
