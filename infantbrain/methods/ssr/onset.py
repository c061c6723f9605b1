"""What a series says of the onset: where it cannot be known, and its value in each region."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from infantbrain.domain.modalities import MODALITY_NAMES
from infantbrain.geometry.grid import Grid
from infantbrain.io.results.intensity_model import TERMS
from infantbrain.io.tables import Row
from infantbrain.methods.ssr.series import RegisteredSeries
from infantbrain.morphometry.parcels import WHITE_REGIONS, Parcellation

_TELLING = 0.85  # a visit at which a curve is further than this towards either end says little of its onset
_LATEST_FIRST, _EARLIEST_LAST = 3.5, 8.5  # months


@dataclass(frozen=True, eq=False)
class Onset:
    """One modality's maps, which are zero outside the white matter."""

    months: np.ndarray
    rate: np.ndarray
    unknown: np.ndarray

    @classmethod
    def of(cls, series: RegisteredSeries, modality: str, white: np.ndarray) -> "Onset":
        terms = series.model.stored(modality)
        months, rate = (terms[TERMS.index(name)] * white for name in ("onset", "rate"))
        return cls(months, rate, onset_unknown(months, rate, list(series.images[modality])) & white)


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


def region_rows(
    onsets: Mapping[str, Onset], white: np.ndarray, grid: Grid, atlas: Parcellation
) -> Iterator[Row]:
    """The medians over each region's white matter. They include the voxels whose onset is unknown."""
    (modality, first), regions = next(iter(onsets.items())), atlas.white_regions_at(grid.points_in(white))
    for place, name in enumerate(WHITE_REGIONS):
        if not (inside := regions == place).any():
            continue
        months = {key: each.months[white][inside] for key, each in onsets.items()}
        row: dict[str, str | float] = {
            "lobe": name,
            "modality": MODALITY_NAMES[modality],
            "onset_months": float(np.median(months[modality])),
            "onset_sd_months": float(months[modality].std()),
            "rate_per_month": float(np.median(first.rate[white][inside])),
            "unknown_percent": 100 * float(first.unknown[white][inside].mean()),
        }
        if len(months) > 1:
            row["t2w_onset_months"] = float(np.median(months["t2w"]))
            row["t2w_lag_months"] = float(np.median(months["t2w"] - months["t1w"]))
        yield row
