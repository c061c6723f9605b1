"""`dbm`: growth atlases, growth factors and group tests for a cohort."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

from infantbrain.anatomy.child import Settings
from infantbrain.anatomy.sources import Derivatives, has_correction_for_labels
from infantbrain.domain.ages import Age, parse_age, parse_ages
from infantbrain.errors import InputError
from infantbrain.io.cohorts.exclusions import Exclude
from infantbrain.io.cohorts.reading import CohortSource, read_cohort
from infantbrain.io.labels.schemes import SchemeSource, given_scheme
from infantbrain.library.references import BrainReference
from infantbrain.methods.dbm.design import check_columns, design
from infantbrain.methods.dbm.sequence import analyse
from infantbrain.methods.dbm.time_points import TimePoint, time_points
from infantbrain.parameters import DBMParameters, EngineParameters, part_of
from infantbrain.progress import Progress
from infantbrain.report.dbm import cohort_sections
from infantbrain.report.page import Table
from infantbrain.runner import CohortResult, FolderResult, Runner
from infantbrain.runner.checking import checked
from infantbrain.runner.record import Folder, Run
from infantbrain.workflows.dbm.study import Study
from infantbrain.workflows.dbm.tables import tables_of
from infantbrain.workflows.documenting import documented
from infantbrain.workflows.given import with_sources
from infantbrain.workflows.library import preparation_with
from infantbrain.workflows.result import choose_parameters


class DBMResult(CohortResult):
    """What `dbm` found: a `CohortResult`.

    ``outputs`` has the cohort's tables, ``atlas(age)`` its maps, and ``scan(subject, session)`` the
    results of one scan.
    """

    def atlas(self, age: Age | None = None) -> FolderResult:
        """Open the atlas of one time point.

        Parameters
        ----------
        age : str or float, optional
            The nearest time point is chosen. The default is the first.

        Returns
        -------
        FolderResult
            Its ``outputs`` holds the path of each map, such as ``"anatomy"`` and ``"growth"``.
        """
        atlases = list(self.measures["atlases"].values())
        chosen = min(atlases, key=lambda each: 0 if age is None else abs(each["age_months"] - parse_age(age)))
        return FolderResult(self.folder / chosen["folder"], self._temporary)


@documented
def dbm(
    cohort: CohortSource,
    *,
    out: Folder | None = None,
    ages: Sequence[Age] | None = None,
    reference: str | None = None,
    label_scheme: SchemeSource | None = None,
    brain_reference: BrainReference | None = None,
    test: str | None = None,
    covariates: Sequence[str] = (),
    exclude: Exclude | None = None,
    derivatives: Derivatives | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    parameters: DBMParameters | None = None,
    preset: str = "default",
    progress: Progress | None = None,
    **changes: Any,
) -> DBMResult:
    """Measure each child's growth, and make a cohort's atlases of anatomy, tissue and growth.

    Parameters
    ----------
    {cohort, out}
    ages : list of str or float, optional
        The ages of the atlases. Without them, the scans' ages are clustered.
    reference : str, optional
        The subject that each atlas starts from.
    {label_scheme, brain_reference}
    test : str, optional
        A column with two groups or with numbers. Its effect on growth is tested at each voxel.
    covariates : list of str, optional
        Columns that the test allows for.
    {exclude, derivatives, jobs, scheduler, parameters, preset, progress, changes}

    Returns
    -------
    DBMResult
        The tables of volumes and growth, the atlases, and any voxel-wise test.

    Raises
    ------
    {InputError}

    References
    ----------
    Aljabar et al., NeuroImage 39, 348 (2008).

    Examples
    --------
    >>> result = infantbrain.dbm("cohort.tsv", ages=["12mo", "24mo"], out="growth-study")
    >>> table = result.outputs["growth"]
    >>> growth_atlas = result.atlas("12mo").outputs["growth"]
    """
    parameters = choose_parameters(DBMParameters, parameters, preset, changes)
    months = parse_ages(ages or ())
    covariates = [covariates] if isinstance(covariates, str) else list(covariates)
    run = Run(
        cohort=cohort,
        ages_months=months,
        reference=reference,
        label_scheme=label_scheme,
        brain_reference=brain_reference,
        derivatives=derivatives,
        test=test,
        covariates=covariates,
    )
    table = with_sources(read_cohort(cohort), cohort, out, derivatives, exclude)
    if any(session.labels is None for session in table.sessions):  # a correction is no other scan's atlas
        own = [replace(s, labels=None) if has_correction_for_labels(s) else s for s in table.sessions]
        table = replace(table, sessions=own)
    if reference is not None and reference not in table.subjects:
        raise InputError(
            f"There is no subject {reference!r} to be the reference: choose from {', '.join(table.subjects)}."
        )
    points = time_points(table.sessions, months)
    check_columns(table.sessions, test, covariates)
    if test is not None:
        _check_testable(points, test, covariates)
    table = checked(table, out)
    scheme = given_scheme(label_scheme or table.label_table)

    fetching, working = (progress or Progress()).stages(fetching=1, working=100)
    settings = Settings(
        preparation_with(parameters, brain_reference, fetching),
        parameters.segmentation,
        engine=part_of(parameters, EngineParameters),
        scheme=scheme,
        labels="regions",
        enough="all",
    )
    with Runner(out, "dbm", inputs=[*table.files, *run.files], jobs=jobs, scheduler=scheduler) as runner:
        study = Study(runner, points, settings, parameters, reference, (test, covariates))
        used = study.sessions
        analyse(study, parameters.atlas_rounds, working)
        runner.require_survivors(used)
        tables, warnings = tables_of(study), [*table.warnings, *study.warnings]
        if absent := [subject for subject in table.subjects if subject not in study.series]:
            warnings.append(f"Left out because they have no scan near any time point: {', '.join(absent)}.")
        if flagged := dict.fromkeys(row["subject"] for row in tables.get("outliers", [])):
            warnings.append(
                f"Unlike the rest of the cohort: {', '.join(flagged)}. See the table of outliers."
            )
        atlases = {
            name: {"folder": f"atlas/{name}"}
            | {k: each[k] for k in ("age_months", "subjects", "reference", "test") if k in each}
            for name, each in study.atlases.items()
        }
        listed = [
            {key: each[key] for key in ("folder", "age_months", "subjects", "reference")}
            for each in atlases.values()
        ]
        return runner.finish(
            DBMResult,
            run,
            parameters,
            measures={"atlases": atlases, "summary": tables.get("summary", [])},
            warnings=warnings,
            outputs=dict(tables),
            title="Growth of a cohort",
            sections=[
                Table("Atlases", "Each folder's report.html shows its maps and tests.", listed),
                *cohort_sections(tables),
            ],
            sessions=used,
            tables=("volumes", "parcel_table", "growth", "region_growth"),
        )


def _check_testable(points: Sequence[TimePoint], test: str, covariates: Sequence[str]) -> None:
    """Before any long work: at least one interval has a design."""
    problem = InputError("A test of growth needs two time points: this cohort has one.")
    for earlier, later in pairwise(points):
        try:
            design(
                [(s, later.sessions[k]) for k, s in earlier.sessions.items() if k in later.sessions],
                test,
                covariates,
            )
            return
        except InputError as error:
            problem = error
    raise problem
