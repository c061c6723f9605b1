"""The commands that take a whole study from its folder to its figures."""

from pathlib import Path
from typing import Annotated

import typer

import infantbrain
from infantbrain.cli.options import Exclude, OutFolder
from infantbrain.cli.running import name_report, run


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
