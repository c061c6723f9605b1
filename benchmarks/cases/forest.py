"""`forest train` and `forest register`, from T1w alone."""

from functools import partial

from benchmarks.bench import Bench, Timed
from benchmarks.cases.joint import TEMPLATE, library_without

_VARIANTS: tuple[list[str], ...] = (
    [],
    ["--finish", "none"],
    ["--no-appearance"],
    ["--finish", "demons"],
    ["--no-displacement"],
)
_PAPER = ["--preset", "paper"]


def simulated(bench: Bench) -> None:
    for subject in bench.subjects:
        library, scan = library_without(bench, subject), partial(bench.scan, subject)
        train = partial(bench.ours, "forest", "train", library, "--modalities", "t1w", "--ages")
        model = _trained(bench, "three ages", "forest train", train("2wk", "6mo", "12mo"))
        runs = [(month, model, options) for month in (0, 6) for options in bench.variants(subject, _VARIANTS)]
        if bench.has_variants(subject):
            paper = _trained(bench, "one age", "paper preset", train("2wk", *_PAPER))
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
