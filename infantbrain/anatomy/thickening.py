"""The thickening of the cortex, taken from two visits' tissues. A smooth deformation finds only part of it.

It moves the whole white surface by a fraction of a voxel. That costs a spline much bending, and no single
place shows it. So the surface is moved along its normals, by an amount that varies only slowly over the
brain, until each large region holds the same white matter at both visits.
"""

from dataclasses import replace

import numpy as np

from infantbrain.anatomy.registering import like_tissues
from infantbrain.anatomy.visit import Visit
from infantbrain.domain.tissues import WM
from infantbrain.geometry.grid import Grid, Volume
from infantbrain.geometry.lattice import evaluator
from infantbrain.geometry.resample import resample
from infantbrain.geometry.separable import blurred, smooth
from infantbrain.geometry.transforms import BSpline, DenseField
from infantbrain.registration.hammer.symmetric import through_nodes
from infantbrain.registration.pairwise import Registration

NOT_THICKENED = "--thickening had no effect: it needs a spline, and both scans' tissues from one source."
_REGION = 0.2  # of the brain's width, which is about a lobe's


def thickened(step: Registration, fixed: Visit, moving: Visit) -> Registration | None:
    """None unless the `step` is a spline, and both visits have tissues from one source."""
    pair, deformation, tissues = step.pair, step.fixed_to_moving.steps[0], like_tissues(fixed, moving)
    if tissues is None or not isinstance(deformation, BSpline):
        return None
    grid, region = pair.grid(pair.finest_spacing), _REGION * np.cbrt(pair.fixed.volume)
    ours, theirs = (
        resample(Volume(each.share(WM), each.grid), grid, route)
        for each, route in zip(tissues, (None, step.fixed_to_moving), strict=True)
    )
    reach = float(deformation.grid.spacing[0]) / 2  # the spline can follow nothing finer, or further
    normals = _slopes(smooth((ours + theirs) / 2, reach / pair.finest_spacing), grid)
    rise = (normals * _slopes(theirs, grid)).sum(axis=0)  # of white matter's share, at a strength of 1
    sums = blurred(Volume(np.array([ours - theirs, rise]), grid), region / 8, region / 4)
    missing, possible = smooth(sums.values, region / sums.grid.spacing)
    strength = missing / (possible + np.float32(1e-20))
    shift = evaluator(sums.grid, grid, cubic=False)(strength) * normals
    shifted = DenseField(np.clip(shift, -reach, reach), grid).then(deformation)
    after, before = (through_nodes(each, deformation.grid).vectors for each in (shifted, deformation))
    moved = BSpline(deformation.vectors + after - before, deformation.grid)
    return replace(Registration.of(pair, moved, step.recipe), thickened=True)


def _slopes(values: np.ndarray, grid: Grid) -> np.ndarray:
    return np.array(np.gradient(values, float(grid.spacing[0]))[::-1], np.float32)
