"""Running a command that takes one scan, or a cohort in its place."""

from pathlib import Path
from typing import Any

import infantbrain
from infantbrain.cli.options import given
from infantbrain.cli.running import name_report, run
from infantbrain.errors import InputError
from infantbrain.io.results.record import check_not_anothers
from infantbrain.progress import Progress

_OF_ONE_SCAN = ("t1w", "t2w", "age", "mask", "labels", "sample")


def one_or_many(one: str, many: str, out: Path, options: dict[str, Any]) -> None:
    """Run the public function `one` on the scan, or `many` on the cohort."""
    cohort, jobs, scheduler = (options.pop(name) for name in ("cohort", "jobs", "scheduler"))
    options = given(options)
    scans = [name for name in options if name.removeprefix("fixed_") in _OF_ONE_SCAN]

    def work(progress: Progress) -> Any:
        if cohort is None:
            if jobs != 1 or scheduler is not None:
                raise InputError("--jobs and --scheduler share out a cohort's scans: give --cohort too.")
            if "exclude" in options:
                raise InputError("--exclude leaves scans out of a cohort: give --cohort too.")
            check_not_anothers(out, None)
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
    for side, found in measures.get("surfaces", {}).items():
        print(
            f"Cortex, {side}: {found['area_mm2'] / 100:.0f} cm2, {found['surface_thickness_mm']:.2f} mm thick"
        )
    name_report(out)
    if cohort is not None and (out / "review.html").exists():
        print(f"Review: {out / 'review.html'}")
