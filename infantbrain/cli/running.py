"""Running a public function under a progress bar, and saying how it went."""

import io
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import typer

import infantbrain
from infantbrain.cli.options import given
from infantbrain.cli.showing import progress_shown
from infantbrain.errors import InputError
from infantbrain.io.faults import explained
from infantbrain.io.lock import reserved
from infantbrain.io.staging import check_writable
from infantbrain.progress import Progress

if TYPE_CHECKING:
    from infantbrain.runner import CohortResult
    from infantbrain.workflows.result import Result

Made = TypeVar("Made", bound="Result | CohortResult")


def run(
    work: Callable[[Progress], Made], out: Path, *, folder: Path | None = None, function: str = ""
) -> Made:
    """Save the work's result to `out`, which is a file in `folder` if that is given.

    If some subjects of a cohort failed, the others' results are saved and the exit status is 1.
    `function` names the public function, so that its kernels are compiled first.
    """
    from infantbrain.cli.compiling import compiling_shown

    with reported():
        check_writable(folder or out)
        with explained(), nullcontext() if folder else reserved(out), progress_shown() as show:
            working, saving = Progress(show).stages(working=6, saving=1)
            with compiling_shown(partial(show, None), function):
                result = work(working)
                saving.report(0.0, "Writing the results")
                result.save(out)
    for warning in result.warnings:
        print(f"Warning: {warning}", file=sys.stderr)
    if failed := getattr(result, "failed", None):
        for subject, cause in failed.items():
            print(f"Failed: {subject}: {cause}", file=sys.stderr)
        print(f"Report on the other subjects: {out / 'report.html'}")
        raise typer.Exit(1)
    return result


def run_into(function: str, source: Path, out: Path, options: dict[str, Any]) -> Any:
    """Run a public function that writes into `out` as it goes. Options that were not typed are left out."""
    return run(
        lambda progress: getattr(infantbrain, function)(source, out=out, progress=progress, **given(options)),
        out,
    )


def allow_any_name() -> None:
    """Under the plain C locale Python can name no file with an accent, so it starts again in UTF-8 mode."""
    if sys.getfilesystemencoding() == "ascii" and sys.executable and os.environ.get("PYTHONUTF8") != "1":
        command = [sys.executable, "-X", "utf8", *sys.orig_argv[1:]]
        os.execve(sys.executable, command, {**os.environ, "PYTHONUTF8": "1"})
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
        sys.stdout.reconfigure(errors="backslashreplace")


def name_report(folder: Path) -> None:
    print(f"Report: {folder / 'report.html'}")


@contextmanager
def reported() -> Iterator[None]:
    """End with a message, and no traceback, on bad input or Ctrl-C."""
    try:
        yield
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        raise typer.Exit(2) from error
    except KeyboardInterrupt as error:
        print("Interrupted.", file=sys.stderr)
        raise typer.Exit(130) from error
