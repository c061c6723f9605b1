"""`bids`: InfantBrain as a BIDS App, whose participants may run as many jobs at once."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from infantbrain.anatomy.sources import Derivatives, changes_since
from infantbrain.errors import InputError
from infantbrain.io.cohorts.exclusions import Exclude
from infantbrain.io.cohorts.notes import listed
from infantbrain.io.cohorts.reading import Cohort, Session, read_cohort
from infantbrain.io.results.record import record_in
from infantbrain.io.spreadsheets import to_number
from infantbrain.io.tables import Row, read_table
from infantbrain.parameters import SegmentationParameters, SurfaceParameters
from infantbrain.progress import Progress
from infantbrain.runner import CohortResult, Runner
from infantbrain.runner.checking import checked
from infantbrain.runner.record import Folder, Run
from infantbrain.workflows.bids.other_programs import for_other_programs
from infantbrain.workflows.documenting import documented
from infantbrain.workflows.given import with_sources
from infantbrain.workflows.new_scans import summarised, tasks_of
from infantbrain.workflows.result import choose_parameters
from infantbrain.workflows.segment import TABLES, SegmentationResult, rows_of, segment_child, spaces_of
from infantbrain.workflows.spaces import SpaceSource
from infantbrain.workflows.surfaces import SurfacesResult

_LEVELS = ("participant", "group")


@documented
def bids(
    dataset: Folder,
    out: Folder,
    level: str = "participant",
    *,
    participants: Sequence[str] = (),
    sessions: Sequence[str] = (),
    surfaces: bool = False,
    exclude: Exclude | None = None,
    space: SpaceSource | None = None,
    derivatives: Derivatives | None = None,
    jobs: int = 1,
    parameters: SegmentationParameters | None = None,
    preset: str = "default",
    progress: Progress | None = None,
    **changes: Any,
) -> CohortResult:
    """Segment a BIDS dataset into derivatives that NiBabies and other BIDS tools read.

    Parameters
    ----------
    dataset : path
        The BIDS folder.
    out : path
        The folder for the results. Runs of different participants may write into it at once.
    level : {"participant", "group"}, optional
        Segment the scans, or gather the finished ones into the study's tables and its page for review.
    participants, sessions : list of str, optional
        The labels of those to take, with or without ``sub-`` and ``ses-``. The default is all.
    surfaces : bool, optional
        Also make the cortical surfaces.
    {exclude, space, derivatives, jobs, parameters, preset, progress, changes}

    Returns
    -------
    CohortResult
        At the group level, its outputs are those of `segment_cohort`.

    Raises
    ------
    InputError
        If the dataset cannot be read, a label is not in it, or no scan has a result to gather.

    References
    ----------
    Gorgolewski et al., PLoS Computational Biology 13 (2017), for BIDS Apps.

    Examples
    --------
    >>> infantbrain.bids("study", "study/derivatives/infantbrain", participants=["01"])
    >>> table = infantbrain.bids("study", "study/derivatives/infantbrain", "group").outputs["volumes"]
    """
    parameters, folder = (
        choose_parameters(SegmentationParameters, parameters, preset, changes),
        Path(out).absolute(),
    )
    if level not in _LEVELS:
        raise InputError(f"There is no level {level!r}: choose {' or '.join(_LEVELS)}.")
    if not os.path.isdir(dataset):  # noqa: PTH112 (Path raises on long text)
        raise InputError(f"Cannot use {os.fspath(dataset)}: it is not a folder. Give a BIDS dataset.")
    run = Run(cohort=str(Path(dataset).absolute()), level=level, space=space, derivatives=derivatives)
    whole = read_cohort(dataset)
    whole = replace(
        whole, sessions=[replace(s, alone=not s.session.startswith("ses-")) for s in whole.sessions]
    )
    cohort = with_sources(
        whole, dataset, folder, derivatives, exclude, only=_chosen(whole, participants, sessions)
    )
    where: dict[str, Any] = {"inputs": [*cohort.files, *run.files], "sources": {"dataset": Path(dataset)}}
    if level == "group":
        return _gathered(cohort, folder, run, where)
    cohort = checked(cohort) if cohort.sessions else cohort  # a job must not fail since its child is rejected
    fetching, working = (progress or Progress()).stages(fetching=0, working=1)
    chosen = SurfaceParameters(**vars(parameters)) if surfaces else parameters
    shared = {
        "kind": SurfacesResult if surfaces else SegmentationResult,
        "parameters": chosen,
        "for_others": for_other_programs,
    }
    tasks = tasks_of(
        cohort,
        segment_child,
        lambda own: {**shared, "spaces": spaces_of(own, space, fetching)},
        by_child=parameters.together,
    )
    part = " ".join([session.name for session in cohort.sessions] if sessions else cohort.subjects)
    with Runner(folder, "bids", jobs=jobs, part=part or " ".join(participants), **where) as runner:
        done = runner.run(tasks, working)
        warnings = [
            f"{name}: {text}"
            for child in done.values()
            for name, scan in child.items()
            for text in scan["warnings"]
        ]
        return runner.finish_part(
            run, chosen, warnings=[*cohort.warnings, *warnings], sessions=cohort.sessions
        )


def _chosen(cohort: Cohort, participants: Sequence[str], sessions: Sequence[str]) -> list[Session]:
    chosen = cohort.sessions
    for entity, field, given in (("sub", "subject", participants), ("ses", "session", sessions)):
        labels = [
            f"{entity}-{each.removeprefix(f'{entity}-')}"
            for each in ([given] if isinstance(given, str) else given)
        ]
        known = list(dict.fromkeys(getattr(session, field) for session in chosen))
        if unknown := [label for label in labels if label not in known]:
            raise InputError(
                f"The dataset has no usable scan of {listed(unknown)}: choose from {listed(known)}."
            )
        chosen = [session for session in chosen if not labels or getattr(session, field) in labels]
    return chosen


def _gathered(cohort: Cohort, folder: Path, run: Run, where: dict[str, Any]) -> CohortResult:
    done, warnings, parameters = {}, list(cohort.warnings), dict[str, Any]()
    for session in cohort.sessions:
        if (record := record_in(folder / session.folder)) is None or "volumes" not in record.outputs:
            continue
        tables = (
            _numbers(folder / session.folder, record.outputs.get(role))
            for role in ("volumes", "parcel_table")
        )
        done[session.name] = scan = rows_of(record.measures, next(tables), next(tables), record.warnings)
        parameters = {name: record.parameters[name] for name in vars(SegmentationParameters())}
        if change := changes_since(session, folder / session.folder, record):
            scan |= {role: [{**row, "stale": "yes"} for row in scan[role]] for role in TABLES}
            warnings.append(
                f"The results of {session.name} are stale, since {change}: run its participant again."
            )
    if not done:
        raise InputError(f"{folder} holds no scan's results: run the level participant first.")
    if waiting := [session.name for session in cohort.sessions if session.name not in done]:
        warnings.append(f"Not in the tables, since they have failed or have not been run: {listed(waiting)}.")
    cohort = replace(cohort, sessions=[s for s in cohort.sessions if s.name in done], warnings=warnings)
    with Runner(folder, "bids", **where) as runner:
        return summarised(runner, run, SegmentationParameters(**parameters), cohort, done, TABLES, {})


def _numbers(folder: Path, name: str | None) -> list[Row]:
    """A scan's table, in which all but the region is a number."""

    def cell(column: str, text: str) -> Any:
        number = to_number(text)
        return text if column == "region" else int(number) if number and column == "label" else number

    rows = read_table(folder / name) if name else []
    return [{column: cell(column, text) for column, text in row.items()} for row in rows]
