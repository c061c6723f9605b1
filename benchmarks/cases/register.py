"""`register`."""

import numpy as np
import SimpleITK as sitk

from benchmarks.bench import Bench
from benchmarks.points import brain_points, mapped

_ENGINES = (["--method", "ffd"], ["--method", "demons"], ["--preset", "paper"])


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


def one_visit(bench: Bench) -> None:
    """Real images: a child's T1w to its own T2w, where nothing grew, and the newborn's under a known warp."""
    for month, warped in (("00", False), ("06", False), ("12", False), ("00", True)):
        t1w, t2w = (bench.data / f"real_infants/cerebrum-{month}mo_{kind}.nii.gz" for kind in ("T1w", "T2w"))
        points, warp = brain_points(t2w), bench.runs / "warp.h5"
        if warped:
            image, t1w = sitk.ReadImage(t1w), bench.runs / "warped.nii.gz"
            sitk.WriteTransform(_smooth_warp(image, points), warp)
            sitk.WriteImage(sitk.Resample(image, sitk.ReadTransform(warp)), t1w)
        run = bench.ours("register", t2w, t1w)
        found = mapped(run.output("transform"), points)
        error = np.linalg.norm((mapped(warp, found) if warped else found) - points, axis=1).mean()
        bench.row(
            f"month {month}{', warped' * warped}", "register", {"error_mm": round(float(error), 3)}, run
        )


def _smooth_warp(image: sitk.Image, points: np.ndarray) -> sitk.Transform:
    """It moves the points by 3 mm on average."""
    warp = sitk.BSplineTransformInitializer(image, [6] * 3)
    weights = np.random.default_rng(0).normal(size=warp.GetNumberOfParameters())
    warp.SetParameters(weights.tolist())
    moves = np.array([warp.TransformPoint(point) for point in points.tolist()]) - points
    warp.SetParameters((3 * weights / np.linalg.norm(moves, axis=1).mean()).tolist())
    return warp
