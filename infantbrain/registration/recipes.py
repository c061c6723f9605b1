"""How stiff a free-form deformation is: the named recipes, and the rule that chooses among them.

A fit to large voxels never sees the finest detail of the images, so that detail can judge it. Recipes are
tried from the stiffest to the softest, for as long as softening pays. Within one brain its gains soon
fall to under half of the first, and to what chance would give, since the folds have met. Between two brains
they never do.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from infantbrain.geometry.lattice import evaluator, lattice_over
from infantbrain.geometry.transforms import BSpline
from infantbrain.parameters import EngineParameters
from infantbrain.progress import Progress, each_of
from infantbrain.registration.contrast import matched_contrast
from infantbrain.registration.ffd import control_spacings, fit_spline, thin_plate
from infantbrain.registration.hammer.symmetric import through_nodes
from infantbrain.registration.measure import Measure
from infantbrain.registration.metrics import CorrelationAndSquares, LocalCorrelation
from infantbrain.registration.pyramid import Pair
from infantbrain.registration.smoothness import Stiffness
from infantbrain.registration.warp import Warp


@dataclass(frozen=True)
class Recipe:
    """The bending weights, for a measure of scale 1.

    Large voxels blur the cortex away, and one edge then passes for another. So the coarse fit is the stiffer.
    """

    name: str
    coarse: float
    fine: float


RECIPES = ONE_VISIT, ONE_CHILD, UNEVEN, TWO_CHILDREN = (
    Recipe("one-visit", 100.0, 60.0),
    Recipe("one-child", 25.0, 12.0),
    Recipe("uneven", 6.0, 5.0),
    Recipe("two-children", 1.5, 0.15),
)

_COARSE_MM, _COARSE_ITERATIONS = (20.0, 10.0, 5.0), 20
_LEAST_GAIN = 0.02  # as a share of the similarity. Within one visit, softening gains nothing
_BY_CHANCE = 0.045  # the most that following noise gains, as a share of the variance that is left unexplained
_DETAIL, _DETAIL_ITERATIONS = Stiffness(bending=1.0, straying=0.05), 8


def recipe_named(name: str) -> Recipe | None:
    """None for auto."""
    return next((recipe for recipe in RECIPES if recipe.name == name), None)


def register_ffd(
    pair: Pair,
    parameters: EngineParameters,
    *,
    recipe: Recipe | None = None,
    guide: Pair | None = None,
    progress: Progress,
) -> tuple[BSpline, Recipe | None]:
    """The deformation that precedes the pair's affine transform, and its recipe.

    Without a `recipe`, the images choose one. A bending weight in the `parameters` takes its place.
    A `guide` is the same pair with further channels, which the coarse levels compare in its place.
    """
    if parameters.bending_weight:
        measure = Measure.of(parameters)
        spacings, given = control_spacings(parameters.control_spacing), thin_plate(parameters, 1.0)
        return fit_spline(pair, parameters, measure, spacings, given, progress=progress), None
    approaching, finishing = progress.stages(approaching=3, finishing=5.5)
    recipe, start = approached(pair, parameters, recipe=recipe, guide=guide, progress=approaching)
    return finished(pair, parameters, recipe, start, guide=guide, progress=finishing), recipe


def approached(
    pair: Pair, parameters: EngineParameters, *, recipe: Recipe | None, guide: Pair | None, progress: Progress
) -> tuple[Recipe, BSpline]:
    """The coarse levels, and their recipe: the given one, or else the one that the images choose."""
    measure = Measure.of(parameters)
    voxel = 0.0 if recipe else 2 * pair.finest_spacing  # so that some detail is left to judge them
    fits = _coarse_fits(
        guide or pair, parameters, Measure(measure.metric) if guide else measure, voxel, progress
    )
    return next(each for each in fits if each[0] is recipe) if recipe else _chosen(fits, _judge(pair))


def finished(
    pair: Pair,
    parameters: EngineParameters,
    recipe: Recipe,
    start: BSpline,
    *,
    guide: Pair | None,
    progress: Progress,
) -> BSpline:
    """The finest level, from what was `approached`."""
    measure, spacing = Measure.of(parameters), parameters.control_spacing

    def fitted(
        pair: Pair, measure: Measure, weight: float, share: float, start: BSpline, part: Progress
    ) -> BSpline:
        if spacing not in (_COARSE_MM[-1], _COARSE_MM[-1] / 2):
            start = through_nodes(start, lattice_over(pair.grid(pair.finest_spacing), spacing))
        limited = replace(parameters, iterations=max(round(share * parameters.iterations), 1))
        stiffness = thin_plate(parameters, measure.metric.scale, weight)
        return fit_spline(pair, limited, measure, [spacing], stiffness, start=start, progress=part)

    if recipe is not TWO_CHILDREN:
        return fitted(pair, measure, recipe.fine, 1, start, progress)
    # Contrast that is learned from misaligned folds holds them in place, so it is matched only at the end.
    freeing, meeting, placing = progress.stages(freeing=1, meeting=5, placing=4)
    plain = Measure(measure.metric)
    soft = thin_plate(parameters, plain.metric.scale, recipe.coarse)
    start = fit_spline(
        guide or pair, parameters, plain, _COARSE_MM[-1:], soft, start=start, finish=False, progress=freeing
    )
    pair = replace(pair, even_blur=False)  # overlap is what counts, and no volume is read off the result
    start = fitted(pair, plain, recipe.fine, 1, start, meeting)
    return fitted(pair, _exact(parameters), recipe.fine, 2 / 3, start, placing)


def with_detail(pair: Pair, parameters: EngineParameters, found: BSpline, progress: Progress) -> BSpline:
    """A stiff model misses the cortex's thickening. A short, soft pass adds it where edges show it."""
    measure, brief = _exact(parameters), min(parameters.iterations, _DETAIL_ITERATIONS)
    scale = measure.metric.scale
    stiffness = Stiffness(bending=_DETAIL.bending * scale, straying=_DETAIL.straying * scale)
    spacings = [parameters.control_spacing]
    return fit_spline(
        pair,
        replace(parameters, iterations=brief),
        measure,
        spacings,
        stiffness,
        start=found,
        progress=progress,
    )


