"""The commands that make or use a training library."""

import inspect
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

import infantbrain
from infantbrain.cli.options import (
    BrainMask,
    Cohort,
    Command,
    Jobs,
    LabelScheme,
    OutFolder,
    Scheduler,
    given,
    with_parameters,
)
from infantbrain.cli.running import run
from infantbrain.errors import InputError
from infantbrain.parameters import (
    EvaluationParameters,
    ForestParameters,
    ForestTrainingParameters,
    JointParameters,
    LibraryParameters,
)
from infantbrain.progress import Progress

library_app = typer.Typer(no_args_is_help=True, help="Make or describe a library of labelled scans.")
forest_app = typer.Typer(
    no_args_is_help=True, help="Learn from a library once, then register scans in seconds."
)

_Image = Annotated[Path | None, typer.Option(metavar="FILE", help="One or both of T1w and T2w.")]
_Age = Annotated[str | None, typer.Option(help="With a unit: 2wk, 6mo, 1.5y, 45d, 32pma.")]
_Labels = Annotated[Path | None, typer.Option(metavar="FILE", help="Your own labels, to score the result.")]


@library_app.command()
@with_parameters(LibraryParameters)
def build(
    cohort: Cohort,
    out: OutFolder,
    template: Annotated[
        str | None,
        typer.Option(metavar="SUBJECT/SESSION", help="By default, the labelled scan nearest 12 months."),
    ] = None,
    extend: Annotated[
        Path | None, typer.Option(metavar="LIBRARY", help="Include this library, which is left as it is.")
    ] = None,
    label_scheme: LabelScheme = None,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
    **parameters: Any,
) -> None:
    """Learn growth trajectories from a cohort. Scans without labels get automatic ones."""
    options: dict[str, Any] = given(parameters) | {"template": template, "extend": extend, "out": out}
    options |= {"label_scheme": label_scheme, "jobs": jobs, "scheduler": scheduler}
    run(lambda progress: infantbrain.build_library(cohort, progress=progress, **options), out)
    print(f"Report: {out / 'report.html'}")


@library_app.command()
def info(library: Annotated[Path, typer.Argument(help="A library's folder.")]) -> None:
    """List a library's scans and structures, and check that its files are there."""
    try:
        found = infantbrain.library_info(library)
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        raise typer.Exit(2) from error
    youngest, oldest = found["age_range_months"]
    print(f"Format {found['format']}. Template: {found['template']}")
    print(
        f"{found['subjects']} subjects, {len(found['contents'])} scans, {youngest:.3g} to {oldest:.3g} months"
    )
    if found["structures"]:
        print("Structures: " + ", ".join(f"{index} {name}" for index, name in found["structures"].items()))
    for row in found["contents"]:
        print("{subject}/{session}\t{age_months:.3g} months\t{modalities}\t{labels} labels".format(**row))


def _with_scans(command: Command) -> Command:
    """Add the options of `_scans` to a command, whose `**options` then hold them."""
    own, more = (inspect.signature(each).parameters.values() for each in (command, _scans))
    parameters = sorted([*own, *more], key=lambda parameter: parameter.kind)
    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    return command


def _scans(
    *,
    t1w: _Image = None,
    t2w: _Image = None,
    age: _Age = None,
    mask: BrainMask = None,
    labels: _Labels = None,
    fixed_t1w: _Image = None,
    fixed_t2w: _Image = None,
    fixed_age: _Age = None,
    fixed_mask: BrainMask = None,
    fixed_labels: _Labels = None,
    cohort: Annotated[
        Path | None, typer.Option(metavar="PATH", help="A table or BIDS folder, in place of one scan.")
    ] = None,
    label_scheme: LabelScheme = None,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
) -> None:
    """Only its signature is used."""


def _one_or_many(one: str, many: str, out: Path, options: dict[str, Any]) -> None:
    """Run the public function `one` on the scan, or `many` on the cohort."""
    cohort, jobs, scheduler = (options.pop(name) for name in ("cohort", "jobs", "scheduler"))
    options = given(options)
    scans = [
        name for name in options if name.removeprefix("fixed_") in ("t1w", "t2w", "age", "mask", "labels")
    ]

    def work(progress: Progress) -> Any:
        if cohort is None:
            if jobs != 1 or scheduler is not None:
                raise InputError("--jobs and --scheduler share out a cohort's scans: give --cohort too.")
            return getattr(infantbrain, one)(**options, progress=progress)
        if scans:
            raise InputError(f"Both --cohort and --{scans[0].replace('_', '-')} were given: give one.")
        return getattr(infantbrain, many)(
            cohort, out=out, jobs=jobs, scheduler=scheduler, progress=progress, **options
        )

    measures = run(work, out).measures
    titles = {"volume_ml": "Volumes in ml", "dice": "Dice", "registration_dice": "Dice after registration"}
    for name, title in titles.items():
        if name in measures:
            print(
                f"{title}: " + ", ".join(f"{region} {value:.4g}" for region, value in measures[name].items())
            )
    print(f"Report: {out / 'report.html'}")


@with_parameters(JointParameters)
@_with_scans
def joint(
    library: Annotated[Path, typer.Option(metavar="DIR", help="Made by `library build`.")],
    out: OutFolder,
    **options: Any,
) -> None:
    """Segment a scan, and register it to the library's template or to a fixed scan."""
    _one_or_many("joint", "joint_cohort", out, {"library": library, **options})


@forest_app.command()
@with_parameters(ForestTrainingParameters)
def train(
    library: Annotated[Path, typer.Argument(help="Made by `library build`.")],
    out: OutFolder,
    ages: Annotated[
        list[str] | None,
        typer.Option(metavar="AGE...", help="Train for these. By default, all of the library's."),
    ] = None,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
    **parameters: Any,
) -> None:
    """Learn how scans of each age move and change on their way to the template."""
    options: dict[str, Any] = given(parameters) | {
        "ages": ages,
        "out": out,
        "jobs": jobs,
        "scheduler": scheduler,
    }
    run(lambda progress: infantbrain.train_forest(library, progress=progress, **options), out)
    print(f"Report: {out / 'report.html'}")


@forest_app.command()
@with_parameters(ForestParameters)
@_with_scans
def register(
    model: Annotated[Path, typer.Option(metavar="DIR", help="Made by `forest train`.")],
    out: OutFolder,
    **options: Any,
) -> None:
    """Register a scan to the model's template or to a fixed scan."""
    _one_or_many("forest_register", "forest_cohort", out, {"model": model, **options})


@with_parameters(EvaluationParameters)
def evaluate(
    cohort: Cohort,
    out: OutFolder,
    target_age: Annotated[
        str, typer.Option(help="Each child's scan nearest this age is a fixed one.")
    ] = "12mo",
    label_scheme: LabelScheme = None,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
    **parameters: Any,
) -> None:
    """Cross-validate the methods on your own labelled cohort."""
    options: dict[str, Any] = given(parameters) | {
        "target_age": target_age,
        "label_scheme": label_scheme,
        "out": out,
    }
    options |= {"jobs": jobs, "scheduler": scheduler}
    run(lambda progress: infantbrain.evaluate(cohort, progress=progress, **options), out)
    print(f"Report: {out / 'report.html'}")
