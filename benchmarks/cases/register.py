"""`register`."""

import numpy as np
import SimpleITK as sitk

from benchmarks.bench import Bench

_ENGINES = (["--method", "ffd"], ["--method", "demons"], ["--preset", "paper"])
_NEWBORN_TISSUES = np.array(
    [0, 1, 2, 3, 3, 0, 0, 1, 1, 1, 1, 1, 2], np.uint8
)  # by label, without the hindbrain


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
    """Real images: one week of the fetal atlas to another."""
    for fixed, moving in (("32", "26"), ("30", "28"), ("34", "30")):
        images = [bench.data / f"fetal_series/week-{week}_T2w.nii.gz" for week in (fixed, moving)]
        work, first = f"fetal week {moving} to {fixed}", moving == "26"
        for options in (_ENGINES[0], _ENGINES[1] if first else ["--recipe", "two-children"]):
            run = bench.ours("register", *images, *options)
            bench.row(
                work, " ".join(options), bench.score("fetal", run.output("transform"), fixed, moving), run
            )
        for peer in bench.peers(*("greedy", "demons")[: 1 + first]):
            run = bench.peer(peer, images[0], images[1])
            bench.row(work, peer, bench.score("fetal", run.out, fixed, moving), run)


def two_brains(bench: Bench) -> None:
    """Real images: a newborn's T2w to the cerebrum of the labelled template. Its tissues are `segment`'s."""
    fixed, moving, truth = (bench.runs / f"{name}.nii.gz" for name in ("template", "infant", "tissues"))
    image, labels = (
        sitk.ReadImage(bench.data / f"labelled_newborn/week-40_{end}.nii.gz") for end in ("T2w", "labels")
    )
    tissues = sitk.GetImageFromArray(_NEWBORN_TISSUES[sitk.GetArrayFromImage(labels).round().astype(int)])
    tissues.CopyInformation(labels)
    sitk.WriteImage(tissues, truth)
    sitk.WriteImage(sitk.Mask(image, tissues), fixed)
    infant = sitk.ReadImage(bench.data / "real_infants/cerebrum-00mo_T2w.nii.gz")
    turned = sitk.GetImageFromArray(
        sitk.GetArrayFromImage(infant)[:, ::-1]
    )  # its header swaps front and back
    turned.CopyInformation(infant)
    sitk.WriteImage(turned, moving)
    theirs = bench.ours("segment", "--t2w", moving, "--age", "2wk").output("labels")
    run = bench.ours("register", fixed, moving)
    bench.row(
        "an infant to the newborn",
        "register",
        bench.score("transform", run.output("transform"), truth, theirs),
        run,
    )
    for peer in bench.peers("greedy"):
        run = bench.peer(peer, fixed, moving)
        bench.row("an infant to the newborn", peer, bench.score("transform", run.out, truth, theirs), run)


def one_visit(bench: Bench) -> None:
    """Real images: a child's T1w, under known warps from none to rough, to its own T2w."""
    for month in ("00", "12"):
        images = (bench.data / f"real_infants/cerebrum-{month}mo_{kind}.nii.gz" for kind in ("T1w", "T2w"))
        bench.row(f"month {month}, error in mm", "register", bench.known_warps(*images))
