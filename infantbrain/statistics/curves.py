"""One region's measure against age: its curve in each group, the tests, and each scan's centile.

The logarithm of the measure is a natural cubic spline of a clock, which runs from 0 at the youngest scan to 1
at the oldest. Each child, and each group, has its own level and its own slope on that clock.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import special, stats
from scipy.interpolate import CubicSpline

from infantbrain.domain.ages import since_conception
from infantbrain.io.tables import Row
from infantbrain.statistics.mixed import Fit, NotFitted, fit_mixed

FEWEST_CHILDREN = 3  # in a group
_POWERS = (0.0, 1.0, -1.0, -2.0)  # of the age since conception, for the clock; 0 stands for the logarithm
_MOST_KNOTS, _SCANS_PER_KNOT, _KNOT_GAP = 6, 8, 0.08  # the gap is in the log of the age since conception
_FEWEST_FOLLOWED = 5  # children with several visits, for each to get a pace
_POINTS, _CONFIDENCE = 25, 0.975


@dataclass(frozen=True, eq=False)
class Scans:
    """The scans that have the measure. Children and groups are numbered from 0."""

    values: np.ndarray
    ages: np.ndarray
    children: np.ndarray
    covariates: np.ndarray  # (scan, term), each about its mean
    tested: np.ndarray  # (scan, term): a column for each group but the first, a number, or nothing
    groups: tuple[str, ...] = field(default=())

    def subset(self, chosen: np.ndarray) -> "Scans":
        parts = (self.values, self.ages, self.children, self.covariates, self.tested)
        values, ages, children, covariates, tested = (each[chosen] for each in parts)
        return Scans(values, ages, children, covariates, tested, self.groups)

    @property
    def group(self) -> np.ndarray:
        if not self.groups:
            return np.zeros(len(self.ages), int)
        return (self.tested @ np.arange(1, len(self.groups))).astype(int)


class Trajectory:
    def __init__(self, scans: Scans) -> None:
        """Raises NotFitted."""
        for number, name in enumerate(scans.groups or ("",)):
            if (count := len(set(scans.children[scans.group == number]))) < FEWEST_CHILDREN:
                raise NotFitted(f"only {count} children{name and f' of the group {name}'} have it")
        self.scans, logs = scans, np.log(scans.values)
        self._ends, self._knots = (scans.ages.min(), scans.ages.max()), _knots(scans.ages)
        self.has_age = len(self._knots) > 1
        self._power = max(_POWERS, key=lambda power: _likeness(_times(scans.ages, power), logs))
        self._middle = float(self._clock(scans.ages).mean())
        followed = np.count_nonzero(np.bincount(scans.children) > 1)
        terms = 0 if not followed else 2 if followed >= _FEWEST_FOLLOWED and self.has_age else 1
        self.own = self._own(scans.ages)[:, :terms]
        self.fixed = self._terms(scans.ages, scans.tested, scans.covariates)
        self.fit: Fit = fit_mixed(logs, self.fixed, self.own, scans.children)

    def tests(self, name: str) -> Iterator[Row]:
        """The difference in level at the middle of the clock, and that in growth over all of it."""
        count, unit = self.scans.tested.shape[1], np.eye(self.fixed.shape[1])
        for number, term in enumerate((name, f"{name}:age")[: (1 + self.has_age) * bool(count)]):
            contrasts = unit[number * count : (number + 1) * count]
            figures: dict[str, float | None] = dict.fromkeys(
                ("estimate", "se", "df", "percent", "lower", "upper")
            )
            if count == 1:
                value, error, freedom = (float(each[0]) for each in self.fit.estimates(contrasts))
                reach = error * stats.t.ppf(_CONFIDENCE, freedom)
                percents = 100 * np.expm1([value, value - reach, value + reach])
                figures = dict(zip(figures, (value, error, freedom, *percents.tolist()), strict=True))
            yield {"term": term, **figures, "p": self.fit.p_value(contrasts)}

    def curves(self) -> Iterator[Row]:
        """Over each group's own ages, with the covariates at their means. A rate is per month."""
        scans = self.scans
        for number, group in enumerate(scans.groups or ("all",)):
            own = scans.ages[scans.group == number]
            ages = np.unique(np.linspace(own.min(), own.max(), _POINTS)) if self.has_age else own.mean()[None]
            tested = np.tile(np.eye(scans.tested.shape[1] + 1)[number, 1:], (len(ages), 1))
            before, terms, after = (
                self._terms(ages + step, tested, np.zeros((len(ages), scans.covariates.shape[1])))
                for step in (-1e-3, 0, 1e-3)
            )
            (logs, errors, freedom), change = self.fit.estimates(terms), (after - before) / 2e-3
            values, reach = np.exp(logs), errors * stats.t.ppf(_CONFIDENCE, freedom)
            columns = {
                "age_months": ages,
                "value": values,
                "lower": np.exp(logs - reach),
                "upper": np.exp(logs + reach),
            }
            if self.has_age:
                pace = change @ self.fit.weights
                _, errors, freedom = self.fit.estimates(change + pace[:, None] * terms)
                reach = errors * stats.t.ppf(_CONFIDENCE, freedom)
                columns |= {
                    "rate": values * pace,
                    "rate_lower": values * (pace - reach),
                    "rate_upper": values * (pace + reach),
                }
            empty = dict.fromkeys(("rate", "rate_lower", "rate_upper"))
            for row in zip(*(each.tolist() for each in columns.values()), strict=True):
                figures = dict(zip(columns, row, strict=True))
                yield {"group": group, **figures, **{name: None for name in empty if name not in figures}}

    def centiles(self, scans: Scans) -> tuple[np.ndarray, np.ndarray]:
        """What is expected of each scan, and its centile. Both are NaN well outside this model's ages."""
        terms, fit = self._terms(scans.ages, scans.tested[:, :0], scans.covariates), self.fit
        own = self._own(scans.ages)[:, : self.own.shape[1]]
        expected, errors, _ = fit.estimates(terms)
        spread = np.sqrt(errors**2 + fit.within + np.einsum("ik,kl,il->i", own, fit.between, own))
        freedom = max(len(set(self.scans.children)) - 1, 1)
        centiles = 100 * special.stdtr(freedom, (np.log(scans.values) - expected) / spread)
        times, (first, last) = _times(scans.ages, 0), _times(np.array(self._ends), 0)
        within = np.where((times > first - _KNOT_GAP / 2) & (times < last + _KNOT_GAP / 2), 1, np.nan)
        return np.exp(expected) * within, centiles * within

    def _clock(self, ages: np.ndarray) -> np.ndarray:
        first, last = _times(np.array(self._ends), self._power)
        return (_times(ages, self._power) - first) / (last - first or 1.0)

    def _own(self, ages: np.ndarray) -> np.ndarray:
        return np.column_stack([np.ones(len(ages)), self._clock(ages) - self._middle])

    def _terms(self, ages: np.ndarray, tested: np.ndarray, covariates: np.ndarray) -> np.ndarray:
        """The tested terms come first, and then the same times the clock."""
        if not self.has_age:
            return np.column_stack([tested, covariates, np.ones(len(ages))])
        basis = CubicSpline(self._clock(self._knots), np.eye(len(self._knots)), bc_type="natural")
        return np.column_stack(
            [tested, tested * self._own(ages)[:, 1:], covariates, basis(self._clock(ages))]
        )


