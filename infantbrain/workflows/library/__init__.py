"""`library build`, `library get` and `library info`."""

import logging
import os
from dataclasses import asdict
from pathlib import Path
from typing import Any

from infantbrain.anatomy.sources import Derivatives
from infantbrain.errors import InputError
from infantbrain.io.cohorts.exclusions import Exclude
from infantbrain.io.cohorts.reading import CohortSource, Session
from infantbrain.io.images.reading import ImageSource
from infantbrain.io.labels.schemes import SchemeSource, given_scheme
from infantbrain.io.public_libraries import PUBLIC_LIBRARIES, cache_folder, is_cached, public_library
from infantbrain.io.results.manifests import LIBRARY_NAME, LibraryManifest, LibraryScan
from infantbrain.io.staging import check_writable
from infantbrain.library.credits import CREDITS_NAME, Credit, credits_json
from infantbrain.library.references import BrainReference, preparation_by
from infantbrain.library.store import Library
from infantbrain.parameters import InputParameters, LibraryParameters
from infantbrain.preprocessing.preparation import Preparation
from infantbrain.preprocessing.scans import as_channels
from infantbrain.progress import Progress
from infantbrain.report.learning import credit_tables
from infantbrain.report.page import Table
from infantbrain.runner import Runner, StoredResult, Task
from infantbrain.runner.checking import checked_cohort
from infantbrain.runner.record import Folder, Run
from infantbrain.workflows.documenting import documented
from infantbrain.workflows.given import with_sources
from infantbrain.workflows.library.plan import Plan
from infantbrain.workflows.library.public import credits_of, fetch_cohort
from infantbrain.workflows.library.tasks import write_text
from infantbrain.workflows.result import choose_parameters

_TEMPLATE_MONTHS = 12.0


class LibraryResult(StoredResult):
    """A library that was built: a `CohortResult` that can be given wherever a path is wanted.

    Attributes
    ----------
    folder : pathlib.Path
        The library.
    measures : dict
        What `library_info` gives, without the list of scans.
    """


def library_info(library: Folder) -> dict[str, Any]:
    """Say what a library holds.

    Parameters
    ----------
    library : path or str
        A library's folder, or ``"mni-infant"`` or ``"unc-infant"``, which are downloaded on first use.

    Returns
    -------
    dict
        Its ``template``, ``subjects``, ``age_range_months``, ``modalities``, ``structures``, ``credits``
        and ``contents``.

    Raises
    ------
    InputError
        If the folder is no library, or one of its files is missing.

    Examples
    --------
    >>> youngest, oldest = infantbrain.library_info("library")["age_range_months"]
    """
    opened = Library(resolve_library(library))
    return _described(opened.manifest, opened.credits)


def get_library(
    name: str, *, out: Folder | None = None, jobs: int = 1, progress: Progress | None = None
) -> LibraryResult:
    """Download a public series of templates, and build a library of it once, in the user's cache.

    Parameters
    ----------
    name : {"mni-infant", "unc-infant"}
        The public series.
    out : path, optional
        A folder that gets a copy.
    jobs : int, optional
        How many tasks run at once on this machine.
    progress : Progress, optional
        It hears how far the work has come, and can cancel it.

    Returns
    -------
    LibraryResult
        The library. Its ``measures["credits"]`` has the licence and the citation.

    Raises
    ------
    InputError
        If the name is unknown, the download fails, or the cache cannot be written.

    Examples
    --------
    >>> library = infantbrain.get_library("unc-infant")
    """
    series, folder = public_library(name), cache_folder(name)
    fetching, building = (progress or Progress()).stages(fetching=1, building=3)
    if out is not None:
        check_writable(Path(out))
    if not is_cached(name):
        try:
            check_writable(folder)
        except InputError as error:
            raise InputError(
                f"The cache {folder} cannot be written: set INFANTBRAIN_CACHE to a folder."
            ) from error
        cohort = fetch_cohort(series, fetching)
        build_library(cohort, out=folder, label_scheme="bids", jobs=jobs, progress=building)
    scans = {series.name: {s.session: Path(s.files["tissues"]).parent for s in Library(folder).scans}}
    result = LibraryResult(folder, LibraryParameters(), scans, [])
    if out is not None:
        result = LibraryResult(result.save(out).parent.absolute(), LibraryParameters(), scans, [])
    building.report(1.0)
    return result


