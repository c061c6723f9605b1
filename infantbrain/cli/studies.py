"""The commands that take a whole study from its folder to its figures."""

import os
from pathlib import Path
from typing import Annotated, Any

import typer

import infantbrain
from infantbrain.cli.options import Exclude, OutFolder, given, with_parameters
from infantbrain.cli.running import name_report, reported, run
from infantbrain.errors import InputError
from infantbrain.parameters import SegmentationParameters


def trajectories(
    source: Annotated[
        Path,
        typer.Argument(
            metavar="RESULTS|TABLE",
            help="A cohort's results, or a table of subject, age_months, region and a measure.",
        ),
    ],
    out: OutFolder,
    test: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="Test level and growth against groups, or a number.")
    ] = None,
    covariate: Annotated[
        list[str] | None, typer.Option(metavar="COLUMN", help="Allow for this. Repeatable.")
    ] = None,
    reference: Annotated[
        str | None,
        typer.Option(metavar="GROUP", help="Compare with this group, and give centiles within it."),
    ] = None,
    region: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Show this in the figures. Repeatable.")
    ] = None,
    exclude: Exclude = None,
) -> None:
    """Fit each region's growth curve, and test whether groups differ."""
    result = run(
        lambda progress: infantbrain.trajectories(
            source,
            test=test,
            covariates=covariate or (),
            reference=reference,
            regions=region or (),
            exclude=exclude or (),
            progress=progress,
        ),
        out,
    )
    print("{models} models of {scans_used} scans of {children} children".format(**result.measures))
    for term in dict.fromkeys(row["term"] for row in result.tests):
        q = [float(row["q"] or 0) for row in result.tests if row["term"] == term]
        print(f"{term}: {sum(each < 0.05 for each in q)} of {len(q)} have q < 0.05")
    name_report(out)


@with_parameters(SegmentationParameters, "exclude space derivatives jobs")
def bids(
    dataset: Annotated[Path, typer.Argument(metavar="BIDS_DIR", help="The BIDS folder.")],
    out: Annotated[Path, typer.Argument(metavar="OUT_DIR", help="The folder for the results.")],
    level: Annotated[
        str, typer.Argument(metavar="participant|group", help="Segment scans, or gather the finished ones.")
    ],
    participant_label: Annotated[
        list[str] | None,
        typer.Option(
            "--participant-label", "--participant_label", metavar="LABEL...", help="By default, all."
        ),
    ] = None,
    session_label: Annotated[
        list[str] | None,
        typer.Option("--session-label", "--session_label", metavar="LABEL...", help="By default, all."),
    ] = None,
    surfaces: Annotated[bool, typer.Option("--surfaces", help="Also make the cortical surfaces.")] = False,
    **options: Any,
) -> None:
    """Run as a BIDS App, whose results NiBabies takes. Many participants may run at once."""
    options = given(options) | {"participants": participant_label or (), "sessions": session_label or ()}
    result = run(
        lambda progress: infantbrain.bids(
            dataset, out, level, surfaces=surfaces, progress=progress, **options
        ),
        out,
        folder=out,  # the function takes the locks that it needs
        function="segment",
    )
    for folder in result.measures["scans"].values() if level == "participant" else ["."]:
        name_report(out / folder)
    if "review" in result.outputs:
        print(f"Review: {out / result.outputs['review'].name}")


def sample(out: OutFolder) -> None:
    """Write a small simulated study in BIDS, to try the other commands on."""
    with reported():
        if os.path.isdir(out) and any(out.iterdir()):  # noqa: PTH112 (Path raises on long text)
            raise InputError(f"{out} is not empty: choose a new folder for the sample study.")
    run(lambda progress: infantbrain.sample_study(progress=progress), out)
    name_report(out)
