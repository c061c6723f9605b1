"""`forest train` and `forest register`."""

from functools import partial

from benchmarks.bench import Bench, Timed
from benchmarks.cases.joint import TEMPLATE, library_without

_VARIANTS: tuple[list[str], ...] = (
    [],
    ["--finish", "none"],
    ["--no-appearance"],
    ["--finish", "demons"],
    ["--displacement"],
)
_PAPER = ["--preset", "paper"]
_REAL = {
    "real_infants/cerebrum-00mo_T1w": "2wk",
    "real_infants/cerebrum-06mo_T1w": "6mo",
    "real_infants/cerebrum-12mo_T2w": "12mo",
    "labelled_newborn/week-40_T2w": "0mo",
}


def builtin(bench: Bench) -> None:
    """Real scans to the built-in template. The tissues that are carried are `segment`'s."""
    for name, age in _REAL.items():
        image = bench.data / f"{name}.nii.gz"
        scan = f"--{name[-3:].lower()}", image, "--age", age
        runs = {
            "forest register": bench.ours("forest", "register", *scan),
            "joint": bench.ours("joint", *scan),
        }
        template, theirs = (runs["forest register"].output(role) for role in ("template", "template_labels"))
        runs["register"] = bench.ours("register", template, image)
        for method, run in runs.items():
            figures = bench.score(
                "transform", run.output("transform"), theirs, runs["joint"].output("labels")
            )
            bench.row(name, method, figures, run)


def simulated(bench: Bench) -> None:
    """From T1w alone."""
    for subject in bench.subjects:
        library, scan = library_without(bench, subject), partial(bench.scan, subject)
        train = partial(bench.ours, "forest", "train", library)
        model = _trained(
            bench, "five ages", "forest train", train("--ages", "2wk", "3mo", "6mo", "9mo", "12mo")
        )
        runs = [(month, model, options) for month in (0, 6) for options in bench.variants(subject, _VARIANTS)]
        if bench.has_variants(subject):
            paper = _trained(
                bench, "one age", "paper preset", train("--modalities", "t1w", "--ages", "2wk", *_PAPER)
            )
            runs += [(0, paper, _PAPER), (0, paper, [*_PAPER, "--no-appearance"])]
        for month, trained, options in runs:
            run = bench.ours(
                "forest", "register", "--model", trained.out, *scan(month, "T1w", labels=False), *options
            )
            truths = bench.truth(TEMPLATE, 12), bench.truth(subject, month)
            scores = bench.score("transform", run.output("transform"), *truths)
            bench.row(f"{subject} month {month}", " ".join(["forest", *options]), scores, run)
        pair = *scan(0, "T1w", labels=False), *scan(12, "T1w", prefix="--fixed-", labels=False)
        run = bench.ours("forest", "register", "--model", model.out, *pair)
        truths = bench.truth(subject, 12), bench.truth(subject, 0)
        bench.row(
            f"{subject} month 0 to 12",
            "forest",
            bench.score("transform", run.output("transform"), *truths),
            run,
        )
        for month in (0, 6):
            images = bench.image(TEMPLATE, 12), bench.image(subject, month)
            truths, work = (
                (bench.truth(TEMPLATE, 12), bench.truth(subject, month)),
                f"{subject} month {month}",
            )
            run = bench.ours("register", *images)
            bench.row(work, "register", bench.score("transform", run.output("transform"), *truths), run)
            for peer in bench.peers("greedy"):
                run = bench.peer(peer, *images)
                bench.row(work, peer, bench.score("transform", run.out, *truths), run)


def _trained(bench: Bench, work: str, method: str, run: Timed) -> Timed:
    bench.row(work, method, {}, run)
    return run
