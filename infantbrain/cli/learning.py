"""The commands that make or use a training library."""

from pathlib import Path
from typing import Annotated, Any

import typer

import infantbrain
from infantbrain.cli.options import WITH_FIXED, Cohort, Jobs, OutFolder, with_parameters
from infantbrain.cli.running import name_report, reported, run, run_into
from infantbrain.cli.scans import one_or_many
from infantbrain.io.public_libraries import PUBLIC_LIBRARIES, cache_folder, public_library
from infantbrain.parameters import (
    EvaluationParameters,
    ForestParameters,
    ForestTrainingParameters,
    JointParameters,
    LibraryParameters,
)

library_app = typer.Typer(no_args_is_help=True, help="Make, fetch or describe a library of labelled scans.")
forest_app = typer.Typer(
    no_args_is_help=True, help="Learn from a library once, then register scans in seconds."
)

_LIBRARY = f"A library's folder, or {' or '.join(PUBLIC_LIBRARIES)}, which is downloaded on first use."


@library_app.command()
@with_parameters(LibraryParameters, "label_scheme derivatives brain_reference exclude jobs scheduler")
def build(
    cohort: Cohort,
    out: OutFolder,
    template: Annotated[
        str | None,
        typer.Option(metavar="SUBJECT/SESSION", help="By default, the labelled scan nearest 12 months."),
    ] = None,
    extend: Annotated[
        Path | None,
        typer.Option(metavar="LIBRARY", help=f"Include this library, which is left as it is. {_LIBRARY}"),
    ] = None,
    **options: Any,
) -> None:
    """Learn growth trajectories from a cohort. Scans without labels get automatic ones."""
    run_into("build_library", cohort, out, {**options, "template": template, "extend": extend})
    name_report(out)


@library_app.command()
def get(
    name: Annotated[
        str, typer.Argument(metavar="|".join(PUBLIC_LIBRARIES), help="A series on TemplateFlow.")
    ],
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Also copy the library here.")] = None,
    jobs: Jobs = 1,
) -> None:
    """Download public templates, and build a library of them in your cache."""
    with reported():
        print(public_library(name).notice, flush=True)
    folder = out or cache_folder(name)
    run(lambda progress: infantbrain.get_library(name, jobs=jobs, progress=progress), folder)
    print(f"Library: {folder}")
    name_report(folder)


@library_app.command()
def info(library: Annotated[Path, typer.Argument(help=_LIBRARY)]) -> None:
    """List a library's scans and structures, and check that its files are there."""
    with reported():
        found = infantbrain.library_info(library)
    youngest, oldest = found["age_range_months"]
    print(f"Format {found['format']}. Template: {found['template']}")
    print(
        f"{found['subjects']} subjects, {len(found['contents'])} scans, {youngest:.3g} to {oldest:.3g} months"
    )
    if found["structures"]:
        print("Structures: " + ", ".join(f"{index} {name}" for index, name in found["structures"].items()))
    for row in found["contents"]:
        print("{subject}/{session}\t{age_months:.3g} months\t{modalities}\t{labels} labels".format(**row))
    for credit in found["credits"].values():
        print("{title}\nLicence: {licence}\nPlease cite: {citation}\n{caution}".format(**credit).rstrip())


@with_parameters(JointParameters, WITH_FIXED)
def joint(
    out: OutFolder,
    library: Annotated[
        Path | None,
        typer.Option(metavar="DIR|NAME", help=f"{_LIBRARY} Without one, the built-in atlas is used."),
    ] = None,
    **options: Any,
) -> None:
    """Segment a scan, and register it to a template or to a fixed scan."""
    one_or_many("joint", "joint_cohort", out, {"library": library, **options})


@forest_app.command()
@with_parameters(ForestTrainingParameters, "jobs scheduler")
def train(
    library: Annotated[Path, typer.Argument(help=_LIBRARY)],
    out: OutFolder,
    ages: Annotated[
        list[str] | None,
        typer.Option(metavar="AGE...", help="Train for these. By default, all of the library's."),
    ] = None,
    **options: Any,
) -> None:
    """Learn how scans of each age move and change on their way to the template."""
    run_into("train_forest", library, out, {**options, "ages": ages})
    name_report(out)


@forest_app.command()
@with_parameters(ForestParameters, WITH_FIXED)
def register(
    out: OutFolder,
    model: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Made by `forest train`. By default, the built-in model."),
    ] = None,
    **options: Any,
) -> None:
    """Register a scan to the model's template or to a fixed scan."""
    one_or_many("forest_register", "forest_cohort", out, {"model": model, **options})


@with_parameters(EvaluationParameters, "label_scheme derivatives exclude jobs scheduler")
def evaluate(
    cohort: Cohort,
    out: OutFolder,
    target_age: Annotated[
        str, typer.Option(help="Each child's scan nearest this age is a fixed one.")
    ] = "12mo",
    **options: Any,
) -> None:
    """Cross-validate the methods on your own labelled cohort."""
    run_into("evaluate", cohort, out, {**options, "target_age": target_age})
    name_report(out)
