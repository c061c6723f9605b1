"""Sorting a cohort's scans into time points."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from infantbrain.domain.ages import since_conception
from infantbrain.errors import InputError
from infantbrain.io.cohorts.reading import Session

_WINDOW = 0.15  # of the age since conception: 6 weeks around birth, 3 months at one year, 5 at two


@dataclass(frozen=True)
class TimePoint:
    age: float
    sessions: dict[str, Session]  # by subject

    @property
    def name(self) -> str:
        return f"{round(self.age, 2):g}mo"


def time_points(sessions: Sequence[Session], ages: Sequence[float] | None) -> list[TimePoint]:
    """Given `ages`, each subject's nearest scan to each; or else the clusters that the scans' ages form."""
    if not ages:
        return [TimePoint(_typical(group), _by_subject(group, sessions)) for group in _clusters(sessions)]
    if len({round(age, 2) for age in ages}) < len(ages):
        raise InputError("An age is given twice: give each time point once.")
    points = []
    for age in sorted(ages):
        near = [
            session
            for session in sorted(sessions, key=lambda session: -abs(session.age - age))
            if age == min(ages, key=lambda other: abs(other - session.age))
            and abs(session.age - age) <= _WINDOW * since_conception(age)
        ]
        if not near:
            found = ", ".join(f"{_typical(group):g}" for group in _clusters(sessions))
            raise InputError(
                f"No scan is near {age:.3g} months: the cohort's ages lie around {found} months."
            )
        points.append(TimePoint(age, _by_subject(near, sessions)))
    return points


def _by_subject(group: Sequence[Session], order: Sequence[Session]) -> dict[str, Session]:
    """The last of each subject's, in the cohort's order."""
    chosen = {session.subject: session for session in group}
    return {session.subject: chosen[session.subject] for session in order if session.subject in chosen}


def _typical(group: Sequence[Session]) -> float:
    return round(float(np.median([session.age for session in group])), 2)


def _clusters(sessions: Sequence[Session]) -> list[list[Session]]:
    """Split at the widest gap while that is wide, or while a subject appears twice."""
    ordered = sorted(sessions, key=lambda session: session.age)
    gaps = np.diff(np.log([since_conception(session.age) for session in ordered]))
    last, twice = dict[str, int](), np.zeros(len(gaps), bool)
    for n, session in enumerate(ordered):
        twice[last.get(session.subject, n) : n] = True
        last[session.subject] = n
    splits = ((gaps > _WINDOW) | twice) & (gaps > 0)
    if not splits.any():
        return [ordered]
    cut = int(np.argmax(gaps * splits)) + 1
    return _clusters(ordered[:cut]) + _clusters(ordered[cut:])
