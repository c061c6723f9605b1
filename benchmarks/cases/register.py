"""`register`."""

from benchmarks.bench import Bench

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
    """Real images: a child's T1w, under known warps from none to rough, to its own T2w."""
    for month in ("00", "12"):
        images = (bench.data / f"real_infants/cerebrum-{month}mo_{kind}.nii.gz" for kind in ("T1w", "T2w"))
        bench.row(f"month {month}, error in mm", "register", bench.known_warps(*images))
