"""The papers' tables, from the tidy scores of a cross-validation."""

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Any

import numpy as np
from scipy import stats

from infantbrain.domain.tissues import GM, WM
from infantbrain.geometry.resample import resample
from infantbrain.geometry.transforms import Transform
from infantbrain.io.tables import Row
from infantbrain.preprocessing.scans import Scan
from infantbrain.segmentation.overlap import dice, surface_distance, tissue_dice
from infantbrain.segmentation.tissues import Tissues

_TESTED = (("dice", "tissues"), ("segmentation_dice", "tissues"), ("surface_distance_mm", "WM"))
_FEWEST_PAIRS = 3


def summary(scores: Sequence[Row]) -> list[Row]:
    keys = "measure", "region", "time_point", "method"
    return [
        {
            **dict(zip(keys, key, strict=True)),
            "scans": len(values),
            "mean": float(np.mean([*values.values()])),
            "sd": float(np.std([*values.values()], ddof=1)) if len(values) > 1 else None,
        }
        for key, values in _grouped(scores, keys).items()
    ]


def paired_tests(scores: Sequence[Row]) -> list[Row]:
    """Each two methods at each time point, on the subjects that both have. The tests are two-sided."""
    groups, rows = _grouped(scores, ("measure", "region", "time_point", "method")), list[dict[str, Any]]()
    for (one, ours), (other, theirs) in combinations(groups.items(), 2):
        if one[:3] != other[:3] or one[:2] not in _TESTED:
            continue
        gains = np.array([theirs[subject] - ours[subject] for subject in ours if subject in theirs])
        if len(gains) >= _FEWEST_PAIRS and gains.std() > 0:
            rows.append(
                {
                    **dict(zip(("measure", "region", "time_point"), one, strict=False)),
                    "method": other[3],
                    "against": one[3],
                    "subjects": len(gains),
                    "difference": float(gains.mean()),
                    "p_t_test": float(stats.ttest_1samp(gains, 0).pvalue),
                    "p_wilcoxon": float(stats.wilcoxon(gains).pvalue),
                }
            )
    highest = 0.0
    for rank, row in enumerate(sorted(rows, key=lambda row: row["p_t_test"])):
        row["p_holm"] = highest = min(max(highest, (len(rows) - rank) * row["p_t_test"]), 1.0)
    return [*rows]


def _grouped(scores: Sequence[Row], keys: Sequence[str]) -> dict[tuple[Any, ...], dict[Any, Any]]:
    """Each group's values, by subject."""
    groups: dict[tuple[Any, ...], dict[Any, Any]] = {}
    for row in scores:
        groups.setdefault(tuple(row[key] for key in keys), {})[row["subject"]] = row["value"]
    return groups


def scores_of(found: Transform | Tissues, fixed: Scan, moving: Scan) -> Iterator[tuple[str, str, float]]:
    """The measure, region and value for the moving scan's tissues, or for a transform to its points."""
    theirs, ours, grid = fixed.truth, moving.truth, fixed.image.grid
    assert theirs is not None and ours is not None and fixed.labels is not None and moving.labels is not None
    if isinstance(found, Tissues):
        yield from (("segmentation_dice", *each) for each in _overlaps(found.labels, ours.values).items())
        return
    carried = resample(ours, grid, found, interpolation="nearest")
    yield from (("dice", *each) for each in _overlaps(carried, theirs.values).items())
    yield "surface_distance_mm", "WM", surface_distance(carried == WM, theirs.values == WM, grid)
    if len(shared := sorted({*fixed.labels.present} & {*moving.labels.present})) > 3:
        own = fixed.labels.on(grid)
        finer = resample(moving.labels.volume, grid, found, interpolation="nearest")
        for value in shared:
            name = f"{value} {fixed.labels.scheme.names.get(value, '')}".strip()
            yield "dice", name, dice(finer == value, own == value)


def _overlaps(one: np.ndarray, other: np.ndarray) -> dict[str, float]:
    """Each tissue's Dice, their mean, and that of GM and WM as one region, which the papers report."""
    scores = tissue_dice(one, other)
    scores["tissues"] = scores.pop("mean")
    return scores | {"GM+WM": dice(np.isin(one, (GM, WM)), np.isin(other, (GM, WM)))}
