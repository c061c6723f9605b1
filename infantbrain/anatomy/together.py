"""Segmenting a child's visits together: a visit whose boundaries are clear helps one whose are not."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from infantbrain.anatomy.visit import Visit
from infantbrain.domain.ages import age_gap
from infantbrain.domain.structures import PAIRED, Part
from infantbrain.domain.tissues import GM, WM
from infantbrain.geometry.grid import Volume
from infantbrain.geometry.resample import sample
from infantbrain.geometry.separable import blurred
from infantbrain.geometry.transforms import Transform
from infantbrain.registration.pairwise import Registration
from infantbrain.segmentation.tissues import Tissues, in_steps

_CORTEX, _WHITE = PAIRED[Part.CORTEX][:2], PAIRED[Part.WHITE_MATTER][:2]
_HALF_TRUST_GAP = 0.6  # in the logarithm of the age since conception: birth to 8 months
_STRANGERS, _ONE_CHILD = 0.7, 0.76  # how well white matter correlates after a stiff registration
_NEIGHBOURHOOD, _SHARPEST = 0.05, 0.001  # as shares of the brain's width
_POWER = 4.0


class Voter(NamedTuple):
    tissues: Tissues
    age_gap: float
    route: Transform  # to its points


def together(visits: Sequence[Visit], steps: Sequence[Registration], final: Sequence[bool]) -> list[Visit]:
    """The visits are in the order of their ages, and each of the `steps` leads from one to the next."""

    def route(start: int, end: int) -> Transform:
        parts = [each.fixed_to_moving for each in steps[start:end]]
        return reduce(Transform.then, parts or [each.moving_to_fixed for each in steps[end:start][::-1]])

    return [
        visit
        if final[n]
        else helped(visit, [(other, route(n, m)) for m, other in enumerate(visits) if m != n])
        for n, visit in enumerate(visits)
    ]


def helped(visit: Visit, others: Iterable[tuple[Visit, Transform]]) -> Visit:
    """With the white surface redrawn by a vote of all visits. Each transform leads to another's points.

    A visit that the user corrected stays as it is.
    """
    voters = [
        Voter(other.segmentation.tissues, age_gap(visit.age, other.age), way)
        for other, way in others
        if other.segmentation
    ]
    found = visit.segmentation
    if found is None or found.helped or visit.uncorrected or not voters:
        return visit
    if not (mantle := np.isin(found.structures, (*_CORTEX, *_WHITE))).any():
        return visit
    tissues, structures, volumes = (
        voted(found.tissues, mantle, voters),
        found.structures.copy(),
        dict(found.millilitres),
    )
    white, new = found.tissues.share(WM)[mantle], tissues.share(WM)[mantle]
    right = np.isin(structures[mantle], (_CORTEX[1], _WHITE[1])).astype(np.intp)
    structures[mantle] = np.where(
        new > tissues.share(GM)[mantle], np.take(_WHITE, right), np.take(_CORTEX, right)
    )
    gains = np.bincount(right, new - white, 2) * found.grid.voxel_volume / 1000
    for cortex, core, gain in zip(_CORTEX, _WHITE, gains.tolist(), strict=True):
        if cortex in volumes and core in volumes:
            volumes[cortex], volumes[core] = volumes[cortex] - gain, volumes[core] + gain
    found = replace(
        found, tissues=tissues, structures=structures, millilitres=volumes, helped=True, alone=found.volumes
    )
    return replace(visit, segmentation=found)


def voted(own: Tissues, where: np.ndarray, voters: Iterable[Voter]) -> Tissues:
    """With grey and white matter divided anew. Folds that do not match, as another child's, have no vote."""
    points = own.grid.points_in(where)
    ours, clarity = _shares_and_clarity(own, points)
    votes = ours * clarity
    for voter in voters:
        theirs, clarity = _shares_and_clarity(voter.tissues, voter.route.map_points(points))
        trust = np.interp(_correlation(ours[1], theirs[1]), (_STRANGERS, _ONE_CHILD), (0, 1))
        votes += np.float32(trust * 0.5 ** (voter.age_gap / _HALF_TRUST_GAP)) * theirs * clarity
    shares, total = own.shares.copy(), votes.sum(axis=0)
    grey, white, fluid = shares[:, where]
    (new,) = in_steps(np.where(total > 0, (grey + white) * votes[1] / np.maximum(total, 1e-30), white)[None])
    # A voxel in which the two now share what one had must not fall to the fluid.
    new = np.where(np.maximum(new, grey + white - new) > fluid, new, white)
    shares[GM - 1][where], shares[WM - 1][where] = np.maximum(grey + white - new, 0), new
    return Tissues(shares, own.grid)


def _shares_and_clarity(tissues: Tissues, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The shares of grey and white matter at the points, and how clear the boundary between them is there.

    Clarity falls steeply with the width of the zone nearby in which the two are in doubt.
    """
    grid, grey, white = tissues.grid, tissues.share(GM), tissues.share(WM)
    width = float(np.cbrt(1000 * sum(tissues.millilitres.values())))
    slopes = np.gradient(white, *grid.spacing[::-1].astype(np.float32))
    edges = np.sqrt(slopes[0] ** 2 + slopes[1] ** 2 + slopes[2] ** 2)
    sigma = _NEIGHBOURHOOD * width
    sums = blurred(blurred(Volume(np.array([grey * white, edges]), grid), sigma / 4, sigma / 2), sigma)
    doubt, area = sums.values + np.float32(1e-3) * sums.values.mean(axis=(1, 2, 3), keepdims=True)
    clarity = (_SHARPEST / np.maximum(doubt / (area + 1e-12) / width, _SHARPEST)) ** _POWER
    return sample(Volume(tissues.shares[:2], grid), points), sample(Volume(clarity, sums.grid), points)


def _correlation(one: np.ndarray, other: np.ndarray) -> float:
    return float(np.mean((one - one.mean()) * other, dtype=float) / (one.std() * other.std() + 1e-9))
