"""Free-form deformation (Rueckert 1999) as Aljabar 2008 uses it: similarity plus bending energy."""

import numpy as np
from scipy import fft

from infantbrain._kernels import thread_count
from infantbrain.geometry.grid import Grid
from infantbrain.geometry.lattice import evaluator, lattice_over, subdivided
from infantbrain.geometry.transforms import BSpline
from infantbrain.parameters import RegistrationParameters
from infantbrain.progress import Progress
from infantbrain.registration.folding import fold_barrier
from infantbrain.registration.level import Level
from infantbrain.registration.metrics import METRICS, Metric
from infantbrain.registration.optimiser import minimise
from infantbrain.registration.pyramid import Pair, coarse_to_fine
from infantbrain.registration.warp import Warp
import os; T=lambda k,d: float(os.environ.get(k,d))

_COARSEST_MM = 20.0


def register_ffd(pair: Pair, parameters: RegistrationParameters, *, progress: Progress) -> BSpline:
    control_spacings = [parameters.control_spacing]
    while control_spacings[0] < _COARSEST_MM / 1.4:
        control_spacings.insert(0, 2 * control_spacings[0])
    finest = pair.finest_spacing
    voxel_sizes = [max(finest, min(spacing / 2.5, T("MAXV",4))) for spacing in control_spacings[:-1]] + [finest]
    domain = pair.grid(finest)

    def solve(number: int, level: Level, previous: BSpline | None, progress: Progress) -> BSpline:
        lattice = lattice_over(domain, control_spacings[number])
        start = subdivided(previous, lattice).vectors if previous else np.zeros((3, *lattice.shape), np.float32)
        metric = METRICS[parameters.metric](level)
        k = level.spacing / finest
        cost = FreeFormCost(level, metric, lattice, bending=T("BEND",10) * k**-T("BP",0) * metric.scale, stretching=T("STR",0) * k**-T("BP",0)* metric.scale)
        unknowns, c = minimise(
            cost,
            cost.unknowns(start),
            first_step=cost.first_step,
            iterations=int(parameters.iterations if k<1.2 else T("IT",60)),
            tolerance=T("TOL",1e-4) * metric.scale,
            progress=progress,
        )
        if T("V",0): print(f"   {level.spacing:.2f} n={cost.n} c={c:.4f} data={cost.data:.4f} reg={cost.reg:.4f} bar={cost.bar:.5f}")
        return BSpline(cost.control_points(unknowns), lattice)

    return coarse_to_fine(pair, voxel_sizes, solve, match_contrast=parameters.match_contrast, progress=progress)


class FreeFormCost:
    """The cost as a function of the control points' scaled cosine coefficients.

    With mirrored edges the bending energy is diagonal in that basis. So it is exact and nearly
    free, and scaling each coefficient by its stiffness lets smooth and sharp changes converge alike.
    """

    def __init__(self, level: Level, metric: Metric, lattice: Grid, *, bending: float, stretching: float) -> None:
        self._level, self._metric, self._warp = level, metric, Warp(level)
        self._expand = evaluator(lattice, level.grid)
        self._gather = self._expand.transposed()
        self._displacement, self._force = (np.empty((3, *level.grid.shape), np.float32) for _ in range(2))
        cell = lattice.voxel_volume / (level.voxels * level.grid.voxel_volume)
        size, stretch, bend = spline_spectra(lattice)
        stiffness = 2 * cell * (bending * bend + stretching * stretch)
        data = cell * metric.scale * T("KAP",0.3) / level.spacing**2 * (size + T("FL",0.05))
        self._scale = ((data + stiffness) ** -0.5).astype(np.float32)
        self._stiffness = (stiffness * self._scale**2).astype(np.float32)
        self.n=0

    def unknowns(self, control_points: np.ndarray) -> np.ndarray:
        return (_cosine(control_points) / self._scale).ravel()

    def control_points(self, unknowns: np.ndarray) -> np.ndarray:
        scaled = unknowns.reshape(3, *self._scale.shape) * self._scale
        return fft.idctn(scaled, axes=(1, 2, 3), norm="ortho", workers=thread_count(), overwrite_x=True)

    def first_step(self, gradient: np.ndarray) -> float:
        return min(1.0, self._level.spacing / float(np.abs(self.control_points(gradient)).max()))

    def __call__(self, unknowns: np.ndarray) -> tuple[float, np.ndarray]:
        level = self._level
        self.n+=1
        displacement = self._expand(self.control_points(unknowns), self._displacement)
        self.data = cost = self._metric.cost(self._warp(displacement))
        force = self._warp.pull_back(self._metric.derivative, self._force)
        self.bar = fold_barrier(displacement, level.spacing, T("BW",3) * self._metric.scale / level.voxels, force)
        cost += self.bar
        gradient = _cosine(self._gather(force))
        gradient *= self._scale
        resistance = self._stiffness * unknowns.reshape(gradient.shape)
        gradient += resistance
        self.reg = 0.5 * float((resistance.ravel() * unknowns).sum(dtype=np.float64))
        return cost + self.reg, gradient.ravel()


def spline_spectra(lattice: Grid) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each cosine of the lattice, its spline's mean square, first and second derivatives squared."""
    products = (  # the inner products of a cubic B-spline, and of its derivatives, with its shifts
        np.array([2416, 2 * 1191, 2 * 120, 2]) / 5040,
        np.array([80, -2 * 15, -2 * 24, -2]) / 120,
        np.array([16, -2 * 9, 0, 2]) / 6,
    )
    x, y, z = (
        [
            (np.cos(np.outer(np.pi * np.arange(count) / count, range(4))) @ row / spacing ** (2 * order)).reshape(shape)
            for order, row in enumerate(products)
        ]
        for count, spacing, shape in zip(lattice.size, lattice.spacing, [(-1,), (-1, 1), (-1, 1, 1)], strict=True)
    )
    stretch = x[1] * y[0] * z[0] + x[0] * y[1] * z[0] + x[0] * y[0] * z[1]
    pure = x[2] * y[0] * z[0] + x[0] * y[2] * z[0] + x[0] * y[0] * z[2]
    mixed = x[1] * y[1] * z[0] + x[1] * y[0] * z[1] + x[0] * y[1] * z[1]
    return x[0] * y[0] * z[0], stretch, pure + 2 * mixed


def _cosine(values: np.ndarray) -> np.ndarray:
    return fft.dctn(values, axes=(1, 2, 3), norm="ortho", workers=thread_count())
