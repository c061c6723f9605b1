"""Which ages get forests, and which of a library's scans teach them."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from infantbrain.domain.ages import age_gap, since_conception
from infantbrain.io.results.manifests import LibraryScan

# All three are gaps in the logarithm of the age since conception.
_NEAR = 0.07  # three weeks at birth, and six at one year
_WIDE = 0.3  # between two ages: their forests would know too little of the contrast halfway
_FURTHEST = 0.2
_MOST_EXAMPLES = 24
_BLEND_SPREAD = 0.15


@dataclass(frozen=True)
class Example:
    """A scan, whose intensities may be blended with the same child's at another age."""

    scan: LibraryScan
    other: LibraryScan | None = None
    share: float = 0.0  # of the other


def ages_to_train(scans: Sequence[LibraryScan]) -> list[float]:
    """Every scan is near one of them, and a wide gap gets one more if a child's scans span it."""
    waiting, ages = sorted(scan.age_months for scan in scans), []
    while waiting:
        group = [age for age in waiting if age_gap(age, waiting[0]) <= 2 * _NEAR]
        ages.append(round(float(np.median(group)), 2))
        waiting = waiting[len(group) :]
    halfway = [
        round(float(np.sqrt(since_conception(one) * since_conception(other)) - since_conception(0)), 2)
        for one, other in pairwise(ages)
        if age_gap(one, other) > _WIDE
    ]
    return sorted(ages + [age for age in halfway if examples_for(age, (), scans)])


def examples_for(age: float, modalities: Sequence[str], scans: Sequence[LibraryScan]) -> list[Example]:
    """The scans of that age. Failing those, blends of those on either side; or else the nearest."""
    usable = sorted(
        (scan for scan in scans if set(modalities) <= set(scan.modalities)),
        key=lambda scan: age_gap(scan.age_months, age),
    )
    near = [Example(scan) for scan in usable if age_gap(scan.age_months, age) <= 2 * _NEAR]
    if near and age_gap(near[0].scan.age_months, age) <= _NEAR:
        return near[:_MOST_EXAMPLES]
    blends = []
    for subject in dict.fromkeys(scan.subject for scan in usable):
        own = [scan for scan in usable if scan.subject == subject]
        before = next((scan for scan in own if scan.age_months < age), None)
        after = next((scan for scan in own if scan.age_months > age), None)
        if before is not None and after is not None:
            share = age_gap(before.age_months, age) / age_gap(before.age_months, after.age_months)
            blends += [
                Example(before, after, max(share - _BLEND_SPREAD, 0.0)),
                Example(after, before, max(1 - share - _BLEND_SPREAD, 0.0)),
            ]
    nearest = [Example(scan) for scan in usable if age_gap(scan.age_months, age) <= _FURTHEST]
    return (blends or nearest)[:_MOST_EXAMPLES]
