"""Any two new scans: through the template, and then directly (section 2.5)."""

import numpy as np

from infantbrain.geometry.lattice import lattice_over
from infantbrain.geometry.transforms import Affine, Transform
from infantbrain.methods.joint.alternation import Joint
from infantbrain.progress import Progress
from infantbrain.registration.hammer.symmetric import NODE_VOXELS
from infantbrain.registration.invertible import unfolded
from infantbrain.registration.pairwise import Registration
from infantbrain.registration.pyramid import Pair
from infantbrain.registration.thin_plate import thin_plate_spline
from infantbrain.registration.tissue_maps import TWO_CHILDREN, register_tissue_maps

_SMOOTHNESS_VOXELS = 4.0


def through_template(fixed: Joint, moving: Joint) -> Transform:
    return fixed.registration.moving_to_fixed.then(moving.registration.fixed_to_moving)


def register_pair(fixed: Joint, moving: Joint, *, polish: bool, progress: Progress) -> Registration:
    """The start is smoothed, since the detail of the way through the template is a third child's."""
    scans = fixed.tissues.scan, moving.tissues.scan
    points = scans[0].points
    found = through_template(fixed, moving).map_points(points)
    pair = Pair(*scans, Affine.fitted(points, found))
    voxel = pair.finest_spacing
    start = thin_plate_spline(
        points,
        pair.affine.inverse().map_points(found) - points,
        np.ones(len(points)),
        lattice_over(pair.grid(voxel), 2 * NODE_VOXELS * voxel),
        length_mm=_SMOOTHNESS_VOXELS * voxel,
        volume=scans[0].volume,
    )
    spline = register_tissue_maps(
        pair, start=unfolded(start), polish=TWO_CHILDREN if polish else None, progress=progress
    )
    return Registration.of(pair, spline)
