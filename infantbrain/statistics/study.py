"""The trajectories of all of a study's regions, with the false discovery rate over them."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import stats

from infantbrain.errors import InputError
from infantbrain.io.cohorts.notes import listed
from infantbrain.io.measurements import Measured, Measurements
from infantbrain.io.spreadsheets import to_number
from infantbrain.io.tables import Row
from infantbrain.progress import Progress
from infantbrain.statistics.curves import FEWEST_CHILDREN, Scans, Trajectory, norm_of
from infantbrain.statistics.mixed import NotFitted


@dataclass
class StudyCurves:
    contrast: str = ""  # what a positive estimate means
    groups: dict[Measured, str] = field(default_factory=dict)  # of the scans that were used
    tests: list[Row] = field(default_factory=list)
    curves: list[Row] = field(default_factory=list)
    centiles: list[Row] = field(default_factory=list)
    models: list[Row] = field(default_factory=list)
    unfitted: list[Row] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def fit_study(
    study: Measurements,
    test: str | None,
    covariates: Sequence[str],
    reference: str | None,
    progress: Progress,
) -> StudyCurves:
    """`reference` is one of the groups of the column `test`. The centiles are then within it."""
    found, wanted = StudyCurves(), [*filter(None, [test]), *covariates]
    for name in wanted:
        if name not in (known := sorted({column for scan in study.scans for column in scan.columns})):
            choices = f"choose from {', '.join(known)}" if known else "add it to the cohort"
            raise InputError(f"There is no column {name!r} that describes the scans: {choices}.")
    scans = [scan for scan in study.scans if all(scan.columns.get(name) for name in wanted)]
    if left := [scan.name for scan in study.scans if not all(scan.columns.get(name) for name in wanted)]:
        found.warnings.append(f"Left out, for a missing value of {' or '.join(wanted)}: {listed(left)}.")
    if len({scan.subject for scan in scans}) < FEWEST_CHILDREN:
        raise InputError(
            f"A trajectory needs {FEWEST_CHILDREN} or more children, and {study.name} has fewer."
        )
    groups, tested = _coded(scans, test, reference) if test else ((), np.empty((len(scans), 0)))
    if reference is not None and not groups:
        raise InputError(f"The reference {reference!r} must be a group: test a column that holds groups.")
    others = np.column_stack([tested[:, :0], *(_coded(scans, name, None)[1] for name in covariates)])
    everyone = Scans(
        np.ones(len(scans)),
        np.array([scan.age for scan in scans]),
        np.unique([scan.subject for scan in scans], return_inverse=True)[1],
        others - others.mean(axis=0),
        tested,
        groups,
    )
    found.groups = {scan: (groups or ("all",))[n] for scan, n in zip(scans, everyone.group, strict=True)}
    if test:
        found.contrast = (
            f"{' and '.join(groups[1:])} against {groups[0]}" if groups else f"for each unit of {test}"
        )
    for number, ((region, measure), values) in enumerate(study.values.items()):
        progress.report(number / len(study.values), f"Fitting {region}")
        everyone.values[:] = [values.get(scan, np.nan) for scan in scans]
        has, key = everyone.values > 0, {"region": region, "measure": measure}
        try:
            _add(
                found,
                key,
                everyone.subset(has),
                [scans[n] for n in np.flatnonzero(has)],
                test,
                bool(reference),
            )
        except NotFitted as cause:
            found.unfitted.append({**key, "cause": str(cause)})
    if not found.models:
        causes = list(dict.fromkeys(str(row["cause"]) for row in found.unfitted))
        raise InputError(f"No region of {study.name} can be fitted, since {listed(causes)}.")
    if found.unfitted:
        names = [f"{row['region']} ({row['measure']}: {row['cause']})" for row in found.unfitted]
        found.warnings.append(f"Not fitted, and so in no result: {listed(names)}.")
    found.tests = _with_q(found.tests)
    return found


def _add(
    found: StudyCurves, key: Row, own: Scans, scans: list[Measured], test: str | None, by_first: bool
) -> None:
    model = Trajectory(own)
    norm = norm_of(own, own.group == 0 if by_first else own.group >= 0) if test else model
    expected, centiles = ([None if np.isnan(x) else x for x in each.tolist()] for each in norm.centiles(own))
    found.tests += [{**key, **row} for row in model.tests(test or "")]
    found.curves += [{**key, **row} for row in model.curves()]
    found.centiles += [
        {
            "subject": scan.subject,
            "session": scan.session,
            "age_months": scan.age,
            "group": found.groups[scan],
            **key,
            "value": value,
            "expected": usual,
            "centile": centile,
        }
        for scan, value, usual, centile in zip(scans, own.values.tolist(), expected, centiles, strict=True)
    ]
    level, pace = [*np.sqrt(np.diag(model.fit.between)).tolist(), None, None][:2]
    counts = {"scans": len(scans), "children": len(set(own.children))}
    found.models.append(
        {**key, **counts, "level_sd": level, "pace_sd": pace, "error_sd": model.fit.within**0.5}
    )


def _coded(scans: Sequence[Measured], name: str, first: str | None) -> tuple[tuple[str, ...], np.ndarray]:
    """The groups with a column for each but the first, or else a number about its mean."""
    texts = [" ".join(scan.columns[name].split()) for scan in scans]
    folded, numbers = [text.casefold() for text in texts], list(map(to_number, texts))
    levels = sorted(set(folded), key=lambda level: (level != (first or "").casefold(), level))
    if len(levels) < 2:
        raise InputError(f"The column {name} holds {texts[0]} for every scan: leave it out.")
    if None not in numbers and len(levels) > 2 and first is None:
        return (), np.array(numbers, float)[:, None] - np.mean(np.array(numbers, float))
    groups = tuple(texts[folded.index(level)] for level in levels)
    if first is not None and first.casefold() != levels[0]:
        raise InputError(f"The column {name} has no group {first!r}: choose from {listed(list(groups))}.")
    if 2 * len(levels) > len({scan.subject for scan in scans}) + 1:
        raise InputError(
            f"The column {name} has {len(levels)} groups, {listed(list(groups))}: is a number mistyped?"
        )
    return groups, (np.array(folded)[:, None] == levels[1:]).astype(float)


def _with_q(tests: list[Row]) -> list[Row]:
    """Benjamini and Hochberg's, over the regions of each measure and term."""
    families: dict[tuple[object, object], list[int]] = {}
    for number, row in enumerate(tests):
        families.setdefault((row["measure"], row["term"]), []).append(number)
    q: dict[int, float] = {}
    for family in families.values():
        q |= zip(family, stats.false_discovery_control([tests[n]["p"] for n in family]).tolist(), strict=True)
    return [{**row, "q": q[number]} for number, row in enumerate(tests)]