def resolve_library(source: Folder, progress: Progress | None = None) -> Path:
    """The folder of that name if there is one, or else a public library, which is fetched if need be."""
    name = _public_name(source)
    if name is None:
        if not os.path.lexists(source):
            raise InputError(
                f"{os.fspath(source)} is not a library: there is no such folder. "
                f"Choose a library's folder, or {' or '.join(PUBLIC_LIBRARIES)}."
            )
        return Path(source).absolute()
    if is_cached(name):
        return cache_folder(name)
    series = public_library(name)
    logging.getLogger("infantbrain").warning(
        "Fetching %s (about %d MB) and building its library, once.\n%s", name, series.megabytes, series.notice
    )
    return get_library(name, progress=progress).folder


def resolved_first(source: Folder, progress: Progress | None) -> tuple[Path, Progress]:
    """`resolve_library`, and what is left of `progress`: all of it, unless there was something to fetch."""
    name = _public_name(source)
    fetching, rest = (progress or Progress()).stages(
        fetching=2 if name and not is_cached(name) else 0, rest=1
    )
    return resolve_library(source, fetching), rest


def preparation_with(
    parameters: InputParameters, brain_reference: BrainReference | None, progress: Progress | None = None
) -> Preparation:
    """A user's `brain_reference` may name libraries, of which a public one is fetched if need be."""

    def opened(source: ImageSource) -> ImageSource | Library:
        if not isinstance(source, str | os.PathLike):
            return source
        name, exists = os.fspath(source), os.path.exists  # unlike Path's, it takes any text
        is_library = exists(Path(name, LIBRARY_NAME)) or (
            name.lower() in PUBLIC_LIBRARIES and not exists(name)
        )
        return Library(resolve_library(name, progress)) if is_library else source

    return preparation_by(
        parameters, *map(opened, [] if brain_reference is None else as_channels(brain_reference))
    )


def _public_name(source: Folder) -> str | None:
    name = os.fspath(source).lower()
    return name if name in PUBLIC_LIBRARIES and not Path(source).is_dir() else None


@documented
def build_library(
    cohort: CohortSource,
    *,
    out: Folder | None = None,
    template: str | None = None,
    extend: Folder | None = None,
    label_scheme: SchemeSource | None = None,
    brain_reference: BrainReference | None = None,
    exclude: Exclude | None = None,
    derivatives: Derivatives | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    parameters: LibraryParameters | None = None,
    preset: str = "default",
    progress: Progress | None = None,
    **changes: Any,
) -> LibraryResult:
    """Make a library of labelled scans, from which `joint` and the forests learn.

    Scans without labels get automatic ones. A whole head that has labels gets its mask from them.

    Parameters
    ----------
    {cohort, out}
    template : str, optional
        The template, as ``"SUBJECT/SESSION"``. By default it is the labelled scan nearest 12 months.
    extend : path or str, optional
        A library to include, which is left as it is. A new scan replaces one of the same subject and
        session, or age.
    {label_scheme, brain_reference, exclude, derivatives, jobs, scheduler}
    {parameters, preset, progress, changes}

    Returns
    -------
    LibraryResult
        The library. It can be given wherever a path is wanted.

    Raises
    ------
    {InputError}

    References
    ----------
    Dong et al., Neurocomputing 229, 54 (2017).

    Examples
    --------
    >>> library = infantbrain.build_library("cohort.tsv", out="library")
    """
    parameters = choose_parameters(LibraryParameters, parameters, preset, changes)
    run = Run(
        cohort=cohort,
        template=template,
        extend=extend,
        label_scheme=label_scheme,
        brain_reference=brain_reference,
        derivatives=derivatives,
    )
    table = with_sources(checked_cohort(cohort), cohort, None, derivatives, exclude)
    scheme = given_scheme(label_scheme or table.label_table)
    if extend is not None:
        extend, progress = resolved_first(extend, progress)
    preparation = preparation_with(parameters, brain_reference)
    plan = Plan(table.sessions, scheme, preparation, None if extend is None else Library(extend), parameters)
    if template is not None and template not in [session.name for session in plan.sessions]:
        raise InputError(
            f"There is no scan {template!r} to be the template: name one like {plan.sessions[0].name}."
        )
    inputs = [*table.files, *run.files, *(plan.base.files if plan.base else [])]
    sources = {"library to extend": plan.base.folder} if plan.base else {}
    preparing, mapping = (progress or Progress()).stages(
        preparing=len(table.sessions), mapping=2 * len(table.subjects)
    )
    with Runner(
        out, "library build", inputs=inputs, sources=sources, jobs=jobs, scheduler=scheduler
    ) as runner:
        prepared = runner.run(map(plan.preparing, plan.subjects), preparing)
        runner.require_survivors(table.sessions)
        chosen = _template(plan.sessions, template or plan.former_template, runner.failed_subjects)
        scans, structures = _entries(prepared, chosen)
        tasks = plan.mapping(chosen, scans, runner.folder)
        done = runner.run(tasks, mapping)
        _template(plan.sessions, chosen.name, runner.failed_subjects)
        subjects = {task.subject: done[task.name] for task in tasks if task.subject and task.name in done}
        manifest = LibraryManifest(
            template=chosen.name,
            template_files=done[tasks[0].name],
            scans=[scan for scan in scans if scan.subject in subjects],
            subjects=subjects,
            structures=structures,
        )
        runner.run([Task("library/manifest", write_text, {"name": LIBRARY_NAME, "text": manifest.to_json()})])
        if credits := credits_of(cohort, plan.base):
            runner.run(
                [Task("library/credits", write_text, {"name": CREDITS_NAME, "text": credits_json(credits)})]
            )
        described = _described(manifest, credits)
        caption = f"The template is {chosen.name}. Each subject's folder has a report that shows its labels."
        warnings = [f"{name}: {text}" for name, each in prepared.items() for text in each["warnings"]]
        return runner.finish(
            LibraryResult,
            run,
            parameters,
            measures={key: value for key, value in described.items() if key != "contents"},
            warnings=[*table.warnings, *warnings, *(each.caution for each in credits if each.caution)],
            outputs={"contents": described["contents"]},
            files={"manifest": LIBRARY_NAME},
            title="Training library",
            sections=[*credit_tables(credits), Table("Scans", caption, described["contents"])],
            sessions=plan.sessions,
        )


