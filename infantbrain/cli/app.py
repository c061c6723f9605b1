"""The `infantbrain` command."""

import re
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

import infantbrain
from infantbrain._process import tune_process
from infantbrain.cli.learning import evaluate, forest_app, joint, library_app
from infantbrain.cli.options import ONE_OR_MANY, Cohort, OutFolder, given, with_parameters
from infantbrain.cli.running import allow_any_name, name_report, reported, run, run_into
from infantbrain.cli.scans import one_or_many
from infantbrain.cli.studies import bids, trajectories
from infantbrain.cli.studies import sample as sample_study
from infantbrain.domain.structures import STRUCTURES
from infantbrain.errors import InputError
from infantbrain.parameters import (
    ApplyParameters,
    DBMParameters,
    PreparationParameters,
    RegistrationParameters,
    SegmentationParameters,
    SSRParameters,
    SurfaceParameters,
    options_of,
)
from infantbrain.progress import Progress

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)

_INTERPOLATION = options_of(ApplyParameters)[0]
_Further = Annotated[
    list[Path] | None,
    typer.Option(metavar="FILE", help="A further channel of that scan, such as T2w. Repeatable."),
]
_OwnLabels = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Measure your own structures, such as corrected ones.")
]
_Sample = Annotated[bool, typer.Option("--sample", help="Try it on a simulated brain.")]


def _version(wanted: bool) -> None:
    if wanted:
        print(infantbrain.__version__)
        raise typer.Exit


@app.callback()
def _program(
    version: Annotated[bool, typer.Option("--version", callback=_version, help="Print the version.")] = False,
) -> None:
    """Segmentation, registration and growth of infant brain MRI. Research software, not for diagnosis."""


@app.command()
@with_parameters(SegmentationParameters, f"{ONE_OR_MANY} label_scheme space")
def segment(out: OutFolder, labels: _OwnLabels = None, sample: _Sample = False, **options: Any) -> None:
    """Label the tissues and structures in a scan, and measure their volumes."""
    _segmenting("segment", out, labels, sample, options)


@app.command()
@with_parameters(SurfaceParameters, f"{ONE_OR_MANY} label_scheme space")
def surfaces(out: OutFolder, labels: _OwnLabels = None, sample: _Sample = False, **options: Any) -> None:
    """Segment a scan and make its cortical surfaces, with area, thickness and folding."""
    _segmenting("surfaces", out, labels, sample, options)


def _segmenting(function: str, out: Path, labels: Path | None, sample: bool, options: dict[str, Any]) -> None:
    if options["label_scheme"] and not labels:
        with reported():
            raise InputError("--label-scheme is the coding of --labels: give that too.")
    one_or_many(function, f"{function}_cohort", out, {**options, "labels": labels, "sample": sample or None})


@app.command()
def demo(out: OutFolder = Path("infantbrain-demo")) -> None:
    """Run every method on small simulated brains."""
    result = run(lambda progress: infantbrain.demo(progress=progress), out)
    for step, figures in result.measures.items():
        print(f"{step}: " + ", ".join(f"{name} {value:.3f}" for name, value in figures.items()))
    name_report(out)


@app.command()
@with_parameters(PreparationParameters, f"{ONE_OR_MANY} brain_reference")
def prepare(out: OutFolder, **options: Any) -> None:
    """Extract the brain, align T2w with T1w, and correct the bias field."""
    one_or_many("prepare", "prepare_cohort", out, options)


@app.command()
@with_parameters(RegistrationParameters, "fixed_mask moving_mask label_scheme brain_reference derivatives")
def register(
    fixed: Annotated[Path, typer.Argument(help="The scan that stays in place.")],
    moving: Annotated[Path, typer.Argument(help="The scan to bring onto it.")],
    out: OutFolder,
    fixed_channel: _Further = None,
    moving_channel: _Further = None,
    **options: Any,
) -> None:
    """Align two scans. The transform maps fixed points to moving points."""
    scans = [fixed, *(fixed_channel or [])], [moving, *(moving_channel or [])]
    result = run(lambda progress: infantbrain.register(*scans, progress=progress, **given(options)), out)
    print(
        "Similarity {similarity:.2f}, Jacobian {jacobian_min:.2f} to {jacobian_max:.2f}".format(
            **result.measures
        )
    )
    name_report(out)


@app.command()
@with_parameters(RegistrationParameters, "earlier_mask later_mask label_scheme brain_reference derivatives")
def growth(
    earlier: Annotated[Path, typer.Argument(help="One child's earlier scan.")],
    later: Annotated[Path, typer.Argument(help="The same child's later scan.")],
    ages: Annotated[
        tuple[str, str], typer.Option(metavar="AGE AGE", help="With units: 2wk, 6mo, 1.5y, 45d, 32pma.")
    ],
    out: OutFolder,
    labels: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A label map of the earlier scan.")
    ] = None,
    earlier_channel: _Further = None,
    later_channel: _Further = None,
    **options: Any,
) -> None:
    """Measure how much each part of the brain grew. A Jacobian above 1 is growth."""
    scans = [earlier, *(earlier_channel or [])], [later, *(later_channel or [])]
    result = run(
        lambda progress: infantbrain.growth(
            *scans, ages=ages, labels=labels, progress=progress, **given(options)
        ),
        out,
    )
    for region, factor in result.growth_factor.items():
        name = (
            STRUCTURES[int(region)].name
            if region.isdigit() and not labels
            else f"{'label ' * region.isdigit()}{region}"
        )
        print(f"Growth factor, {name}: {factor:.3f}")
    for side, grown in result.measures.get("surface_growth", {}).items():
        print(f"Expansion of the cortex, {side}: {grown['expansion']:.3f}")
    name_report(out)


