"""Segmenting a child's visits together: a visit whose boundaries are clear helps one whose are not."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from infantbrain.domain.ages import age_gap
from infantbrain.domain.structures import PAIRED, Part
from infantbrain.domain.tissues import GM, WM
from infantbrain.geometry.transforms import Transform
from infantbrain.methods.visits.registering import register_visits
from infantbrain.methods.visits.witness import Witness
from infantbrain.parameters import EngineParameters
from infantbrain.preprocessing.scans import Scan
from infantbrain.progress import Progress
from infantbrain.registration.pairwise import Registration
from infantbrain.segmentation.builtin.naming import Named
from infantbrain.segmentation.builtin.segmenting import Segmented
from infantbrain.segmentation.tissues import Tissues

_CORTEX, _WHITE = PAIRED[Part.CORTEX][:2], PAIRED[Part.WHITE_MATTER][:2]
_HALF_TRUST_GAP = 0.6  # in the logarithm of the age since conception: birth to 8 months
_STRANGERS, _ONE_CHILD = 0.7, 0.76  # how well white matter correlates after a stiff registration


def segmented_together(
    scans: Sequence[Scan], found: Sequence[Segmented], *, progress: Progress
) -> list[Segmented]:
    """Register each of a child's visits to the next, and let all help each. They are in the order of age."""
    visits, steps = [Witness.of(each, scan.age) for scan, each in zip(scans, found, strict=True)], []
    for number, part in enumerate(progress.split([1] * (len(scans) - 1))):
        one, other = scans[number : number + 2]
        shared, pair = one.shared_with(other), (visits[number], visits[number + 1])
        images = [scan.only(shared or scan.modalities) for scan in (one, other)]
        steps.append(register_visits(images[0], images[1], one.age, pair, EngineParameters(), progress=part))
    named = together([each.named for each in found], visits, steps)
    return [replace(each, named=new) for each, new in zip(found, named, strict=True)]


def together(named: Sequence[Named], visits: Sequence[Witness], steps: Sequence[Registration]) -> list[Named]:
    """The visits are in the order of their ages, and each of the `steps` leads from one to the next."""

    def route(start: int, end: int) -> Transform:
        parts = [each.fixed_to_moving for each in steps[start:end]]
        return reduce(Transform.then, parts or [each.moving_to_fixed for each in steps[end:start][::-1]])

    return [
        helped(each, own, ((other, route(n, m)) for m, other in enumerate(visits) if m != n))
        for n, (each, own) in enumerate(zip(named, visits, strict=True))
    ]


def helped(named: Named, own: Witness, others: Iterable[tuple[Witness, Transform]]) -> Named:
    """With the white surface redrawn. Each transform leads to another visit's points.

    A visit whose folds do not match, as another child's would not, has no say.
    """
    grid, mantle = named.tissues.grid, np.isin(named.structures, (*_CORTEX, *_WHITE))
    if not mantle.any():
        return named
    points = grid.points_in(mantle)
    ours, clarity = own.testimony(points)
    votes = ours * clarity
    for other, transform in others:
        theirs, clarity = other.testimony(transform.map_points(points))
        trust = np.interp(_correlation(ours[1], theirs[1]), (_STRANGERS, _ONE_CHILD), (0, 1))
        votes += (
            np.float32(trust * 0.5 ** (age_gap(own.months, other.months) / _HALF_TRUST_GAP))
            * theirs
            * clarity
        )
    shares, structures, volumes = (
        named.tissues.shares.copy(),
        named.structures.copy(),
        dict(named.millilitres),
    )
    grey, white, fluid = shares[:, mantle]
    total = votes.sum(axis=0)
    new = np.where(total > 0, (grey + white) * votes[1] / np.maximum(total, 1e-30), white)
    # A voxel in which the two now share what one had must not fall to the fluid.
    new = np.where(np.maximum(new, grey + white - new) > fluid, new, white)
    shares[GM - 1][mantle], shares[WM - 1][mantle] = np.maximum(grey + white - new, 0), new
    right = np.isin(structures[mantle], (_CORTEX[1], _WHITE[1])).astype(np.intp)
    structures[mantle] = np.where(
        new > shares[GM - 1][mantle], np.take(_WHITE, right), np.take(_CORTEX, right)
    )
    gains = np.bincount(right, new - white, 2) * grid.voxel_volume / 1000
    for cortex, core, gain in zip(_CORTEX, _WHITE, gains.tolist(), strict=True):
        if cortex in volumes and core in volumes:
            volumes[cortex], volumes[core] = volumes[cortex] - gain, volumes[core] + gain
    return Named(Tissues(shares, grid), structures, volumes)


def _correlation(one: np.ndarray, other: np.ndarray) -> float:
    return float(np.mean((one - one.mean()) * other, dtype=float) / (one.std() * other.std() + 1e-9))
