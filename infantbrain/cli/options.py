"""Options that several commands share, and those made from a method's parameters."""

import inspect
from collections.abc import Callable
from inspect import Parameter
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer

from infantbrain.parameters import PRESETS, Option, Parameters, options_of

Command = TypeVar("Command", bound=Callable[..., None])

OutFolder = Annotated[Path, typer.Option("--out", metavar="DIR", help="The folder for the results.")]
BrainMask = Annotated[
    Path | None, typer.Option(metavar="FILE", help="A brain mask. Without one, the brain is found.")
]
BrainReference = Annotated[
    list[str] | None,
    typer.Option(
        "--brain-reference",
        "--library",
        metavar="LIBRARY|FILE",
        help="Its masks find the brain in a whole head: a library, mni-infant, unc-infant, "
        "or a stripped image. Repeatable.",
    ),
]
LabelScheme = Annotated[
    str | None,
    typer.Option(
        metavar="NAME|FILE",
        help="The labels' coding: bids, ibeat, iseg, drawem, drawem87, freesurfer, mcrib or a table.",
    ),
]
Cohort = Annotated[
    Path,
    typer.Argument(
        metavar="COHORT",
        help="A BIDS folder, or a table with the columns subject, age_months, and t1w or t2w.",
    ),
]
Exclude = Annotated[
    list[str] | None,
    typer.Option(
        metavar="NAME|FILE",
        help="Leave out a SUBJECT, a SUBJECT/SESSION, or what a table of ratings rejects. Repeatable.",
    ),
]
Jobs = Annotated[int, typer.Option(metavar="N", help="How many tasks run at once on this machine.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler, such as tcp://HOST:8786.")
]

Image = Annotated[Path | None, typer.Option(metavar="FILE", help="One or both of T1w and T2w.")]
Age = Annotated[str | None, typer.Option(help="With a unit: 2wk, 6mo, 1.5y, 45d, 32pma.")]
Labels = Annotated[Path | None, typer.Option(metavar="FILE", help="Your own labels, to score the result.")]
Batch = Annotated[
    Path | None, typer.Option(metavar="PATH", help="A table or BIDS folder, in place of one scan.")
]

_PANEL = "Parameters"
_OF_A_SCAN = {"t1w": Image, "t2w": Image, "age": Age, "mask": BrainMask, "labels": Labels}
_SHARED = {
    **_OF_A_SCAN,
    **{f"fixed_{name}": kind for name, kind in _OF_A_SCAN.items()},
    **dict.fromkeys(("moving_mask", "earlier_mask", "later_mask"), BrainMask),
    "cohort": Batch,
    "label_scheme": LabelScheme,
    "brain_reference": BrainReference,
    "derivatives": Annotated[
        list[Path] | None,
        typer.Option(metavar="DIR", help="Use the anatomy that `segment` stored there. Repeatable."),
    ],
    "exclude": Exclude,
    "space": Annotated[
        str | None,
        typer.Option(
            metavar="FILE|NAME", help="Register to this template, such as TemplateFlow's MNIInfant."
        ),
    ],
    "jobs": Jobs,
    "scheduler": Scheduler,
}
ONE_OR_MANY = "t1w t2w age mask cohort exclude derivatives jobs scheduler"
WITH_FIXED = f"{ONE_OR_MANY} labels label_scheme fixed_t1w fixed_t2w fixed_age fixed_mask fixed_labels"


def with_parameters(kind: type[Parameters], shared: str = "") -> Callable[[Command], Command]:
    """In place of its `**options`, give a command the `shared` ones, `--preset` and each parameter."""

    def decorate(command: Command) -> Command:
        signature = inspect.signature(command)
        own = [p for p in signature.parameters.values() if p.kind is not p.VAR_KEYWORD]
        own += [
            Parameter(
                name, Parameter.KEYWORD_ONLY, default=1 if name == "jobs" else None, annotation=_SHARED[name]
            )
            for name in shared.split()
        ]
        preset = Option("preset", str, "default", "The best measured values, or the published ones.", PRESETS)
        added = [_keyword(option) for option in (preset, *options_of(kind))]
        command.__signature__ = signature.replace(parameters=[*own, *added])  # type: ignore[attr-defined]
        command.__annotations__ = {p.name: p.annotation for p in (*own, *added)}
        return command

    return decorate


def given(parameters: dict[str, Any]) -> dict[str, Any]:
    """The options that the user typed. The others keep the preset's values."""
    return {name: value for name, value in parameters.items() if value is not None}


def _keyword(option: Option) -> Parameter:
    metavar = "|".join(option.choices) or None
    details = typer.Option(
        help=option.help, metavar=metavar, show_default=str(option.default), rich_help_panel=_PANEL
    )
    annotation = Annotated[option.kind | None, details]  # type: ignore[name-defined]
    return Parameter(option.name, Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
