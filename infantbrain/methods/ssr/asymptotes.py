"""White matter's intensity before and after myelination: the two ends of Eq. 1.

The paper takes the extremes of the series. Those are the true ends only if the visits span the whole change.
Every intensity here is relative to grey matter, and signed so that it rises with myelination.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

USUAL_RATE = 0.4  # per month
BARE_MONTHS = 2.0  # until then, the last white matter to myelinate has not begun

_EXTREME_PERCENT, _LEADING_PERCENT = 2.0, 30.0
_SMALLEST_AMPLITUDE = 0.02
_WATER = 0.3  # a newborn's barest white matter lies this far from cortex towards CSF, on T1w and on T2w


@dataclass(frozen=True)
class Asymptotes:
    young: float
    amplitude: float
    rate: float = USUAL_RATE  # of the white matter that changes first


def extremes(levels: np.ndarray) -> Asymptotes:
    """`levels` is (visit, voxel)."""
    low, high = np.percentile(levels, [_EXTREME_PERCENT, 100 - _EXTREME_PERCENT], axis=1)
    return Asymptotes(float(low.min()), max(float(high.max() - low.min()), _SMALLEST_AMPLITUDE))


def where_known(ages: np.ndarray, levels: np.ndarray, grey: float, fluid: float | None) -> Asymptotes:
    """Each end from where it can be known.

    The young end shows in a newborn's slowest white matter. Without so early a visit it follows from the
    `fluid`, since bare white matter differs from grey by its water. The mature end is where the curve of
    the earliest white matter levels off, which it nearly has by six months.
    """
    from scipy.optimize import least_squares  # slow to load

    young = extremes(levels).young
    if ages.min() > BARE_MONTHS and fluid is not None:
        young = min(young, grey + _WATER * (fluid - grey))
    means = levels.mean(axis=0)
    leading = levels[:, means >= np.percentile(means, 100 - _LEADING_PERCENT)].mean(axis=1) - young
    seen = max(float(leading.max()), _SMALLEST_AMPLITUDE)

    def misfit(terms: np.ndarray) -> np.ndarray:
        amplitude, onset, log_rate = terms
        curve = amplitude * expit(np.exp(log_rate) * (ages - onset))
        return np.append(curve - leading / seen, 0.005 * (log_rate - np.log(USUAL_RATE)))

    start, bounds = [1.05, 3.0, np.log(USUAL_RATE)], ([0.95, -20, -2.5], [2.0, 40, 0.5])
    amplitude, _, log_rate = least_squares(misfit, start, bounds=bounds).x
    return Asymptotes(young, float(amplitude * seen), float(np.exp(log_rate)))
