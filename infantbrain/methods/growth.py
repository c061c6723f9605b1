"""Growth between two scans of one child, as in Aljabar 2008."""

from dataclasses import dataclass

import numpy as np

from infantbrain.geometry.grid import Grid

_SMALLEST, _LARGEST_LOG = 1e-3, 80.0  # keep a rate finite, even over a very short interval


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
