"""Limited-memory BFGS.

SciPy's works in float64 and spends longer on a million unknowns than our costs take to evaluate.
"""

from collections import deque
from collections.abc import Callable

import numpy as np

from infantbrain._kernels import kernel
from infantbrain.progress import Progress

Objective = Callable[[np.ndarray], tuple[float, np.ndarray]]

_SUFFICIENT_DECREASE = 1e-4
_BACKTRACKS = 6
_PATIENCE = 4


def minimise(
    objective: Objective,
    start: np.ndarray,
    *,
    first_step: Callable[[np.ndarray], float],
    iterations: int,
    tolerance: float,
    memory: int = 6,
    progress: Progress | None = None,
) -> tuple[np.ndarray, float]:
    """The best point and its cost. With no `memory`, this is steepest descent.

    `first_step(gradient)` says how many times the first gradient to try. The search ends once an
    iteration gains less than `tolerance`, on average over the last few.
    """
    point = np.array(start, np.float32)
    cost, gradient = objective(point)
    if not gradient.any():
        return point, cost
    scale, costs = first_step(gradient), [cost]
    history: deque[tuple[np.ndarray, np.ndarray, float]] = deque(maxlen=memory)
    for iteration in range(iterations):
        if progress is not None:
            progress.report(iteration / iterations)
        step = _direction(gradient, history, scale)
        for _ in range(_BACKTRACKS):
            slope = dot(gradient, step)
            trial = point + step
            trial_cost, trial_gradient = objective(trial)
            if trial_cost < cost + _SUFFICIENT_DECREASE * slope:
                break
            curve = trial_cost - cost - slope
            step *= np.float32(np.clip(-slope / (2 * curve), 0.1, 0.5) if curve > 0 else 0.1)
        else:
            break
        change = trial_gradient - gradient
        if (curvature := dot(step, change)) > 0:
            history.append((step, change, curvature))
            scale = curvature / dot(change, change)
        point, cost, gradient = trial, trial_cost, trial_gradient
        costs.append(cost)
        if len(costs) > _PATIENCE and costs[-1 - _PATIENCE] - cost < _PATIENCE * tolerance:
            break
    return point, cost


def _direction(
    gradient: np.ndarray, history: deque[tuple[np.ndarray, np.ndarray, float]], scale: float
) -> np.ndarray:
    direction, factors = -gradient, []
    for step, change, curvature in reversed(history):
        factors.append(dot(step, direction) / curvature)
        _add(direction, np.float32(-factors[-1]), change)
    direction *= np.float32(scale)
    for (step, change, curvature), factor in zip(history, reversed(factors), strict=True):
        _add(direction, np.float32(factor - dot(change, direction) / curvature), step)
    return direction


@kernel
def dot(a: np.ndarray, b: np.ndarray) -> float:
    """The dot product. It avoids BLAS, whose sums depend on its number of threads."""
    total = 0.0
    for i in range(a.size):
        total += np.float64(a[i]) * b[i]
    return total


@kernel
def _add(out: np.ndarray, factor: np.float32, values: np.ndarray) -> None:
    for i in range(out.size):
        out[i] += factor * values[i]
