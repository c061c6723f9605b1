"""`growth`."""

import csv
from pathlib import Path

import numpy as np
import SimpleITK as sitk

from benchmarks.bench import Bench, Timed


def simulated(bench: Bench) -> None:
    """Against the truth: with no labels, from the images alone, and with the scans swapped."""
    for subject in bench.subjects:
        _measured(bench, subject, (12, 24))
        run = _measured(bench, subject, (0, 12))
        _measured(bench, subject, (0, 12), "--segmentation", "em")
        if subject == bench.subjects[0]:
            ours, theirs = (_factors(each) for each in (run, _run(bench, subject, (0, 12), swapped=True)))
            misses = {name: round(100 * (ours[name] * theirs[name] - 1), 2) for name in ours}
            figures = {name: misses[name] for name in ("brain", "GM", "WM", "CSF")}
            bench.row("swapped, percent off", "growth", {**figures, "worst": max(misses.values(), key=abs)})


def rough(bench: Bench) -> None:
    """On the second simulator, whose cortex keeps folding."""
    other = bench.with_cohort("rough")
    for subject in ("sub-02", "sub-05"):
        _measured(other, subject, (0, 12))


def patchy(bench: Bench) -> None:
    """On the third simulator, whose cortex thickens in another way: whether `--thickening` pays."""
    other = bench.with_cohort("patchy")
    for subject in ("sub-02", "sub-05"):
        for options in ((), ("--thickening",)):
            _measured(other, subject, (0, 12), *options)


def real(bench: Bench) -> None:
    """The real templates' growth against their volumes, and from T1w against from T2w."""
    for months, kind in (((0, 12), "T1w"), ((0, 12), "T2w"), ((12, 24), "T1w")):
        earlier, later = (bench.data / f"bcp_templates/month-{month:02d}_{kind}.nii.gz" for month in months)
        run = bench.ours("growth", earlier, later, "--ages", *(f"{month}mo" for month in months))
        figures = {name: round(_factors(run)[name], 3) for name in ("brain", "GM", "WM")}
        with run.output("table").open(encoding="utf-8") as file:
            rows = list(csv.DictReader(file, delimiter="\t"))
        for name, codes in (("cerebral WM", ("2", "41")), ("ventricles", ("4", "43"))):
            before, after = (
                sum(float(row[key]) for row in rows if row["label"] in codes)
                for key in ("earlier_ml", "later_ml")
            )
            figures[name] = round(after / before, 3)
        figures["volume_ratio"] = round(_volume(later) / _volume(earlier), 3)
        bench.row("BCP month {} to {}".format(*months), f"growth, {kind}", figures, run)


def _run(bench: Bench, subject: str, months: tuple[int, int], *options: str, swapped: bool = False) -> Timed:
    images = [bench.image(subject, month) for month in months][:: -1 if swapped else 1]
    ages = (f"{bench.session(subject, month)['age_months']}mo" for month in months)
    return bench.ours("growth", *images, "--ages", *ages, *options)


def _measured(bench: Bench, subject: str, months: tuple[int, int], *options: str) -> Timed:
    run = _run(bench, subject, months, *options)
    jacobian = sitk.GetArrayFromImage(sitk.ReadImage(run.output("jacobian")))
    before, after = (bench.tissues(subject, month) for month in months)
    figures = bench.score(
        "transform", run.output("transform"), *(bench.truth(subject, month) for month in months)
    )
    for name in ("GM", "WM"):
        factor = _factors(run).get(name) or float(jacobian[before[name]].mean())
        figures[f"{name}_error_percent"] = round(
            100 * float(factor * before[name].sum() / after[name].sum() - 1), 2
        )
    bench.row(f"{subject} month {months[0]} to {months[1]}", " ".join(["growth", *options]), figures, run)
    return run


def _factors(run: Timed) -> dict[str, float]:
    return run.record()["measures"]["growth_factor"]


def _volume(path: Path) -> float:
    image = sitk.ReadImage(str(path))
    return float(np.count_nonzero(sitk.GetArrayViewFromImage(image)) * np.prod(image.GetSpacing()))
