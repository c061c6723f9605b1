"""Which scans of a cohort lie far from the trend of the others over age."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from infantbrain.domain.ages import since_conception
from infantbrain.domain.parcels import LEFT, LOBES
from infantbrain.io.tables import Row
from infantbrain.methods.dbm.statistics import outlying

_LEAST_SPREAD = 0.08  # healthy children of one age differ by about this share
_SCANS_PER_TERM, _LEAST_SPAN = 4, 0.1  # the span is in the logarithm of the age since conception


def by_region(rows: Sequence[Row]) -> dict[str, list[Any]]:
    groups: dict[str, list[Any]] = {}
    for row in rows:
        groups.setdefault(str(row["region"]), []).append(row)
    return groups


def off_trend(rows: Sequence[Row], column: str) -> Iterator[Row]:
    """The outliers among `rows`, which hold each scan's regions, with the value expected of each."""
    for region, scans in by_region(rows).items():
        times = np.log([since_conception(scan["age_months"]) for scan in scans])
        logs = np.log(np.maximum([scan[column] for scan in scans], 1e-3))
        trend = _trend(times - times.mean(), logs)
        for scan, expected, side in zip(
            scans, trend, outlying(logs - trend, least_spread=_LEAST_SPREAD), strict=True
        ):
            if side:
                key = {name: scan[name] for name in ("subject", "session", "age_months")}
                yield {**key, "region": region, column: scan[column], "expected": float(np.exp(expected))}


def thickness_by_lobe(parcels: Sequence[Any]) -> list[Row]:
    """From the tidy table of parcels: each scan's mean thickness in the whole cortex and in each lobe."""
    lobe_of = {number: lobe for lobe, numbers in LOBES.items() for number in numbers}
    groups: dict[tuple[Any, ...], list[tuple[float, float]]] = {}
    for row in parcels:
        for region in ("cortex", lobe_of[row["label"] % LEFT]):
            key = row["subject"], row["session"], row["age_months"], region
            groups.setdefault(key, []).append((row["thickness_mm"], row["volume_ml"]))
    return [
        dict(zip(("subject", "session", "age_months", "region"), key, strict=True))
        | {"thickness_mm": sum(mm * ml for mm, ml in parts) / sum(ml for _, ml in parts)}
        for key, parts in groups.items()
    ]


def _trend(times: np.ndarray, values: np.ndarray) -> np.ndarray:
    """A constant, a line or a parabola, as the ages allow. Outliers barely move it."""
    ages = len(np.unique(np.floor((times - times.min()) / _LEAST_SPAN)))
    terms = np.vander(times, min(3, ages, 2 + (len(times) >= 3 * _SCANS_PER_TERM)))
    weights = np.linalg.lstsq(terms, values)[0]
    for loss in ("soft_l1", "cauchy"):
        weights = least_squares(lambda w: terms @ w - values, weights, loss=loss, f_scale=_LEAST_SPREAD).x
    return terms @ weights
