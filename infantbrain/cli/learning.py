"""The commands that make or use a training library."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

import infantbrain
from infantbrain.cli.options import (
    BrainMask,
    Cohort,
    Jobs,
    LabelScheme,
    OutFolder,
    Scheduler,
    given,
    with_parameters,
)
from infantbrain.cli.running import run
from infantbrain.errors import InputError
from infantbrain.parameters import JointParameters, LibraryParameters
from infantbrain.progress import Progress

library_app = typer.Typer(no_args_is_help=True, help="Make or describe a library of labelled scans.")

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


@with_parameters(JointParameters)
def joint(
    library: Annotated[Path, typer.Option(metavar="DIR", help="Made by `library build`.")],
    out: OutFolder,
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
    **parameters: Any,
) -> None:
    """Segment a scan, and register it to the library's template or to a fixed scan."""
    scans: dict[str, Any] = {"t1w": t1w, "t2w": t2w, "age": age, "mask": mask, "labels": labels}
    scans |= {"fixed_t1w": fixed_t1w, "fixed_t2w": fixed_t2w, "fixed_age": fixed_age}
    scans = given(scans | {"fixed_mask": fixed_mask, "fixed_labels": fixed_labels})
    options: dict[str, Any] = given(parameters) | {"library": library, "label_scheme": label_scheme}

    def work(progress: Progress) -> "infantbrain.JointResult | infantbrain.CohortResult":
        if cohort is None:
            if jobs != 1 or scheduler is not None:
                raise InputError("--jobs and --scheduler share out a cohort's scans: give --cohort too.")
            return infantbrain.joint(**scans, **options, progress=progress)
        if scans:
            raise InputError(
                f"Both --cohort and --{next(iter(scans)).replace('_', '-')} were given: give one."
            )
        return infantbrain.joint_cohort(
            cohort, out=out, jobs=jobs, scheduler=scheduler, progress=progress, **options
        )

    measures = run(work, out).measures
    for name, title in (("volume_ml", "Volumes in ml"), ("dice", "Dice")):
        if name in measures:
            print(
                f"{title}: " + ", ".join(f"{region} {value:.4g}" for region, value in measures[name].items())
            )
    print(f"Report: {out / 'report.html'}")
