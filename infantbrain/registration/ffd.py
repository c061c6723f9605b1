"""Free-form deformation (Rueckert 1999) as Aljabar 2008 uses it: similarity plus bending energy."""

from collections.abc import Sequence

import numpy as np

from infantbrain.geometry.grid import Grid
from infantbrain.geometry.lattice import evaluator, lattice_over, subdivided
from infantbrain.geometry.transforms import BSpline
from infantbrain.parameters import EngineParameters
from infantbrain.progress import Progress
from infantbrain.registration.folding import fold_barrier
from infantbrain.registration.level import Level
from infantbrain.registration.measure import Measure
from infantbrain.registration.metrics import Metric
from infantbrain.registration.optimiser import dot, minimise
from infantbrain.registration.pyramid import Pair, coarse_to_fine
from infantbrain.registration.smoothness import (
    Divergence,
    Stiffness,
    from_cosines,
    spline_spectra,
    to_cosines,
)
from infantbrain.registration.warp import Warp

_COARSEST_MM = 20.0
_BARRIER = 20.0
_STIFFEST = 20.0  # a bending weight, for a measure of scale 1
_STRETCHING = 0.05  # steadies the softest weights


def thin_plate(parameters: EngineParameters, scale: float, weight: float = _STIFFEST) -> Stiffness:
    """The user's bending weight, or else `weight` for a measure of this scale."""
    if parameters.bending_weight:
        return Stiffness(bending=parameters.bending_weight)
    return Stiffness(bending=weight * scale, stretching=_STRETCHING * scale)


def control_spacings(finest: float) -> list[float]:
    spacings = [finest]
    while spacings[0] < _COARSEST_MM / 1.4:
        spacings.insert(0, 2 * spacings[0])
    return spacings


def fit_spline(
    pair: Pair,
    parameters: EngineParameters,
    measure: Measure,
    spacings: Sequence[float],
    stiffness: Stiffness,
    *,
    start: BSpline | None = None,
    finish: bool = True,
    least_voxel: float = 0.0,
    progress: Progress,
) -> BSpline:
    """Optimise at each control spacing in turn. To `finish` is to end on the finest voxels."""
    finest = pair.finest_spacing
    voxel_sizes = [max(finest, least_voxel, min(spacing / 2.5, 4.0)) for spacing in spacings]
    if finish:
        voxel_sizes[-1] = finest
    quasi_newton = parameters.optimiser == "lbfgs"

    def solve(number: int, level: Level, previous: BSpline | None, progress: Progress) -> BSpline:
        lattice = lattice_over(pair.grid(finest), spacings[number])
        metric = measure.metric(level)
        cost = FreeFormCost(level, metric, lattice, stiffness, precondition=quasi_newton)
        if stiffness.straying:
            cost.rest = cost.unknowns(previous)
        last = finish and number == len(voxel_sizes) - 1
        unknowns, _ = minimise(
            cost,
            cost.unknowns(previous),
            first_step=cost.first_step,
            iterations=max(parameters.iterations // 2, 1) if last else parameters.iterations,
            tolerance=(1e-4 if quasi_newton else 1e-5) * metric.scale,
            memory=6 if quasi_newton else 0,
            progress=progress,
        )
        return BSpline(cost.control_points(unknowns), lattice)

    return coarse_to_fine(pair, voxel_sizes, solve, start=start, measure=measure, progress=progress)


class FreeFormCost:
    """Similarity, smoothness and the fold barrier, as a function of scaled cosine coefficients.

    Scaling each coefficient by its stiffness lets smooth and sharp changes converge alike.
    """

    def __init__(
        self, level: Level, metric: Metric, lattice: Grid, stiffness: Stiffness, *, precondition: bool = True
    ) -> None:
        self._level, self._metric, self._warp, self._lattice = level, metric, Warp(level), lattice
        self._expand = evaluator(lattice, level.grid)
        self._gather = self._expand.transposed()
        self._displacement, self._force = (np.empty((3, *level.grid.shape), np.float32) for _ in range(2))
        cell = lattice.voxel_volume / (level.voxels * level.grid.voxel_volume)
        size, stretch, bend = spline_spectra(lattice)
        energy = stiffness.bending * bend + stiffness.stretching * stretch + stiffness.straying * size
        of_smoothness = 2 * cell * energy
        of_similarity = cell * metric.scale * 0.3 / level.spacing**2 * (size + 0.05)
        self._dilation, self._divergence = cell * stiffness.dilation, Divergence(lattice)
        curvature = of_similarity + of_smoothness + 2 * self._dilation * stretch / 3
        if not precondition:
            curvature[:] = curvature.max()
        self._scale = (curvature**-0.5).astype(np.float32)
        self._stiffness = (of_smoothness / curvature).astype(np.float32)
        self.rest: np.ndarray | None = None  # the unknowns that cost no energy, if not zero

    def unknowns(self, spline: BSpline | None) -> np.ndarray:
        if spline is None:
            return np.zeros(3 * self._scale.size, np.float32)
        return (to_cosines(subdivided(spline, self._lattice).vectors) / self._scale).ravel()

    def control_points(self, unknowns: np.ndarray) -> np.ndarray:
        return from_cosines(unknowns.reshape(3, *self._scale.shape) * self._scale)

    def first_step(self, gradient: np.ndarray) -> float:
        return min(1.0, self._level.spacing / float(np.abs(self.control_points(gradient)).max()))

    def __call__(self, unknowns: np.ndarray) -> tuple[float, np.ndarray]:
        level, metric = self._level, self._metric
        control_points = self.control_points(unknowns)
        displacement = self._expand(control_points, self._displacement)
        cost = metric.cost(self._warp(displacement))
        force = self._warp.pull_back(metric.derivative, self._force)
        cost += fold_barrier(displacement, level.spacing, _BARRIER * metric.scale / level.voxels, force)
        gradient = self._gather(force)
        if self._dilation:
            cost += self._divergence.penalty(control_points, self._dilation, gradient)
        gradient = to_cosines(gradient)
        gradient *= self._scale
        strain = unknowns if self.rest is None else unknowns - self.rest
        resistance = self._stiffness * strain.reshape(gradient.shape)
        gradient += resistance
        return cost + 0.5 * dot(resistance.ravel(), strain), gradient.ravel()
