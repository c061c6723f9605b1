"""Diffeomorphic demons (Vercauteren 2009), with the classic force or that of another measure."""

import numpy as np

from infantbrain._kernels import kernel, threaded
from infantbrain.geometry.lattice import evaluator
from infantbrain.geometry.separable import smooth
from infantbrain.geometry.transforms import DenseField
from infantbrain.geometry.velocity import compose, exponential
from infantbrain.parameters import EngineParameters
from infantbrain.progress import Progress
from infantbrain.registration.level import Level
from infantbrain.registration.measure import Measure
from infantbrain.registration.metrics import Metric, SquaredDifferences
from infantbrain.registration.pyramid import Pair, coarse_to_fine
from infantbrain.registration.warp import Warp

_F = np.float32
_TYPICAL_STEP, _LONGEST_STEP = 0.15, 1.0  # voxels


def register_demons(
    pair: Pair,
    parameters: EngineParameters,
    measure: Measure,
    *,
    start: DenseField | None = None,
    finish: bool = True,
    progress: Progress,
) -> DenseField:
    """To `finish` is to end on the finest voxels. From a `start`, only the last level is run."""

    def solve(number: int, level: Level, previous: DenseField | None, progress: Progress) -> DenseField:
        if previous is None:
            field = np.zeros((3, *level.grid.shape), np.float32)
        else:
            field = evaluator(previous.grid, level.grid, cubic=False)(previous.vectors)
        # The finest level only polishes, and costs eight times the one before.
        finest = level.spacing == pair.finest_spacing
        iterations = max(parameters.iterations // 2, 1) if finest else parameters.iterations
        return _iterate(measure.metric(level), field, parameters, iterations, progress)

    coarse = pair.coarse_spacings
    spacings = [*coarse, pair.finest_spacing] if finish or not coarse else coarse
    spacings = spacings if start is None else spacings[-1:]
    return coarse_to_fine(pair, spacings, solve, start=start, measure=measure, progress=progress)


def _iterate(
    metric: Metric, field: np.ndarray, parameters: EngineParameters, iterations: int, progress: Progress
) -> DenseField:
    level, warp = metric.level, Warp(metric.level)
    force, update, spare = (np.zeros_like(field) for _ in range(3))
    longest, costs = _LONGEST_STEP * level.spacing, []
    for iteration in range(iterations):
        progress.report(iteration / iterations)
        costs.append(metric.cost(warp(field)))
        if len(costs) > 5 and min(costs[:-5]) - min(costs[-5:]) < 5e-4 * metric.scale:
            break
        if isinstance(metric, SquaredDifferences):
            arguments = level.fixed, warp.warped, warp.slopes, level.spans, _F(longest), force
            threaded(_classic_force, field.shape[1], *arguments, size=level.voxels)
            smooth(force, parameters.update_smoothing, update)
        else:
            smooth(warp.pull_back(metric.derivative, force), parameters.update_smoothing, update)
            # Other measures have no natural step. Fix the typical one, and cap the few that are far longer.
            typical = np.sqrt(
                np.mean(np.square(update[:, ::2, ::2, ::2][:, level.region[::2, ::2, ::2]]), dtype=float)
            )
            if iteration == 0:
                gain = -_TYPICAL_STEP * level.spacing / max(typical, 1e-30)
            threaded(_limit, field.shape[1], update, _F(gain), _F(longest / 2), size=level.voxels)
        compose(field, exponential(update, level.spacing), level.spacing, spare)
        smooth(spare, parameters.field_smoothing, field)
    return DenseField(field, level.grid)


@kernel
def _classic_force(
    start: int,
    stop: int,
    fixed: np.ndarray,
    warped: np.ndarray,
    slopes: np.ndarray,
    spans: np.ndarray,
    longest: np.float32,
    force: np.ndarray,
) -> None:
    """Thirion's: difference * slope / (slope² + difference² / (2 longest)²). It is at most `longest`."""
    for z in range(start, stop):
        for y in range(spans.shape[1]):
            for x in range(spans[z, y, 0], spans[z, y, 1]):
                fx = fy = fz = _F(0)
                norm = _F(1e-7)
                for c in range(fixed.shape[0]):
                    difference = fixed[c, z, y, x] - warped[c, z, y, x]
                    sx, sy, sz = slopes[c, 0, z, y, x], slopes[c, 1, z, y, x], slopes[c, 2, z, y, x]
                    fx, fy, fz = fx + difference * sx, fy + difference * sy, fz + difference * sz
                    norm += (
                        sx * sx + sy * sy + sz * sz + difference * difference / (_F(4) * longest * longest)
                    )
                force[0, z, y, x], force[1, z, y, x], force[2, z, y, x] = fx / norm, fy / norm, fz / norm


@kernel
def _limit(start: int, stop: int, update: np.ndarray, gain: np.float32, longest: np.float32) -> None:
    for z in range(start, stop):
        u, v, w = update[0, z].reshape(-1), update[1, z].reshape(-1), update[2, z].reshape(-1)
        for i in range(u.size):
            a, b, c = gain * u[i], gain * v[i], gain * w[i]
            shrink = _F(1) / np.sqrt(_F(1) + (a * a + b * b + c * c) / (longest * longest))
            u[i], v[i], w[i] = shrink * a, shrink * b, shrink * c
