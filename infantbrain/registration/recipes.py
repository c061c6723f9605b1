"""How stiff a free-form deformation is: the named recipes, and the rule that chooses among them.

A fit to large voxels never sees the finest detail of the images, so that detail can judge it. Recipes are
tried from the stiffest to the softest, for as long as each aligns the detail clearly better than the last.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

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
    Recipe("uneven", 6.0, 2.0),
    Recipe("two-children", 1.5, 0.3),
)

_COARSE_MM, _COARSE_ITERATIONS = (20.0, 10.0, 5.0), 20
_CLEAR_GAIN = 0.022  # in local correlation. Within one visit, softening gains nothing or next to nothing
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
    measure = Measure.of(parameters)
    if parameters.bending_weight:
        spacings, given = control_spacings(parameters.control_spacing), thin_plate(parameters, 1.0)
        return fit_spline(pair, parameters, measure, spacings, given, progress=progress), None
    approaching, freeing, finishing = progress.stages(approaching=3, freeing=0.5, finishing=5)
    plain = Measure(measure.metric)
    fits = _coarse_fits(guide or pair, parameters, plain if guide else measure, approaching)
    recipe, start = (
        next(each for each in fits if each[0] is recipe) if recipe else _chosen(fits, _judge(pair))
    )
    if recipe is TWO_CHILDREN:  # contrast that is learned from misaligned folds holds them in place
        soft = thin_plate(parameters, plain.metric.scale, recipe.coarse)
        start = fit_spline(
            guide or pair,
            parameters,
            plain,
            _COARSE_MM[-1:],
            soft,
            start=start,
            finish=False,
            progress=freeing,
        )
    if parameters.control_spacing not in (_COARSE_MM[-1], _COARSE_MM[-1] / 2):
        lattice = lattice_over(pair.grid(pair.finest_spacing), parameters.control_spacing)
        start = through_nodes(start, lattice)
    if recipe is TWO_CHILDREN:  # overlap is what counts here, and no volume is read off the result
        pair, measure = replace(pair, even_blur=False), _exact(parameters)
        parameters = replace(parameters, iterations=min(3 * parameters.iterations // 2, 1000))
    stiffness, spacings = (
        thin_plate(parameters, measure.metric.scale, recipe.fine),
        [parameters.control_spacing],
    )
    return fit_spline(pair, parameters, measure, spacings, stiffness, start=start, progress=finishing), recipe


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
    pair: Pair, parameters: EngineParameters, measure: Measure, progress: Progress
) -> Iterator[tuple[Recipe, BSpline]]:
    """Each recipe's, which starts from the last one's."""
    (starting, softening), (*first, last) = progress.stages(starting=1, softening=2), _COARSE_MM
    stiffness = partial(thin_plate, parameters, measure.metric.scale)
    found = fit_spline(
        pair, parameters, measure, first, stiffness(ONE_CHILD.coarse), finish=False, progress=starting
    )
    brief = replace(parameters, iterations=min(parameters.iterations, _COARSE_ITERATIONS))
    for recipe, part in each_of(RECIPES, softening):
        found = fit_spline(
            pair, brief, measure, [last], stiffness(recipe.coarse), start=found, finish=False, progress=part
        )
        yield recipe, found


def _chosen(
    fits: Iterator[tuple[Recipe, BSpline]], similarity: Callable[[BSpline], float]
) -> tuple[Recipe, BSpline]:
    best = next(fits)
    score = similarity(best[1])
    for softer in fits:
        before, score = score, similarity(softer[1])
        if score < before + _CLEAR_GAIN:
            break
        best = softer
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