def norm_of(scans: Scans, reference: np.ndarray) -> Trajectory:
    """The model of the `reference` scans alone, with no tested term."""
    own = replace(scans, tested=scans.tested[:, :0], groups=()).subset(reference)
    return Trajectory(own)


def _times(ages: np.ndarray, power: float) -> np.ndarray:
    return special.boxcox([since_conception(age) for age in ages.tolist()], power)


def _likeness(times: np.ndarray, logs: np.ndarray) -> float:
    """How well a straight line fits."""
    times = times - times.mean()
    return round(float(abs(times @ (logs - logs.mean())) / (np.linalg.norm(times) + 1e-12)), 9)


def _knots(ages: np.ndarray) -> np.ndarray:
    """The ends, and as many quantiles between them as lie apart. A single age has one."""
    if np.ptp(_times(ages, 0)) < _KNOT_GAP / 8:
        return ages[:1]
    count = int(np.clip(len(ages) // _SCANS_PER_KNOT, 2, _MOST_KNOTS))
    knots = [ages.min()]
    for age in np.quantile(ages, np.linspace(0, 1, count)[1:-1], method="nearest"):
        if np.diff(_times(np.array([knots[-1], age, ages.max()]), 0)).min() > _KNOT_GAP:
            knots.append(age)
    return np.array([*knots, ages.max()])
