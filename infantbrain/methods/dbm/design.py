"""The columns of a cohort table as the design of a linear model."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from infantbrain.errors import InputError
from infantbrain.io.cohorts.reading import Session


@dataclass(frozen=True)
class Design:
    contrast: str  # what a positive effect means
    subjects: list[str]
    tested: np.ndarray
    covariates: np.ndarray


def check_columns(sessions: Sequence[Session], test: str | None, covariates: Sequence[str]) -> None:
    if covariates and test is None:
        raise InputError("Covariates were given without a test: name the column to test.")
    known = sorted({"age_months"} | {name for session in sessions for name in session.columns})
    for name in [] if test is None else [test, *covariates]:
        if name.lower() not in known:
            raise InputError(f"The cohort has no column {name!r}: choose from {', '.join(known)}.")


def design(visits: Sequence[Sequence[Session]], test: str, covariates: Sequence[str]) -> Design:
    """A subject's value is that of its first session to have one. Subjects with none are left out."""
    rows = {each[0].subject: [_value(each, name.lower()) for name in (test, *covariates)] for each in visits}
    rows = {subject: row for subject, row in rows.items() if all(row)}
    if len(rows) < len(covariates) + 4:
        raise InputError(
            f"Only {len(rows)} subjects have both scans and a value for {test}: that is too few to test."
        )
    (levels, tested), *others = (_coded(column) for column in zip(*rows.values(), strict=True))
    if tested.shape[1] != 1:
        raise InputError(f"The column {test} holds {', '.join(levels)}: a test needs two groups, or numbers.")
    nuisance = np.column_stack([np.empty((len(rows), 0)), *(columns for _, columns in others)])
    whole = np.column_stack([np.ones(len(rows)), nuisance, tested])
    if np.linalg.matrix_rank(whole) < whole.shape[1] or whole.shape[1] >= len(rows):
        raise InputError(f"{test} or a covariate is constant, or follows from the others: leave one out.")
    contrast = f"{levels[1]} minus {levels[0]}" if levels else f"for each unit of {test}"
    return Design(contrast, list(rows), tested[:, 0], nuisance)


def _value(sessions: Sequence[Session], name: str) -> str:
    if name == "age_months":
        return repr(sessions[0].age)
    return next((text for session in sessions if (text := session.columns.get(name, ""))), "")


def _coded(texts: Sequence[str]) -> tuple[list[str], np.ndarray]:
    """Numbers as they are; anything else as one column for each level but the first."""
    try:
        numbers = np.array([[float(text.replace(",", "."))] for text in texts])
        if np.isfinite(numbers).all():
            return [], numbers
    except ValueError:
        pass
    folded = [text.casefold() for text in texts]
    levels = sorted(set(folded))
    return [texts[folded.index(level)] for level in levels], (np.array(folded)[:, None] == levels[1:]).astype(
        float
    )
