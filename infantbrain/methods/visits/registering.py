"""Registering two visits of one child, with the help of what myelination does not change: the tissues."""

from dataclasses import replace

from infantbrain.geometry.transforms import BSpline
from infantbrain.methods.visits.thickening import with_thickening
from infantbrain.methods.visits.witness import Witness
from infantbrain.parameters import EngineParameters
from infantbrain.progress import Progress
from infantbrain.registration.ffd import register_ffd
from infantbrain.registration.hammer.symmetric import through_nodes
from infantbrain.registration.invertible import faded, unfolded
from infantbrain.registration.masked_image import MaskedImage
from infantbrain.registration.measure import Measure
from infantbrain.registration.metrics import METRICS
from infantbrain.registration.pairwise import Registration, align, deform, deform_under
from infantbrain.registration.pyramid import Pair

Witnesses = tuple[Witness, Witness]

FOLDED_MONTHS = -0.5  # by term the cortex has nearly all its folds


def register_visits(
    earlier: MaskedImage,
    later: MaskedImage,
    months: float,
    witnesses: Witnesses | None,
    parameters: EngineParameters,
    *,
    symmetric: bool = True,
    progress: Progress,
) -> Registration:
    """`months` is the earlier age. Only the free-form deformation uses the `witnesses` and is `symmetric`.

    It is then the mean of a registration and the inverse of the opposite one, so neither visit is favoured.
    """
    aligning, there, back, inverting = progress.stages(
        aligning=1, there=6, back=6 * symmetric + 0.01, inverting=1
    )
    pair, folded = align(earlier, later, progress=aligning), months > FOLDED_MONTHS
    if parameters.method != "ffd":
        return Registration.of(pair, deform(pair, parameters, progress=there))
    found = _one_way(pair, witnesses, parameters, folded, there)
    if symmetric:
        opposite = align(later, earlier, progress=aligning)
        backward = _one_way(opposite, witnesses and (witnesses[1], witnesses[0]), parameters, folded, back)
        undone = unfolded(faded(backward)).then(opposite.affine).inverse().then(pair.affine.inverse())
        found = BSpline((found.vectors + through_nodes(undone, found.grid).vectors) / 2, found.grid)
    inverting.report(0.0, "Inverting the transform")
    return Registration.of(pair, found)


def start_by_anatomy(
    pair: Pair, fixed: Witness, moving: Witness, parameters: EngineParameters, *, progress: Progress
) -> BSpline:
    """All but the finest level of a free-form deformation, which a method may go on from."""
    plain = Measure(METRICS[parameters.metric])
    found = deform_under(plain, _guided(pair, fixed, moving), parameters, finish=False, progress=progress)
    assert isinstance(found, BSpline)
    return found


def _guided(pair: Pair, fixed: Witness, moving: Witness) -> Pair:
    """With each visit's white matter beside its images."""
    return replace(pair, fixed=fixed.beside(pair.fixed), moving=moving.beside(pair.moving))


def _one_way(
    pair: Pair, witnesses: Witnesses | None, parameters: EngineParameters, folded: bool, progress: Progress
) -> BSpline:
    """The tissues find which fold is which. The images then place each edge more exactly than they could."""
    guide = None if witnesses is None else _guided(pair, *witnesses)
    found = register_ffd(pair, parameters, same_subject=folded, guide=guide, progress=progress)
    return found if witnesses is None else with_thickening(pair, found, *witnesses)
