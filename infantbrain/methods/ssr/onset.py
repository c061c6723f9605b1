"""What a series says of the onset: where it cannot be known, and its value in each lobe."""

from collections.abc import Iterator, Sequence

import numpy as np

from infantbrain.domain.parcels import LOBES
from infantbrain.geometry.grid import Grid
from infantbrain.io.tables import Row
from infantbrain.morphometry.parcels import Parcellation

_TELLING = 0.85  # a visit at which a curve is further than this towards either end says little of its onset
_LATEST_FIRST, _EARLIEST_LAST = 3.5, 8.5  # months


def onset_unknown(onset: np.ndarray, rate: np.ndarray, ages: Sequence[float]) -> np.ndarray:
    """Where the onset lies before the first visit or after the last, or no visit caught the change."""
    nearest = np.min([np.abs(onset - np.float32(age)) for age in ages], axis=0)
    return (onset < min(ages)) | (onset > max(ages)) | (rate * nearest > np.log(_TELLING / (1 - _TELLING)))


def onset_warnings(ages: Sequence[float]) -> Iterator[str]:
    for unseen, end in ((min(ages) > _LATEST_FIRST, "start"), (max(ages) < _EARLIEST_LAST, "end")):
        if unseen:
            yield (
                f"Visits from {min(ages):.3g} to {max(ages):.3g} months miss the {end} of myelination, "
                "so every onset may be shifted by up to a month. See also the map onset_unknown."
            )


def lobe_rows(
    onset: np.ndarray,
    rate: np.ndarray,
    unknown: np.ndarray,
    white: np.ndarray,
    grid: Grid,
    atlas: Parcellation,
) -> Iterator[Row]:
    """The medians over each lobe's white matter. They include the voxels whose onset is unknown."""
    lobes = atlas.lobes_at(grid.points_in(white))
    for place, lobe in enumerate(LOBES):
        if (inside := lobes == place).any():
            yield {
                "lobe": lobe,
                "onset_months": float(np.median(onset[white][inside])),
                "onset_sd_months": float(onset[white][inside].std()),
                "rate_per_month": float(np.median(rate[white][inside])),
                "unknown_percent": 100 * float(unknown[white][inside].mean()),
            }
