"""Options that several commands share, and those made from a method's parameters."""

import inspect
from collections.abc import Callable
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
Jobs = Annotated[int, typer.Option(metavar="N", help="How many tasks run at once on this machine.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler, such as tcp://HOST:8786.")
]

_PANEL = "Parameters"


def with_parameters(kind: type[Parameters]) -> Callable[[Command], Command]:
    """Give a command `--preset` and one option for each parameter, in place of its `**parameters`."""

    def decorate(command: Command) -> Command:
        signature = inspect.signature(command)
        own = [p for p in signature.parameters.values() if p.kind is not p.VAR_KEYWORD]
        preset = Option("preset", str, "default", "The best measured values, or the published ones.", PRESETS)
        added = [_keyword(option) for option in (preset, *options_of(kind))]
        command.__signature__ = signature.replace(parameters=[*own, *added])  # type: ignore[attr-defined]
        command.__annotations__ = {p.name: p.annotation for p in (*own, *added)}
        return command

    return decorate


def given(parameters: dict[str, Any]) -> dict[str, Any]:
    """The options that the user typed. The others keep the preset's values."""
    return {name: value for name, value in parameters.items() if value is not None}


def _keyword(option: Option) -> inspect.Parameter:
    metavar = "|".join(option.choices) or None
    details = typer.Option(
        help=option.help, metavar=metavar, show_default=str(option.default), rich_help_panel=_PANEL
    )
    annotation = Annotated[option.kind | None, details]  # type: ignore[name-defined]
    return inspect.Parameter(option.name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
