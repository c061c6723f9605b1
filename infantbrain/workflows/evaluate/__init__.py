"""`evaluate`: cross-validation of the methods on a labelled cohort."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

from infantbrain.anatomy.sources import Derivatives
from infantbrain.domain.ages import Age, age_gap, parse_age
from infantbrain.errors import InputError
from infantbrain.io.cohorts.exclusions import Exclude
from infantbrain.io.cohorts.reading import CohortSource, Session
from infantbrain.io.cohorts.sessions import bare
from infantbrain.io.labels.schemes import SchemeSource, given_scheme
from infantbrain.io.tables import Row
from infantbrain.library.store import Library
from infantbrain.methods.dbm.time_points import time_points
from infantbrain.methods.evaluation import paired_tests, summary
from infantbrain.parameters import EvaluationParameters, InputParameters, part_of
from infantbrain.progress import Progress
from infantbrain.report.evaluation import overview
from infantbrain.report.page import Table
from infantbrain.runner import CohortResult, Runner, Task
from infantbrain.runner.checking import checked_cohort
from infantbrain.runner.record import Folder, Run
from infantbrain.workflows.documenting import documented
from infantbrain.workflows.evaluate.fold import score_fold
from infantbrain.workflows.given import with_sources
from infantbrain.workflows.library import build_library
from infantbrain.workflows.result import choose_parameters


@dataclass(frozen=True)
class _Fold:
    fixed: Session
    moving: list[Session]
    template: Session  # of a subject who is not tested


@documented
def evaluate(
    cohort: CohortSource,
    *,
    out: Folder | None = None,
    target_age: Age = 12.0,
    label_scheme: SchemeSource | None = None,
    exclude: Exclude | None = None,
    derivatives: Derivatives | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    parameters: EvaluationParameters | None = None,
    preset: str = "default",
    progress: Progress | None = None,
    **changes: Any,
) -> CohortResult:
    """Cross-validate the methods on a labelled cohort, to see which suits it.

    Each method is scored on every child in turn, having learned from the others alone.

    Parameters
    ----------
    {cohort, out}
    target_age : str or float, optional
        Each child's scan nearest this age is the fixed one. The default is 12 months.
    {label_scheme, exclude, derivatives, jobs, scheduler, parameters, preset, progress, changes}

    Returns
    -------
    CohortResult
        Its outputs ``scores``, ``summary`` and ``tests`` hold the Dice of each registration and each
        segmentation, and surface distances in millimetres.

    Raises
    ------
    InputError
        If too few children have labels, or every method is switched off.

    References
    ----------
    Hu et al., Medical Physics 44, 158 (2017).
    Dong et al., Neurocomputing 229, 54 (2017).

    Examples
    --------
    >>> result = infantbrain.evaluate("labelled.tsv", forest=False, joint=False)
    >>> table = result.outputs["summary"]
    """
    parameters = choose_parameters(EvaluationParameters, parameters, preset, changes)
    if not (parameters.forest or parameters.joint or parameters.plain):
        raise InputError("Every method is switched off: leave at least one on.")
    run = Run(cohort=cohort, target_age=target_age, label_scheme=label_scheme, derivatives=derivatives)
    table = with_sources(checked_cohort(cohort), cohort, None, derivatives, exclude, corrections=False)
    label_scheme = label_scheme or table.label_table
    sessions = list(map(bare, table.sessions))
    folds = _folds(sessions, parse_age(target_age), parameters.design == "leave-two-out")
    templates = {fold.template.name: fold.template for fold in folds if parameters.forest or parameters.joint}
    *building, scoring = (progress or Progress()).split([*[1] * len(templates), 4 * len(folds)])
    shared = {"scheme": given_scheme(label_scheme), "parameters": parameters}
    with Runner(out, "evaluate", inputs=[*table.files, *run.files], jobs=jobs, scheduler=scheduler) as runner:
        libraries: dict[str, Library] = {}
        for (name, template), part in zip(templates.items(), building, strict=True):
            first = next(iter(libraries.values()), None)
            made = build_library(
                _rows([template] if first else sessions),
                out=runner.folder / f"work/library-{len(libraries) + 1}",
                template=name,
                extend=first.folder if first else None,
                label_scheme=label_scheme,
                jobs=jobs,
                scheduler=scheduler,
                preset="paper" if parameters.published else "default",
                progress=part,
                **asdict(part_of(parameters, InputParameters)),
            )
            libraries[name] = Library(made.folder)
        tasks = []
        for fold in folds:
            files, subject = libraries[fold.template.name].files if libraries else [], fold.moving[0].subject
            arguments = {"fixed": fold.fixed, "moving": fold.moving, "files": files, **shared}
            tasks.append(Task(subject, score_fold, arguments, subject, len(fold.moving)))
        done = runner.run(tasks, scoring)
        tested = [session for fold in folds for session in fold.moving]
        runner.require_survivors(tested)
        points = {s.name: point.age for point in time_points(tested, None) for s in point.sessions.values()}
        scores: list[Row] = [
            {"time_point": points[f"{row['subject']}/{row['session']}"], **row}
            for each in done.values()
            for row in each["scores"]
        ]
        outputs = {"scores": scores, "summary": summary(scores), "tests": paired_tests(scores)}
        tests = Table("Paired tests", "p_holm allows for every test in this table.", outputs["tests"])
        return runner.finish(
            CohortResult,
            run,
            parameters,
            measures={"folds": len(done), "pairs": sum(len(fold.moving) for fold in folds)},
            warnings=[*table.warnings, *(text for each in done.values() for text in each["warnings"])],
            outputs={role: rows for role, rows in outputs.items() if rows},
            title=f"Cross-validation: {parameters.design}",
            sections=[*overview(outputs["summary"]), *([tests] if tests.rows else [])],
            sessions=tested,
        )


def _folds(sessions: Sequence[Session], target_age: float, two_out: bool) -> list[_Fold]:
    """With `two_out`, each child is registered to the next in the cohort."""
    labelled: dict[str, list[Session]] = {}
    for session in sorted(sessions, key=lambda session: session.subject):
        if session.labels is not None:
            labelled.setdefault(session.subject, []).append(session)
    targets = [min(own, key=lambda s: age_gap(s.age, target_age)) for own in labelled.values()]
    if len(targets) < 2 + two_out:
        raise InputError(
            f"Only {len(targets)} subjects have labels: this design needs {2 + two_out} or more."
        )
    nearest, folds = sorted(targets, key=lambda s: age_gap(s.age, target_age)), []
    for n, (subject, own) in enumerate(labelled.items()):
        fixed = targets[(n + two_out) % len(targets)]
        moving = [session for session in own if session is not targets[n]] or (own if two_out else [])
        template = next(each for each in nearest if each.subject not in (subject, fixed.subject))
        folds += [_Fold(fixed, moving, template)] if moving else []
    if not folds:
        raise InputError("No subject has two labelled scans: use --design leave-two-out.")
    return folds


def _rows(sessions: Sequence[Session]) -> list[dict[str, Any]]:
    return [{"subject": s.subject, "session": s.session, "age_months": s.age, **s.sources} for s in sessions]
