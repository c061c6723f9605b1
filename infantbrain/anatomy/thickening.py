"""The thickening of the cortex, which a smooth deformation misses.

It moves the whole white surface by a fraction of a voxel. That costs a spline much bending, and no single
place shows it. So it is fitted as one pattern, whose strength varies only slowly over the brain, until each
large region holds the same white matter at both visits.
"""

import numpy as np

from infantbrain.domain.tissues import WM
from infantbrain.geometry.grid import Grid, Volume
from infantbrain.geometry.lattice import evaluator
from infantbrain.geometry.resample import resample
from infantbrain.geometry.separable import blurred, smooth
from infantbrain.geometry.transforms import BSpline, DenseField
from infantbrain.registration.hammer.symmetric import through_nodes
from infantbrain.registration.pyramid import Pair
from infantbrain.segmentation.tissues import Tissues

_SURFACE, _REGION = 0.015, 0.2  # as shares of the brain's width, which is 100 mm at one year
_ERROR = 1.7  # of a segmentation's volume of white matter, over the square of its uncertainty
_USUAL = 0.2  # by how much white matter's log growth differs from the brain's, as a share of that
_MOST_MM = 1.0


def with_thickening(
    pair: Pair, deformation: BSpline, fixed: Tissues, moving: Tissues, doubt: float
) -> BSpline:
    """Where the brain hardly grew, or the tissues are in `doubt`, only part of the difference counts."""
    usual = _USUAL * np.log(pair.moving.volume / pair.fixed.volume)
    trust = usual**2 / (usual**2 + (_ERROR * doubt) ** 2) if doubt else 1.0
    return matching_white(pair, deformation, fixed, moving, trust)


def matching_white(
    pair: Pair, deformation: BSpline, fixed: Tissues, moving: Tissues, trust: float
) -> BSpline:
    """The deformation, with the share `trust` of the thickening that these tissues show."""
    grid, width = pair.grid(pair.finest_spacing), np.cbrt(pair.fixed.volume)
    ours, theirs = (
        resample(Volume(each.share(WM), each.grid), grid, route)
        for each, route in ((fixed, None), (moving, deformation.then(pair.affine)))
    )
    normals = _slopes(smooth((ours + theirs) / 2, _SURFACE * width / pair.finest_spacing), grid)
    rise = (normals * _slopes(theirs, grid)).sum(axis=0)  # of white matter's share, at a strength of 1
    sums = blurred(Volume(np.array([ours - theirs, rise]), grid), _REGION * width / 8, _REGION * width / 4)
    missing, possible = smooth(sums.values, _REGION * width / sums.grid.spacing)
    strength = (missing + 0.1 * missing.mean()) / (possible + 0.1 * possible.mean() + np.float32(1e-20))
    shift = np.float32(trust) * evaluator(sums.grid, grid, cubic=False)(strength) * normals
    shifted = DenseField(np.clip(shift, -_MOST_MM, _MOST_MM), grid).then(deformation)
    after, before = (through_nodes(each, deformation.grid).vectors for each in (shifted, deformation))
    return BSpline(deformation.vectors + after - before, deformation.grid)


def _slopes(values: np.ndarray, grid: Grid) -> np.ndarray:
    return np.array(np.gradient(values, float(grid.spacing[0]))[::-1], np.float32)
