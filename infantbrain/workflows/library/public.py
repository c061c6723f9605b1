"""From a public series on TemplateFlow to a cohort, and the credit that a library owes it."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from infantbrain.io.downloads import download_image, is_whole_image
from infantbrain.io.faults import writing
from infantbrain.io.lock import locked
from infantbrain.io.public_libraries import PublicLibrary, download_folder, server, templateflow_home
from infantbrain.library.credits import Credit
from infantbrain.library.probabilities import labelled_average
from infantbrain.library.store import Library
from infantbrain.progress import Progress

_REMEDY = "set INFANTBRAIN_TEMPLATEFLOW_URL to a mirror or TEMPLATEFLOW_HOME to a folder that has the file"


class PublicCohort(list[dict[str, Any]]):
    """A cohort's rows, which know whose they are."""

    def __init__(self, rows: Iterable[dict[str, Any]], credit: Credit) -> None:
        super().__init__(rows)
        self.credit = credit


def fetch_cohort(series: PublicLibrary, progress: Progress) -> PublicCohort:
    """Make a cohort of a public series. All the files are fetched before any is worked on."""
    fetching, reading = progress.stages(fetching=4, reading=1)
    paths = _fetched(series, fetching)
    rows = []
    for (cohort, age), part in zip(series.ages.items(), reading.split([1] * len(series.ages)), strict=True):
        part.report(0.0, "Reading the templates")
        files = {role: paths[name] for role, name in series.files(cohort).items()}
        columns = labelled_average(files, part) if "GM" in files else files
        rows.append({"subject": series.name, "session": f"cohort-{cohort}", "age_months": age, **columns})
    credit = Credit(series.name, series.title, series.licence, series.citation, series.caution)
    return PublicCohort(rows, credit)


def credits_of(cohort: object, base: Library | None) -> list[Credit]:
    """The credits of a library of this cohort that extends `base`."""
    return [*(base.credits if base else []), *([cohort.credit] if isinstance(cohort, PublicCohort) else [])]


def _fetched(series: PublicLibrary, progress: Progress) -> dict[str, Path]:
    """The client's folder is only read. What it has not fetched is an empty file there, or a broken link."""
    names = [name for cohort in series.ages for name in series.files(cohort).values()]
    folder, home, paths = download_folder(series.name), templateflow_home(), {}
    with locked(folder), writing(folder):
        for name, part in zip(names, progress.split([1] * len(names)), strict=True):
            part.report(0.0, "Looking for files that are already here")
            own = folder / Path(name).name
            if (found := next(filter(is_whole_image, (own, home / name)), None)) is None:
                download_image(f"{server()}/{name}", own, remedy=_REMEDY, progress=part)
            paths[name] = found or own
    return paths