@app.command()
@with_parameters(SSRParameters, "label_scheme brain_reference derivatives exclude jobs scheduler")
def ssr(
    cohort: Cohort,
    out: OutFolder,
    target_age: Annotated[
        str, typer.Option(metavar="AGE", help="Each child's scan nearest this age is the fixed one.")
    ] = "12mo",
    predict_age: Annotated[
        list[str] | None,
        typer.Option(metavar="AGE", help="Also write the model's image at this age. Repeatable."),
    ] = None,
    **options: Any,
) -> None:
    """Register each child's scans through myelination, and map its onset and rate."""
    run_into("ssr", cohort, out, {**options, "target_age": target_age, "predict_ages": predict_age})
    name_report(out)


@app.command()
@with_parameters(DBMParameters, "label_scheme brain_reference derivatives exclude jobs scheduler")
def dbm(
    cohort: Cohort,
    out: OutFolder,
    ages: Annotated[
        list[str] | None,
        typer.Option(
            metavar="AGE...", help="The time points, such as 12mo 24mo. By default, all that there are."
        ),
    ] = None,
    reference: Annotated[
        str | None, typer.Option(metavar="SUBJECT", help="The subject that each atlas starts from.")
    ] = None,
    test: Annotated[
        str | None,
        typer.Option(metavar="COLUMN", help="Test growth at each voxel against two groups, or a number."),
    ] = None,
    covariate: Annotated[
        list[str] | None, typer.Option(metavar="COLUMN", help="Allow for this in the test. Repeatable.")
    ] = None,
    **options: Any,
) -> None:
    """Make a cohort's atlases of anatomy, tissue and growth, with its growth factors."""
    options.update(ages=ages, reference=reference, test=test, covariates=covariate)
    result = run_into("dbm", cohort, out, options)
    for row in result.measures["summary"]:
        factors = "{registration:.3f} a year by registration, {segmentation:.3f} by segmentation"
        print(("{from} to {to}, {region}: " + factors).format(**row))
    name_report(out)


@app.command()
def apply(
    transform: Annotated[
        Path, typer.Argument(help="A transform or field, from the reference's points to the input's.")
    ],
    image: Annotated[
        Path, typer.Argument(metavar="INPUT", help="The image, label map or 4D series to resample.")
    ],
    reference: Annotated[Path, typer.Option(metavar="IMAGE", help="The image whose grid the result takes.")],
    out: Annotated[
        Path, typer.Option(metavar="FILE", help="A .nii.gz, .nii, .nrrd or .mha file, or a folder.")
    ],
    then: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="FILE",
            help="A transform that takes the points on, such as ANTs' affine file. Repeatable.",
        ),
    ] = None,
    interpolation: Annotated[
        str, typer.Option(metavar="|".join(_INTERPOLATION.choices), help=_INTERPOLATION.help)
    ] = _INTERPOLATION.default,
) -> None:
    """Carry an image or a label map through a transform."""

    def work(progress: Progress) -> "infantbrain.ApplyResult":
        from infantbrain.workflows.apply import is_image_name

        if out.suffix and not is_image_name(out) and not out.is_dir():
            raise InputError(f"Cannot write {out}: name a .nii.gz, .nii, .nrrd or .mha file, or a folder.")
        return infantbrain.apply(
            transform,
            image,
            reference=reference,
            then=then or (),
            interpolation=interpolation,
            progress=progress,
        )

    print(f"Wrote {out}, with {run(work, out, folder=out.parent).interpolation} interpolation")


@app.command()
def export(
    transform: Annotated[Path, typer.Argument(help="A run's transform, such as transform.h5.")],
    reference: Annotated[Path, typer.Option(metavar="IMAGE", help="The transform's fixed image.")],
    out: OutFolder,
) -> None:
    """Write a transform as ANTs does: an affine file, a warp and its inverse."""
    run(lambda progress: infantbrain.export(transform, reference=reference, progress=progress), out)
    print(f"For antsApplyTransforms: -t {out / '1Warp.nii.gz'} -t {out / '0GenericAffine.mat'}")


app.add_typer(library_app, name="library")
app.command()(joint)
app.add_typer(forest_app, name="forest")
app.command()(evaluate)
app.command()(trajectories)
app.command()(bids)
app.command("sample")(sample_study)


def _one_age_each(arguments: list[str]) -> list[str]:
    """`--ages` and the BIDS App's labels take several values, which typer reads as a repeated option."""
    spread: list[str] = []
    for argument in arguments:
        if (
            spread[:1] in (["dbm"], ["forest"])
            and spread[-2:-1] == ["--ages"]
            and re.fullmatch(r"-?[\d.]+(\+\d|w\d)?[a-zA-Z]*", argument)
        ):
            spread.append("--ages")
        elif spread[:1] == ["bids"] and len(spread) > 4 and spread[-2].endswith(("-label", "_label")):
            spread += spread[-2:-1] * (
                spread[-2].startswith("--")
                and not argument.startswith("-")
                and argument not in ("participant", "group")
            )
        spread.append(argument)
    return spread


def main() -> None:
    allow_any_name()
    tune_process()
    app(_one_age_each(sys.argv[1:]), prog_name="infantbrain")
