"""Registering the atlas to a brain, by the regions that a network found rather than by intensities."""

from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from infantbrain.geometry.grid import Volume
from infantbrain.geometry.separable import dilate
from infantbrain.geometry.transforms import Affine, BSpline
from infantbrain.parameters import EngineParameters
from infantbrain.progress import Progress
from infantbrain.registration.affine import AffineCost
from infantbrain.registration.ffd import fit_spline
from infantbrain.registration.masked_image import MaskedImage
from infantbrain.registration.measure import Measure
from infantbrain.registration.metrics import SquaredDifferences
from infantbrain.registration.pyramid import Pair
from infantbrain.registration.smoothness import Stiffness

_CANDIDATES = 8
_SEARCH_MM, _FINAL_MM = 7.0, 4.0
_STIFFNESS = Stiffness(bending=0.15, stretching=0.002)
_FOLDING = Stiffness(bending=2.0, stretching=0.04)


def as_scan(shares: Volume, seen: np.ndarray | None = None) -> MaskedImage:
    """Shares of regions as the engines take them. Beyond the field of view, `seen`, nothing is compared."""
    inside = shares.values.sum(axis=0) > 0.5
    if seen is None or seen[dilate(inside, 1)].all():
        return MaskedImage(shares.values, inside, shares.grid)
    return MaskedImage(shares.values, dilate(inside, 2) & seen, shares.grid, stripped=False)


def find_pose(brain: MaskedImage, atlas: MaskedImage) -> Affine:
    """The affine transform from a brain in any pose to the atlas. It never mirrors."""
    (here, spread), (there, wanted) = _moments(brain), _moments(atlas)
    size = (np.linalg.det(wanted) / np.linalg.det(spread)) ** (1 / 6)
    ours, theirs = (np.linalg.eigh(each)[1] for each in (spread, wanted))
    ours *= np.linalg.det(ours) * np.linalg.det(theirs)
    cube = Rotation.create_group("O").as_matrix()
    turns = [*cube, *(theirs @ cube @ ours.T), *Rotation.create_group("I").as_matrix()]
    poses = [Affine.of(size * turn, here, there) for turn in turns]
    cost = _cost(Pair(brain, atlas, poses[0]), _SEARCH_MM)
    found = (cost.refine(pose, rigid=True) for pose in sorted(poses, key=cost.cost)[:_CANDIDATES])
    return refine_pose(brain, atlas, min(found, key=lambda each: each[1])[0])


def refine_pose(brain: MaskedImage, atlas: MaskedImage, start: Affine) -> Affine:
    """Refine all twelve affine parameters, from a pose that is nearly right."""
    pair = Pair(brain, atlas, start)
    for spacing in (_SEARCH_MM, _FINAL_MM):
        pair = replace(pair, affine=_cost(pair, spacing).refine(pair.affine, rigid=False)[0])
    return pair.affine


def bend_atlas(
    brain: MaskedImage,
    atlas: MaskedImage,
    *,
    spacings: tuple[float, ...] = (20.0, 10.0),
    voxel_mm: float = 3.0,
    stiffness: Stiffness = _STIFFNESS,
    iterations: int = 40,
    progress: Progress,
) -> BSpline:
    """The deformation from a brain that lies in the frame to the atlas."""
    pair = Pair(brain, atlas, Affine(), least_spacing=voxel_mm, even_blur=False)
    engine, measure = EngineParameters(iterations=iterations), Measure(SquaredDifferences)
    return fit_spline(pair, engine, measure, spacings, stiffness, progress=progress)


def align_folds(tissues: Volume, template: Volume) -> BSpline:
    """The deformation from a brain in the frame to the template. Both are shares of tissues.

    It is stiff. A softer one chases small folds that no two brains share, and noise then moves the parcels.
    """
    return bend_atlas(
        as_scan(tissues),
        as_scan(template),
        voxel_mm=2.0,
        stiffness=_FOLDING,
        iterations=60,
        progress=Progress(),
    )


def _cost(pair: Pair, spacing_in_frame: float) -> AffineCost:
    return AffineCost(pair.level(spacing_in_frame / pair.affine.volume_ratio ** (1 / 3)), SquaredDifferences)


def _moments(scan: MaskedImage) -> tuple[np.ndarray, np.ndarray]:
    points = scan.grid.points_in(scan.channels.sum(axis=0) > 0.5, at_most=20_000)
    return points.mean(axis=0), np.cov(points.T)
