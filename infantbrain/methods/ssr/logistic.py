"""Least-squares logistic curves from 0 to 1, one for each voxel."""

import numpy as np
from scipy.special import expit

from infantbrain._kernels import kernel, threaded

_RATES = (0.03, 3.0)  # per month
_BEYOND_MONTHS = 9.0  # how far outside the scans' ages an onset may lie
# A curve that is flat at all the ages scanned fits any rate. A pull to the usual rate settles it.
_FAINT_PULL, _FIRM_PULL = 1e-4, 3e-3
_STEPS = 12


def fit_logistic(
    ages: np.ndarray, values: np.ndarray, usual_rate: float | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The onset (the age at half height) and rate that fit `values`, given as (observation, voxel)."""
    bounds = np.array([[ages.min() - _BEYOND_MONTHS, ages.max() + _BEYOND_MONTHS], np.log(_RATES)])
    onsets = np.concatenate([np.linspace(bounds[0, 0], bounds[0, 1], 9), np.unique(ages)])
    rates = np.linspace(bounds[1, 0], bounds[1, 1], 5)[1:-1]
    starts = np.array([(onset, rate) for onset in onsets for rate in rates])
    curves = 1 / (1 + np.exp(np.minimum(-np.exp(starts[:, 1:]) * (ages - starts[:, :1]), 50)))
    pull = np.array([_FIRM_PULL, np.log(usual_rate)] if usual_rate else [_FAINT_PULL, bounds[1].mean()])
    rows, found = np.ascontiguousarray(values.T, np.float32), np.empty((2, values.shape[1]), np.float32)
    threaded(
        _fit,
        len(rows),
        ages.astype(float),
        rows,
        starts,
        curves,
        bounds,
        pull,
        found,
    )
    return found[0], np.exp(found[1])


def fit_lag(ages: np.ndarray, values: np.ndarray, onset: np.ndarray, rate: np.ndarray) -> float:
    """The months by which the curves must all be delayed to fit `values`, given as (observation, voxel)."""
    lags, some = np.arange(-_BEYOND_MONTHS, _BEYOND_MONTHS, 0.1), np.s_[..., :: len(onset) // 5000 + 1]
    curves = (expit(rate[some] * (ages[:, None] - onset[some] - lag)) for lag in lags)
    return float(lags[np.argmin([np.square(each - values[some]).sum() for each in curves])])


@kernel
def _fit(
    start: int,
    stop: int,
    ages: np.ndarray,
    values: np.ndarray,
    starts: np.ndarray,
    curves: np.ndarray,
    bounds: np.ndarray,
    pull: np.ndarray,
    found: np.ndarray,
) -> None:
    """Levenberg-Marquardt in the onset and the rate's logarithm, from the best of the `starts`."""
    strength, middle, weight = pull[0], pull[1], 1 / ages.size
    for n in range(start, stop):
        best, least = 0, 1e30
        for candidate in range(len(starts)):
            cost = strength * (starts[candidate, 1] - middle) ** 2
            for i in range(ages.size):
                cost += weight * (values[n, i] - curves[candidate, i]) ** 2
            if cost < least:
                best, least = candidate, cost
        onset, log_rate, damping, least = starts[best, 0], starts[best, 1], 0.01, 1e30
        kept = (onset, log_rate, 0.0, 0.0, 1.0, 0.0, 1.0)
        for _ in range(_STEPS):
            rate, cost = np.exp(log_rate), strength * (log_rate - middle) ** 2
            by_onset, by_rate, aa, ab, bb = 0.0, -strength * (log_rate - middle), 1e-9, 0.0, strength
            for i in range(ages.size):
                curve = 1 / (1 + np.exp(min(-rate * (ages[i] - onset), 50.0)))
                residual, a = values[n, i] - curve, -rate * curve * (1 - curve)
                b = a * (onset - ages[i])
                cost += weight * residual * residual
                by_onset, by_rate = by_onset + weight * a * residual, by_rate + weight * b * residual
                aa, ab, bb = aa + weight * a * a, ab + weight * a * b, bb + weight * b * b
            if cost < least:
                settled = least - cost < 1e-4 * cost
                kept, least, damping = (onset, log_rate, by_onset, by_rate, aa, ab, bb), cost, damping / 5
                if settled:
                    break
            else:
                damping = max(10 * damping, 0.3)
            onset, log_rate, by_onset, by_rate, aa, ab, bb = kept
            aa, bb = aa * (1 + damping), bb * (1 + damping)
            determinant = max(aa * bb - ab * ab, 1e-30)
            onset = min(max(onset + (bb * by_onset - ab * by_rate) / determinant, bounds[0, 0]), bounds[0, 1])
            log_rate = min(
                max(log_rate + (aa * by_rate - ab * by_onset) / determinant, bounds[1, 0]), bounds[1, 1]
            )
        found[0, n], found[1, n] = kept[0], kept[1]
