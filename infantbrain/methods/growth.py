"""Growth between two scans of one child, as in Aljabar 2008."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from infantbrain.geometry.grid import Grid

_SMALLEST, _LARGEST_LOG = 1e-3, 80.0  # keep a rate finite, even over a very short interval
_BIASED_FACTOR = 1.25  # beyond it, white matter's factor errs by more than 3% on simulated children


def yearly(factor: float, years: float) -> float:
    return float(np.exp(min(np.log(max(factor, _SMALLEST)) / years, _LARGEST_LOG)))


@dataclass(frozen=True)
class RegionGrowth:
    earlier_ml: float
    factor: float

    @property
    def later_ml(self) -> float:
        return self.earlier_ml * self.factor


@dataclass(frozen=True, eq=False)
class Growth:
    """Local volume change on the earlier scan's grid. Above 1 is growth."""

    jacobian: np.ndarray
    grid: Grid
    years: float

    @property
    def per_year(self) -> np.ndarray:
        # Volume ratios multiply, so the interval is normalised geometrically.
        return np.exp(
            np.minimum(np.log(np.maximum(self.jacobian, _SMALLEST)) / np.float32(self.years), _LARGEST_LOG)
        )

    def of_region(self, membership: np.ndarray) -> RegionGrowth:
        """The paper's Eq. 2: the mean Jacobian, weighted by a mask or by probabilities."""
        inside = membership > 0
        weights = membership[inside].astype(np.float64)
        factor = (weights * self.jacobian[inside]).sum() / weights.sum()
        return RegionGrowth(float(weights.sum()) * self.grid.voxel_volume / 1000, float(factor))

    def of_labels(self, labels: np.ndarray) -> dict[int, RegionGrowth]:
        """Eq. 2 for each non-zero label."""
        inside = labels > 0
        counts, totals = np.bincount(labels[inside]), np.bincount(labels[inside], self.jacobian[inside])
        return {
            int(label): RegionGrowth(
                float(counts[label]) * self.grid.voxel_volume / 1000, float(totals[label] / counts[label])
            )
            for label in np.flatnonzero(counts)
        }


def from_both_visits(forward: RegionGrowth, backward: RegionGrowth) -> RegionGrowth:
    """The mean of a region as each visit outlines it, carried to the other. Neither visit is favoured."""
    earlier, later = forward.earlier_ml + backward.later_ml, forward.later_ml + backward.earlier_ml
    return RegionGrowth(earlier / 2, later / earlier)


def bias_warnings(factor: float, *, segmented: bool) -> Iterator[str]:
    """For the growth of tissues or regions, where the whole brain grew by `factor`."""
    if abs(np.log(max(factor, _SMALLEST))) > np.log(_BIASED_FACTOR):
        cause = (
            "the cortex's thickening is found only in part" if segmented else "the images alone were compared"
        )
        yield (
            "Over so much growth, white matter's factor may be up to 12% too high "
            f"and grey matter's 5% too low, since {cause}. The whole brain's factor is not affected."
        )
