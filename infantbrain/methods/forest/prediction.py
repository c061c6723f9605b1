"""What the forests say of a new scan: where it lies in the template, and how it will look (section 2.B)."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from infantbrain.anatomy.visit import Visit
from infantbrain.geometry.grid import Grid, Volume
from infantbrain.geometry.lattice import lattice_over
from infantbrain.geometry.resample import resample
from infantbrain.geometry.separable import smooth
from infantbrain.geometry.transforms import Affine, BSpline, Transform
from infantbrain.methods.forest.model import Forests
from infantbrain.methods.forest.smoothing import bounded_spline
from infantbrain.methods.forest.space import TemplateSpace, as_seen
from infantbrain.methods.forest.trees import Forest
from infantbrain.progress import Progress
from infantbrain.registration.invertible import with_inverse

_STRIDE = 2  # voxels between the control points
_EVERY = np.s_[..., ::_STRIDE, ::_STRIDE, ::_STRIDE]
_SMOOTHNESS_VOXELS, _STILL_SPACING_MM = 2.5, 5.0


@dataclass(frozen=True, eq=False)
class Prediction:
    """The arrays are on the template's grid, with the scan brought there by `affine` alone."""

    visit: Visit
    grid: Grid
    affine: Affine
    from_template: BSpline  # it precedes `affine`
    to_template: BSpline
    mask: np.ndarray
    modality: str  # of `appearance`
    appearance: np.ndarray
    tissues: np.ndarray | None  # (3, z, y, x)
    confidence: np.ndarray

    @property
    def initial(self) -> Transform:
        """The predicted transform from the template's points to the scan's."""
        return self.from_template.then(self.affine)

    def on_scan(self, values: np.ndarray) -> np.ndarray:
        """One of the arrays on the scan's own voxels, up to the very edge of its mask."""
        return self._carried(values) / self._coverage

    @cached_property
    def _coverage(self) -> np.ndarray:
        return np.maximum(self._carried(self.mask), 0.1)

    def _carried(self, values: np.ndarray) -> np.ndarray:
        scan = self.visit.image
        return resample(Volume(values, self.grid), scan.grid, self.affine.inverse(), where=scan.mask)


def predict(
    visit: Visit,
    space: TemplateSpace,
    forests: Sequence[tuple[Forests, float]],
    *,
    displace: bool = True,
    progress: Progress,
) -> Prediction:
    """`forests` are those of the ages around the scan's, with weights that sum to 1.

    Unless the scan is to be `displace`d, the predicted deformation is none.
    """
    aligning, appearing, displacing = progress.stages(aligning=2, appearing=4, displacing=2)
    affine, grid = space.affine_to(visit, aligning), space.grid
    image, mask = space.brought(visit.image, affine)
    seen, weights = [as_seen(image, mask, each.landmarks) for each, _ in forests], [w for _, w in forests]

    def voted(trees: list[Forest], where: np.ndarray, progress: Progress) -> tuple[np.ndarray, np.ndarray]:
        voxels = np.flatnonzero(where)
        found = np.zeros((trees[0].values.shape[1] + 1, *grid.shape), np.float32)
        for forest, each, weight, part in zip(trees, seen, weights, progress.split(weights), strict=True):
            means, disagreement = forest.predict(each, voxels, progress=part)
            found.reshape(len(found), -1)[:, voxels] += np.float32(weight) * np.vstack(
                [means.T, disagreement]
            )
        return found[:-1], found[-1]

    appearing.report(0.0, "Predicting the appearance")
    looks, doubt = voted([each.appearance for each, _ in forests], mask, appearing)
    disagreement, lattice = _nearby(doubt, mask), lattice_over(grid, _STILL_SPACING_MM)
    to_template = from_template = BSpline(np.zeros((3, *lattice.shape), np.float32), lattice)
    if displace:
        displacing.report(0.0, "Predicting the displacement")
        controls = np.zeros_like(mask)
        controls[_EVERY] = mask[_EVERY]
        vectors, spread = voted([each.displacement for each, _ in forests], controls, displacing)
        to_template, from_template = _smoothed(vectors, spread, controls, grid)
        disagreement = (disagreement + _nearby(spread, controls)) / 2
    return Prediction(
        visit=visit,
        grid=grid,
        affine=affine,
        from_template=from_template,
        to_template=to_template,
        mask=mask,
        modality=space.template.like(visit.modalities),
        appearance=looks[0],
        tissues=looks[1:] if len(looks) > 1 else None,
        confidence=np.clip(1 - disagreement, 0, 1) * mask,
    )


def _smoothed(
    vectors: np.ndarray, spread: np.ndarray, controls: np.ndarray, grid: Grid
) -> tuple[BSpline, BSpline]:
    """The deformation that follows the predictions at the `controls`, and its inverse."""
    inside = controls[_EVERY]
    sparse = grid.window([0, 0, 0], inside.shape[::-1], _STRIDE)
    trust = inside / (spread[_EVERY] + np.median(spread[controls]) + 1e-6)
    length = _SMOOTHNESS_VOXELS * float(grid.spacing[0])
    spline = bounded_spline(Volume(vectors[_EVERY], sparse), trust, grid, length)
    return with_inverse(spline, sparse.points_in(inside, at_most=20_000), refine=False)


def _nearby(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    """A few trees give a noisy variance, so neighbours share theirs."""
    return smooth(values, 1.0) / np.maximum(smooth(known, 1.0), 1e-4)