def _template(sessions: list[Session], wanted: str | None, failed: dict[str, str]) -> Session:
    if wanted is None:
        alive = (session for session in sessions if session.subject not in failed)
        return min(alive, key=lambda s: (s.labels is None, abs(s.age - _TEMPLATE_MONTHS)))
    chosen = next(session for session in sessions if session.name == wanted)
    if chosen.subject in failed:
        raise InputError(f"The template {wanted} cannot be used. {failed[chosen.subject]}")
    return chosen


def _entries(prepared: dict[str, Any], template: Session) -> tuple[list[LibraryScan], list[dict[str, Any]]]:
    """One table of structures serves all. A scan whose labels contradict it keeps its tissues alone.

    The built-in structures are kept only if the user gave none, whose coding might differ.
    """
    found = [
        (LibraryScan(**{**scan["entry"], "files": dict(scan["entry"]["files"])}), scan["structures"])
        for each in prepared.values()
        for scan in each["scans"]
    ]
    table: dict[int, dict[str, Any]] = {}
    labelled = {scan.subject for scan, _ in found if not scan.automatic}
    has_own = any(rows and not scan.automatic for scan, rows in found)
    for scan, rows in sorted(found, key=lambda item: item[0].name != template.name):
        agreeing = all(table.get(row["index"], row) == row for row in rows)
        if agreeing and not (rows and has_own and scan.subject not in labelled):
            table |= {row["index"]: row for row in rows}
        else:
            del scan.files["structures"]
    return [scan for scan, _ in found], [table[index] for index in sorted(table)]


def _described(manifest: LibraryManifest, credits: list[Credit]) -> dict[str, Any]:
    ages = [scan.age_months for scan in manifest.scans]
    return {
        "format": manifest.format,
        "template": manifest.template,
        "subjects": len(manifest.subjects),
        "age_range_months": [min(ages), max(ages)],
        "modalities": sorted({modality for scan in manifest.scans for modality in scan.modalities}),
        "automatic_labels": sum(scan.automatic for scan in manifest.scans),
        "structures": {str(row["index"]): row["name"] for row in manifest.structures},
        "credits": {credit.subject: asdict(credit) for credit in credits},
        "contents": [
            {
                "subject": scan.subject,
                "session": scan.session,
                "age_months": scan.age_months,
                "modalities": " ".join(scan.modalities),
                "labels": "automatic" if scan.automatic else "given",
            }
            for scan in manifest.scans
        ],
    }
