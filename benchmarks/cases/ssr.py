"""`ssr`."""

import csv
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import SimpleITK as sitk

from benchmarks.bench import Bench, Timed
from benchmarks.points import brain_points, mapped

_MONTHS = (0, 3, 6, 9)
_VARIANTS = {
    "T1w": (["T1w"], []),
    "T1w and T2w": (["T1w", "T2w"], []),
    "T1w, constant model": (["T1w"], ["--model", "constant"]),
    "T1w, paper preset": (["T1w"], ["--preset", "paper"]),
}


def series(bench: Bench) -> None:
    """One child from 2 weeks to 12 months, without labels."""
    for subject in bench.subjects:
        for name, (kinds, options) in bench.variants(subject, list(_VARIANTS.items())):
            table = bench.table(bench.session(subject, month, kinds) for month in (*_MONTHS, 12))
            run = bench.ours("ssr", table, *options)
            found = [run.output("transform", f"{subject}/ses-{month:02d}m") for month in _MONTHS]
            bench.row(f"{subject} series", f"ssr, {name}", _errors(bench, subject, found), run)
        for peer in bench.peers("greedy", "elastix"):
            runs = [bench.peer(peer, bench.image(subject, 12), bench.image(subject, m)) for m in _MONTHS]
            bench.row(f"{subject} series", peer, _errors(bench, subject, [r.out for r in runs]), _total(runs))


def onset(bench: Bench) -> None:
    """The onset from early visits against that from late ones, where it lies between 6 and 10 months."""
    subject, maps = bench.subjects[0], []
    for months in ((0, 3, 6, 12), (6, 9, 12, 24)):
        run = bench.ours("ssr", bench.table(bench.session(subject, month) for month in months))
        maps.append(sitk.GetArrayFromImage(sitk.ReadImage(run.output("onset", subject))))
    between = (np.abs((maps[0] + maps[1]) / 2 - 8) < 2) & (maps[0] * maps[1] != 0)
    apart = (maps[1] - maps[0])[between]
    figures = {"months_apart": round(float(np.abs(apart).mean()), 2), "bias": round(float(apart.mean()), 2)}
    bench.row(f"{subject} early and late visits", "ssr", figures)


def templates(bench: Bench) -> None:
    """Real images have no truth, but the transforms from T1w alone and from T2w alone should agree."""
    months, kinds = (0, 3), ("T1w", "T2w")

    def image(month: int, kind: str) -> Path:
        return bench.data / f"bcp_templates/month-{month:02d}_{kind}.nii.gz"

    points = brain_points(image(12, "T1w"))

    def report(method: str, transforms: dict[tuple[int, str], Path], runs: list[Timed]) -> None:
        apart = [np.subtract(*(mapped(transforms[m, kind], points) for kind in kinds)) for m in months]
        means = [round(float(np.linalg.norm(each, axis=1).mean()), 2) for each in apart]
        figures = {"disagreement_mm": dict(zip(months, means, strict=True))}
        bench.row("BCP T1w against T2w", method, figures, _total(runs))

    ours = {}
    for kind in kinds:
        rows = (
            {"subject": "bcp", "session": m, "age_months": m, kind: image(m, kind)} for m in (0, 3, 6, 12, 24)
        )
        ours[kind] = bench.ours("ssr", bench.table(rows))
        with ours[kind].output("lobes").open(encoding="utf-8") as table:
            onsets = {row["lobe"]: row["onset_months"] for row in csv.DictReader(table, delimiter="\t")}
        bench.row(f"BCP {kind}", "ssr", {"onset_months": onsets})
    report(
        "ssr",
        {(m, k): ours[k].output("transform", f"bcp/{m}") for m in months for k in kinds},
        [*ours.values()],
    )
    for peer in bench.peers("greedy", "ants"):
        runs = {(m, k): bench.peer(peer, image(12, k), image(m, k)) for m in months for k in kinds}
        report(peer, {key: run.out for key, run in runs.items()}, [*runs.values()])


def _errors(bench: Bench, subject: str, transforms: list[Path]) -> dict[str, Any]:
    scores = {
        month: bench.score("transform", transform, bench.truth(subject, 12), bench.truth(subject, month))
        for month, transform in zip(_MONTHS, transforms, strict=True)
    }
    return {name: {m: each[name] for m, each in scores.items()} for name in ("error_mm", "folded_percent")}


def _total(runs: list[Timed]) -> Timed:
    return replace(runs[0], seconds=sum(r.seconds for r in runs), megabytes=max(r.megabytes for r in runs))
