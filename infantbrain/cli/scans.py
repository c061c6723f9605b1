"""The options of the commands that take one scan, or a cohort in its place."""

import inspect
from pathlib import Path
from typing import Annotated, Any

import typer

import infantbrain
from infantbrain.cli.options import BrainMask, Command, Jobs, LabelScheme, Scheduler, given
from infantbrain.cli.running import name_report, run
from infantbrain.errors import InputError
from infantbrain.progress import Progress

Image = Annotated[Path | None, typer.Option(metavar="FILE", help="One or both of T1w and T2w.")]
Age = Annotated[str | None, typer.Option(help="With a unit: 2wk, 6mo, 1.5y, 45d, 32pma.")]
Labels = Annotated[Path | None, typer.Option(metavar="FILE", help="Your own labels, to score the result.")]
Batch = Annotated[
    Path | None, typer.Option(metavar="PATH", help="A table or BIDS folder, in place of one scan.")
]

_OF_ONE_SCAN = ("t1w", "t2w", "age", "mask", "labels", "sample")


def with_scans(command: Command) -> Command:
    """Add the options of `_scans` to a command, whose `**options` then hold them."""
    own, more = (inspect.signature(each).parameters.values() for each in (command, _scans))
    parameters = sorted([*own, *more], key=lambda parameter: parameter.kind)
    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    return command


def _scans(
    *,
    t1w: Image = None,
    t2w: Image = None,
    age: Age = None,
    mask: BrainMask = None,
    labels: Labels = None,
    fixed_t1w: Image = None,
    fixed_t2w: Image = None,
    fixed_age: Age = None,
    fixed_mask: BrainMask = None,
    fixed_labels: Labels = None,
    cohort: Batch = None,
    label_scheme: LabelScheme = None,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
) -> None:
    """The options of one scan. Only this function's signature is used."""


def one_or_many(one: str, many: str, out: Path, options: dict[str, Any]) -> None:
    """Run the public function `one` on the scan, or `many` on the cohort."""
    cohort, jobs, scheduler = (options.pop(name) for name in ("cohort", "jobs", "scheduler"))
    options = given(options)
    scans = [name for name in options if name.removeprefix("fixed_") in _OF_ONE_SCAN]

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

    measures = run(work, out, function=one).measures
    if "brain_ml" in measures:
        print(f"Brain: {measures['brain_ml']:.0f} ml")
    titles = {"volume_ml": "Volumes in ml", "dice": "Dice", "registration_dice": "Dice after registration"}
    for name, title in titles.items():
        if name in measures:
            print(
                f"{title}: " + ", ".join(f"{region} {value:.4g}" for region, value in measures[name].items())
            )
    name_report(out)
