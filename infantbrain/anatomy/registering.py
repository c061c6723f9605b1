"""Registering two visits of one child, with the help of what myelination does not change: the tissues."""

from dataclasses import replace

import numpy as np

from infantbrain.anatomy.visit import Visit
from infantbrain.domain.tissues import WM
from infantbrain.geometry.grid import Volume
from infantbrain.geometry.resample import resample
from infantbrain.geometry.transforms import BSpline
from infantbrain.parameters import EngineParameters
from infantbrain.preprocessing.scans import Scan
from infantbrain.progress import Progress
from infantbrain.registration.hammer.symmetric import through_nodes
from infantbrain.registration.invertible import faded, unfolded
from infantbrain.registration.masked_image import MaskedImage
from infantbrain.registration.pairwise import Registration, align, deform
from infantbrain.registration.pyramid import Pair
from infantbrain.registration.recipes import ONE_CHILD, Recipe, register_ffd, with_detail
from infantbrain.segmentation.tissues import Tissues

FOLDED_MONTHS = -0.5  # by term the cortex has nearly all its folds


def comparable(fixed: Scan, moving: Scan) -> tuple[MaskedImage, MaskedImage]:
    """The images that both scans have. If we cut either brain out of a head, neither is stripped.

    An outline can only be matched with another, and an error in one of ours would pass for growth.
    """
    strip = all(scan.has_outline and not scan.extracted for scan in (fixed, moving))
    shared = fixed.shared_with(moving)
    return fixed.only(shared, strip=strip), moving.only(shared, strip=strip)


def usual_recipe(earlier: Visit) -> Recipe | None:
    """One child's. Before term, while the cortex still folds, there is none and the images choose."""
    return ONE_CHILD if earlier.age > FOLDED_MONTHS else None


def register_visits(
    earlier: Visit,
    later: Visit,
    parameters: EngineParameters,
    *,
    by_anatomy: bool,
    recipe: Recipe | None = None,
    progress: Progress,
) -> Registration:
    """A free-form deformation `by_anatomy` is guided by any tissues that both visits have.

    It is then the mean of a registration and the inverse of the opposite one, so neither visit is favoured.
    """
    aligning, there, back, inverting = progress.stages(
        aligning=1, there=6, back=6 * by_anatomy + 0.01, inverting=1
    )
    fixed, moving = comparable(earlier, later)
    pair = align(fixed, moving, progress=aligning)
    recipe = recipe or usual_recipe(earlier)
    if parameters.method != "ffd":
        return Registration.of(pair, *deform(pair, parameters, progress=there))

    def one_way(pair: Pair, first: Visit, second: Visit, progress: Progress) -> tuple[BSpline, Recipe | None]:
        """The tissues find which fold is which. The images then place each edge more exactly."""
        tissues = like_tissues(first, second) if by_anatomy else None
        guide = tissues and with_white_matter(pair, *tissues)
        fitting, detailing = progress.stages(fitting=4, detailing=1)
        found, used = register_ffd(pair, parameters, recipe=recipe, guide=guide, progress=fitting)
        if used is recipe is ONE_CHILD:
            found = with_detail(pair, parameters, found, detailing)
        return found, used

    found, recipe = one_way(pair, earlier, later, there)
    if by_anatomy:
        opposite = align(moving, fixed, progress=aligning)
        backward = unfolded(faded(one_way(opposite, later, earlier, back)[0]))
        undone = backward.then(opposite.affine).inverse().then(pair.affine.inverse())
        found = BSpline((found.vectors + through_nodes(undone, found.grid).vectors) / 2, found.grid)
    inverting.report(0.0, "Inverting the transform")
    return Registration.of(pair, found, recipe)


def like_tissues(fixed: Visit, moving: Visit) -> tuple[Tissues, Tissues] | None:
    """Both visits' tissues from one source, since two would disagree."""
    if fixed.own_tissues and moving.own_tissues:
        return fixed.own_tissues, moving.own_tissues
    if fixed.segmentation and moving.segmentation:
        return fixed.segmentation.tissues, moving.segmentation.tissues
    return None


def with_white_matter(pair: Pair, fixed: Tissues, moving: Tissues) -> Pair:
    """With each visit's share of white matter as a further channel."""

    def beside(scan: MaskedImage, tissues: Tissues) -> MaskedImage:
        white = resample(Volume(tissues.share(WM), tissues.grid), scan.grid)
        return replace(scan, channels=np.concatenate([scan.channels, white[None]]))

    return replace(pair, fixed=beside(pair.fixed, fixed), moving=beside(pair.moving, moving))