def _coarse_fits(
    pair: Pair, parameters: EngineParameters, measure: Measure, least_voxel: float, progress: Progress
) -> Iterator[tuple[Recipe, BSpline]]:
    """Each recipe's, which starts from the last one's."""
    (starting, softening), (*first, last) = progress.stages(starting=1, softening=2), _COARSE_MM
    stiffness = partial(thin_plate, parameters, measure.metric.scale)
    fit = partial(fit_spline, pair, finish=False, least_voxel=least_voxel)
    found = fit(parameters, measure, first, stiffness(ONE_CHILD.coarse), progress=starting)
    brief = replace(parameters, iterations=min(parameters.iterations, _COARSE_ITERATIONS))
    for recipe, part in each_of(RECIPES, softening):
        found = fit(brief, measure, [last], stiffness(recipe.coarse), start=found, progress=part)
        yield recipe, found


def _chosen(
    fits: Iterator[tuple[Recipe, BSpline]], similarity: Callable[[BSpline], float]
) -> tuple[Recipe, BSpline]:
    best, first = next(fits), 0.0
    score = similarity(best[1])
    for softer in fits:
        before, score = score, similarity(softer[1])
        if score - before <= max(_LEAST_GAIN * before, min(first / 2, _BY_CHANCE * np.exp(-before))):
            break
        best, first = softer, first or score - before
    return best


def _judge(pair: Pair) -> Callable[[BSpline], float]:
    """The local correlation of the images as they are, at their finest voxels."""
    level = pair.level(pair.finest_spacing)
    metric, warp = LocalCorrelation(level), Warp(level)
    return lambda spline: -metric.cost(warp(evaluator(spline.grid, level.grid)(spline.vectors)))


def _exact(parameters: EngineParameters) -> Measure:
    """For images that are nearly aligned already, it also tells which tissue lies on each side of an edge."""
    if parameters.metric == "lcc" and parameters.match_contrast:
        return Measure(CorrelationAndSquares, partial(matched_contrast, always=True))
    return Measure.of(parameters)
