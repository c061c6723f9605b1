"""Registration of tissue maps, which look alike at every age. The scans' channels are GM, WM and CSF."""

import numpy as np

from infantbrain.geometry.lattice import lattice_over
from infantbrain.geometry.transforms import Affine, BSpline
from infantbrain.parameters import EngineParameters
from infantbrain.progress import Progress
from infantbrain.registration.ffd import fit_spline
from infantbrain.registration.hammer.attributes import attributes, key_points
from infantbrain.registration.hammer.symmetric import (
    NODE_VOXELS,
    RADIUS_VOXELS,
    SCHEDULE,
    register_hammer,
    through_nodes,
)
from infantbrain.registration.masked_image import MaskedImage
from infantbrain.registration.measure import Measure
from infantbrain.registration.metrics import SquaredDifferences
from infantbrain.registration.pyramid import Pair
from infantbrain.registration.smoothness import Stiffness

ONE_CHILD = Stiffness(bending=0.3, stretching=0.003)
TWO_CHILDREN = Stiffness(bending=0.03, stretching=0.003)


def register_tissue_maps(
    pair: Pair,
    *,
    start: BSpline | None = None,
    polish: Stiffness | None = TWO_CHILDREN,
    progress: Progress,
) -> BSpline:
    """HAMMER. To `polish` is to replace its finest level by a free-form fit to every voxel's shares."""
    finest, sizes = pair.finest_spacing, pair.coarse_spacings
    if polish is None:
        return register_hammer(pair, [*sizes, finest], start=start, progress=progress)
    matching, polishing = progress.stages(matching=1, polishing=2)
    found = register_hammer(pair, sizes or [finest], start=start, progress=matching)
    return polished(pair, found, polish, iterations=60, coarse=True, progress=polishing)


def refine_tissue_maps(
    pair: Pair, start: BSpline, *, polish: Stiffness | None, progress: Progress
) -> BSpline:
    """The finest level alone, after a small change to the maps."""
    if polish is None:
        return register_hammer(pair, [pair.finest_spacing], start=start, progress=progress)
    return polished(pair, start, polish, iterations=30, progress=progress)


def leading_key_points(tissues: MaskedImage, count: int) -> np.ndarray:
    """An even sample of the points that drive HAMMER first: crowns, fundi and the ventricles' corners."""
    itself = Pair(tissues, tissues, Affine())
    level = itself.level(2 * itself.finest_spacing)
    keys = key_points(attributes(level.fixed, RADIUS_VOXELS), SCHEDULE[0][0], count)
    return level.grid.points_at(keys[:, ::-1])


def polished(
    pair: Pair,
    start: BSpline,
    stiffness: Stiffness,
    *,
    iterations: int,
    coarse: bool = False,
    progress: Progress,
) -> BSpline:
    """A free-form fit to every voxel's tissues. With `coarse`, a level of half the resolution goes first."""
    finest = pair.finest_spacing
    spacings = [max(NODE_VOXELS * finest / 2, min(NODE_VOXELS * finest, 2.5))]
    spacings = [2 * spacings[0], *spacings] if coarse else spacings
    lattice = lattice_over(pair.grid(finest), spacings[0])
    start = start if lattice.matches(start.grid) else through_nodes(start, lattice)
    parameters = EngineParameters(iterations=iterations)
    return fit_spline(
        pair, parameters, Measure(SquaredDifferences), spacings, stiffness, start=start, progress=progress
    )
