"""`register` and `growth`."""

from itertools import product
from pathlib import Path

import numpy as np
import SimpleITK as sitk

from benchmarks.bench import Bench

_ENGINES = (["--method", "ffd"], ["--method", "demons"], ["--preset", "paper"])
_GROWTHS = (((12, 24), ()), ((12, 24), ("--bending-weight", "20")), ((0, 12), ()))


def pairs(bench: Bench) -> None:
    """One child's scans at 24 months and 2 weeks, to that at 12 months."""
    for subject in bench.subjects:
        for month, peers in ((24, ["greedy"]), (0, ["greedy", "elastix"])):
            work = f"{subject} month {month} to 12"
            images = bench.image(subject, 12), bench.image(subject, month)
            truths = bench.truth(subject, 12), bench.truth(subject, month)
            for options in bench.variants(subject, _ENGINES):
                run = bench.ours("register", *images, *options)
                bench.row(
                    work, " ".join(options), bench.score("transform", run.output("transform"), *truths), run
                )
            for peer in bench.peers(*peers):
                run = bench.peer(peer, *images)
                bench.row(work, peer, bench.score("transform", run.out, *truths), run)


def fetal(bench: Bench) -> None:
    """Real images: week 26 to week 32."""
    images = [bench.data / f"fetal_series/week-{week}_T2w.nii.gz" for week in (32, 26)]
    for options in _ENGINES[:2]:
        run = bench.ours("register", *images, *options)
        bench.row("fetal", " ".join(options), bench.score("fetal", run.output("transform"), "32", "26"), run)
    for peer in bench.peers("greedy", "demons"):
        run = bench.peer(peer, images[0], images[1])
        bench.row("fetal", peer, bench.score("fetal", run.out, "32", "26"), run)


def growth(bench: Bench) -> None:
    """Simulated growth against its truth, and the real templates' against their volumes."""
    for subject, (months, options) in product(bench.subjects, _GROWTHS):
        images, truths = ([each(subject, month) for month in months] for each in (bench.image, bench.truth))
        ages = (f"{bench.session(subject, month)['age_months']}mo" for month in months)
        run = bench.ours("growth", *images, "--ages", *ages, *options)
        jacobian = sitk.GetArrayFromImage(sitk.ReadImage(run.output("jacobian")))
        before, after = (bench.tissues(subject, month) for month in months)
        figures = bench.score("transform", run.output("transform"), *truths) | {
            f"{name}_error_percent": round(
                100 * float(jacobian[before[name]].sum() / after[name].sum() - 1), 2
            )
            for name in ("GM", "WM")
        }
        bench.row(f"{subject} month {months[0]} to {months[1]}", " ".join(["growth", *options]), figures, run)
    for months in ((0, 12), (12, 24)):
        earlier, later = (bench.data / f"bcp_templates/month-{month:02d}_T1w.nii.gz" for month in months)
        run = bench.ours("growth", earlier, later, "--ages", *(f"{month}mo" for month in months))
        figures = {
            "growth_factor": round(run.record()["measures"]["growth_factor"]["brain"], 3),
            "volume_ratio": round(_volume(later) / _volume(earlier), 3),
        }
        bench.row("BCP month {} to {}".format(*months), "growth", figures, run)


def _volume(path: Path) -> float:
    image = sitk.ReadImage(str(path))
    return float(np.count_nonzero(sitk.GetArrayViewFromImage(image)) * np.prod(image.GetSpacing()))
