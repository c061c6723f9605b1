"""Growth between two scans of one child, as in Aljabar 2008."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from infantbrain.anatomy.visit import Visit
from infantbrain.domain.parcels import LEFT, LOBES, PARCELS, RIGHT
from infantbrain.domain.tissues import TISSUES
from infantbrain.geometry.grid import Grid, Volume
from infantbrain.io.tables import Row
from infantbrain.methods.alignment import Alignment
from infantbrain.methods.estimates import estimates
from infantbrain.morphometry.cortex import Cortex
from infantbrain.registration.pairwise import Registration
from infantbrain.segmentation.builtin.segmenting import Segmentation
from infantbrain.segmentation.tissues import Tissues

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


@dataclass(frozen=True, eq=False)
class GrowthTable:
    """Each region's growth. Its key is `brain`, a tissue's name, or a label's number."""

    growth: Growth
    regions: dict[str, RegionGrowth]
    names: Mapping[int, str]

    @property
    def factors(self) -> dict[str, float]:
        return {key: region.factor for key, region in self.regions.items()}

    @property
    def measures(self) -> dict[str, Any]:
        factors = self.factors
        return {
            "growth_factor": factors,
            "growth_per_year": {key: yearly(factor, self.growth.years) for key, factor in factors.items()},
            "interval_months": 12 * self.growth.years,
        }

    @property
    def rows(self) -> dict[str, Row]:
        """By key. A tissue that is exactly one label stands once."""
        rows: dict[tuple[str, float], tuple[str, Row]] = {}
        for key, region in self.regions.items():
            label = int(key) if key.isdigit() else None
            name = key if label is None else self.names.get(label, f"label {label}")
            row = {
                "region": name,
                "label": label,
                "earlier_ml": region.earlier_ml,
                "later_ml": region.later_ml,
            }
            factors = {
                "growth_factor": region.factor,
                "growth_per_year": yearly(region.factor, self.growth.years),
            }
            rows.setdefault((name, region.earlier_ml), (key, row | factors))
        return dict(rows.values())


def growth_table(
    growth: Growth,
    brain: np.ndarray,
    tissues: Tissues | None,
    labels: np.ndarray | None,
    names: Mapping[int, str],
) -> GrowthTable:
    """Eq. 2 for the earlier scan's brain, and any tissues and labels, which are on the growth's grid."""
    regions = {"brain": growth.of_region(brain)}
    if labels is not None:
        regions |= {str(label): region for label, region in growth.of_labels(labels).items()}
    if tissues is not None:
        shares = {name: tissues.share(code) for name, code in TISSUES.items()}
        regions |= {name: growth.of_region(share) for name, share in shares.items() if share.any()}
    return GrowthTable(growth, regions, names)


def measure_growth(earlier: Visit, later: Visit, alignment: Alignment) -> GrowthTable:
    """The growth of the user's labels in the earlier visit, or else of both visits' segmentations."""
    grid, labels = earlier.grid, earlier.labels
    growth = Growth(alignment.jacobian.values, grid, (later.age - earlier.age) / 12)
    if labels is not None:
        values = labels.on(grid)
        tissues = Tissues.of_labels(labels.scheme.to_tissues(values), grid)
        return growth_table(growth, earlier.mask, tissues, values, labels.scheme.names)
    table = growth_table(growth, earlier.mask, None, None, {})
    if earlier.segmentation and later.segmentation:
        return _of_both_visits(table, earlier.segmentation, later.segmentation, alignment.registration)
    return table


def _of_both_visits(
    table: GrowthTable, earlier: Segmentation, later: Segmentation, step: Registration
) -> GrowthTable:
    """With each tissue and structure, as the mean of both visits' outlines, so that neither is favoured.

    The earlier volumes are the segmentation's own.
    """
    there, back = (
        growth_table(
            Growth(way.jacobian_determinant(each.grid), each.grid, 1.0),
            each.mask,
            each.tissues,
            each.structures,
            {},
        ).regions
        for way, each in ((step.fixed_to_moving, earlier), (step.moving_to_fixed, later))
    )
    regions = {
        key: RegionGrowth(
            ml, (there[key].later_ml + back[key].earlier_ml) / (there[key].earlier_ml + back[key].later_ml)
        )
        for key, ml in earlier.volumes.items()
        if key != "brain" and key in there and key in back
    }
    return GrowthTable(table.growth, table.regions | regions, earlier.names)


def parcel_rows(growth: Growth, by_images: Growth, earlier: Cortex, later: Cortex) -> list[Row]:
    """Eq. 2 for each lobe and each parcel of the earlier scan's cortex, with both estimates."""

    def grown_by(growth: Growth) -> dict[str, float]:
        jacobian = Volume(growth.jacobian, growth.grid).placed_on(earlier.grid).values
        regions = Growth(jacobian, earlier.grid, growth.years).of_labels(earlier.parcels)
        return _by_lobe_and_parcel(earlier, {code: each.factor for code, each in regions.items()})

    before, after, grown = _by_lobe_and_parcel(earlier, {}), _by_lobe_and_parcel(later, {}), grown_by(growth)
    alone, codes = grown if by_images is growth else grown_by(by_images), {v: k for k, v in PARCELS.items()}
    return [
        {
            "region": name,
            "label": codes.get(name),
            "earlier_ml": volume,
            "later_ml": grown[name],
            "growth_factor": grown[name] / volume,
            "growth_per_year": yearly(grown[name] / volume, growth.years),
            **estimates(name, alone[name] / volume, before, after),
        }
        for name, volume in before.items()
        if volume
    ]


def _by_lobe_and_parcel(cortex: Cortex, factors: Mapping[int, float]) -> dict[str, float]:
    """Millilitres, with each parcel's multiplied by any factor."""
    parcels = {int(str(row["label"])): float(str(row["volume_ml"])) for row in cortex.rows}
    parcels = {code: volume * factors.get(code, 1.0) for code, volume in parcels.items()}
    return {
        f"{side} {lobe}": sum(parcels.get(first + number, 0.0) for number in numbers)
        for side, first in (("left", LEFT), ("right", RIGHT))
        for lobe, numbers in LOBES.items()
    } | {PARCELS[code]: volume for code, volume in parcels.items()}


def bias_warnings(factor: float, *, thickened: bool) -> Iterator[str]:
    """For the growth of tissues or regions, where the whole brain grew by `factor`."""
    if abs(np.log(max(factor, _SMALLEST))) > np.log(_BIASED_FACTOR):
        source = "segmentation shows" if thickened else "images alone were compared, and they show"
        yield (
            "Over so much growth, white matter's factor reads too high on simulated images, and grey "
            f"matter's too low: the {source} the cortex's thickening only in part. The manual's benchmarks "
            "say by how much."
        )
