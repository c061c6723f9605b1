"""Looking over a whole cohort before any long work."""

import logging
from dataclasses import replace
from pathlib import Path

from infantbrain.errors import InputError
from infantbrain.io.cohorts.reading import Cohort, CohortSource, Session, read_cohort
from infantbrain.io.images.reading import check_image
from infantbrain.io.labels.landmarks import read_landmarks
from infantbrain.io.results.record import record_in
from infantbrain.io.spreadsheets import refuse
from infantbrain.runner.record import Folder

_MOST_SHOWN = 100


def checked_cohort(source: CohortSource, out: Folder | None = None) -> Cohort:
    return checked(read_cohort(source), out)


def checked(cohort: Cohort, out: Folder | None = None) -> Cohort:
    """All problems that headers show are told at once. They are an error only if no scan is free of them.

    Even then a run into a finished study's folder, `out`, goes on, so that it marks the tables as stale.
    """
    found = [_problems(session) for session in cohort.sessions]
    problems = [problem for each in found for problem in each]
    if all(found) and not (out is not None and record_in(Path(out))):
        refuse("any subject of the cohort", problems)
    if problems:
        listed = "".join(f"\n  {problem}" for problem in problems[:_MOST_SHOWN])
        logging.getLogger("infantbrain").warning(
            "%d of the cohort's files cannot be used. The work goes on without their subjects.%s",
            len(problems),
            listed,
        )
    return replace(cohort, warnings=list(dict.fromkeys([*cohort.warnings, *problems])))


def _problems(session: Session) -> list[str]:
    problems = []
    for column, source in session.sources.items():
        try:
            if column == "landmarks":
                read_landmarks(source)
            else:
                check_image(source, f"{column} of {session.name},")
        except InputError as error:
            problems.append(str(error))
    return problems
