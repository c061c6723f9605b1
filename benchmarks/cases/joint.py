"""`library build` and `joint`."""

import csv
from functools import cache, partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import SimpleITK as sitk

from benchmarks.bench import Bench

TEMPLATE = "sub-03"
_SCANS = (0, "T2w"), (6, "T1w")  # month and image, for `joint` and its peer alike
_FETAL_LABELS = (
    ("white matter", "WM"),
    ("ventricles", "CSF"),
    ("cerebellum", "GM"),
    ("outer CSF", "CSF"),
    ("cortex", "GM"),
    ("deep grey", "GM"),
    ("brainstem", "WM"),
    ("corpus callosum", "WM"),
)


def _others(subject: str) -> list[str]:
    return [f"sub-{n:02d}" for n in range(1, 11) if (n - int(subject[-2:])) % 5]


@cache
def library_without(bench: Bench, subject: str) -> Path:
    """All other subjects but its mirror image, from 2 weeks to 12 months."""
    rows = [
        bench.session(other, month, ["T1w", "T2w"]) | {"labels": bench.truth(other, month)}
        for other in _others(subject)
        for month in (0, 3, 6, 9, 12)
    ]
    options = "--template", f"{TEMPLATE}/ses-12m", "--label-scheme", "bids"
    run = bench.ours("library", "build", bench.table(rows), *options)
    bench.row(f"{len(rows)} scans", "library build", {}, run)
    return run.out


def simulated(bench: Bench) -> None:
    for subject in bench.subjects:
        library = library_without(bench, subject)
        scan = partial(bench.scan, subject)
        common = "joint", "--library", library, "--label-scheme", "bids"
        for month, kind in _SCANS:
            work, truth = f"{subject} month {month}", bench.truth(subject, month)
            choices: list[tuple[list[str], list[str]]] = [
                ([kind], []),
                (["T1w", "T2w"], []),
                ([kind], ["--preset", "paper"]),
            ]
            for kinds, options in bench.variants(subject, choices):
                run = bench.ours(*common, *scan(month, *kinds), *options)
                with run.output("stages").open() as file:
                    stages = [[*row.values()] for row in csv.DictReader(file, delimiter="\t")]
                figures: dict[str, Any] = {
                    "segmentation": bench.score("labels", run.output("labels"), truth),
                    "registration": bench.score(
                        "transform", run.output("transform"), bench.truth(TEMPLATE, 12), truth
                    ),
                    "stages": stages,
                }
                bench.row(work, " ".join(["joint", *kinds, *options]), figures, run)
            for peer in bench.peers("greedy"):
                run = bench.peer(peer, bench.image(TEMPLATE, 12), bench.image(subject, month))
                bench.row(
                    work, peer, bench.score("transform", run.out, bench.truth(TEMPLATE, 12), truth), run
                )

        run = bench.ours(*common, *scan(0, "T2w"), *scan(6, "T1w", prefix="--fixed-"))
        figures = {"through_template": run.record()["measures"]["through_template_dice"]["mean"]}
        figures |= bench.score(
            "transform", run.output("transform"), bench.truth(subject, 6), bench.truth(subject, 0)
        )
        bench.row(f"{subject} month 0 to 6", "joint", figures, run)
        padded = [
            part for kind in ("T1w", "T2w") for part in (f"--{kind.lower()}", _padded(bench, subject, kind))
        ]
        bench.row(f"{subject} month 6, padded", "joint", {}, bench.ours(*common, *padded, "--age", "6mo"))


def own_visit(bench: Bench) -> None:
    """What the child's own 12-month T1w adds to the Dice at 6 months, without a library and with one."""
    for subject in bench.subjects:
        scan, library = partial(bench.scan, subject, labels=False), library_without(bench, subject)
        for kind, options in product(("T1w", "T2w"), (list[str](), ["--library", str(library)])):
            for more in (["--no-together"], []):
                run = bench.ours(
                    "joint", *options, *scan(6, kind), *scan(12, "T1w", prefix="--fixed-"), *more
                )
                method = " ".join(["joint", kind, *options[:1], *more])
                scores = bench.score("labels", run.output("labels"), bench.truth(subject, 6))
                bench.row(f"{subject} month 6", method, scores, run)


def label_fusion(bench: Bench) -> None:
    """The peer of `joint`'s segmentation, with the library's eight scans of that age."""
    for subject in bench.subjects if bench.with_peers else ():
        for month, kind in _SCANS:
            atlases = [
                (bench.image(other, month, kind), bench.truth(other, month)) for other in _others(subject)
            ]
            run = bench.label_fusion(bench.image(subject, month, kind), atlases)
            scores = bench.score("labels", run.out, bench.truth(subject, month))
            bench.row(f"{subject} month {month}", "joint label fusion", scores, run)


def fetal(bench: Bench) -> None:
    """Real images: week 30 from weeks 25 to 27 and 33 to 34."""

    def file(week: int, kind: str) -> Path:
        return bench.data / f"fetal_series/week-{week}_{kind}.nii.gz"

    def scores(found: Path) -> dict[str, float]:
        ours, truth = (
            np.rint(sitk.GetArrayFromImage(sitk.ReadImage(each))) for each in (found, file(30, "labels"))
        )

        def dice(codes: list[int]) -> float:
            one, other = np.isin(ours, codes), np.isin(truth, codes)
            return 2 * (one & other).sum() / (one.sum() + other.sum())

        tissues = [[n for n, row in enumerate(_FETAL_LABELS, 1) if row[1] == t] for t in ("GM", "WM", "CSF")]
        groups = {"structures": [[n] for n in range(1, 9)], "tissues": tissues}
        return {
            name: round(float(np.mean([dice(codes) for codes in each])), 4) for name, each in groups.items()
        }

    weeks = (25, 26, 27, 33, 34)
    scheme = bench.table(
        {"index": n, "name": name, "tissue": t} for n, (name, t) in enumerate(_FETAL_LABELS, 1)
    )
    rows = (
        {
            "subject": "atlas",
            "age_pma": w,
            "t2w": file(w, "T2w"),
            "labels": file(w, "labels"),
            "mask": file(w, "mask"),
        }
        for w in weeks
    )
    library = bench.ours("library", "build", bench.table(rows), "--label-scheme", scheme).out
    run = bench.ours(
        "joint", "--library", library, "--t2w", file(30, "T2w"), "--mask", file(30, "mask"), "--age", "30pma"
    )
    bench.row("fetal week 30", "joint", scores(run.output("structures")), run)
    for peer in bench.peers("jlf"):
        run = bench.label_fusion(file(30, "T2w"), [(file(w, "T2w"), file(w, "labels")) for w in weeks])
        bench.row("fetal week 30", peer, scores(run.out), run)


def _padded(bench: Bench, subject: str, kind: str) -> Path:
    image, path = sitk.ReadImage(bench.image(subject, 6, kind)), bench.runs / f"padded_{kind}.nii.gz"
    more = np.subtract((256, 320, 320), image.GetSize())
    sitk.WriteImage(sitk.ConstantPad(image, (more // 2).tolist(), (more - more // 2).tolist()), path)
    return path
