"""Time and disk for each command, in units of one greedy registration, and how they grow with a cohort."""

from pathlib import Path
from typing import Any

from benchmarks.bench import Bench

_LABELS = "--label-scheme", "bids"


def commands(bench: Bench) -> None:
    """The commands that take labels, with and without them. The other cases time the rest."""
    subject = bench.subjects[0]
    year, two = (bench.image(subject, month) for month in (12, 24))
    for peer in bench.peers("greedy"):
        bench.row("one registration", peer, {}, bench.peer(peer, year, two))

    def timed(work: str, *words: str | Path) -> None:
        bench.row(work, str(words[0]), {}, bench.ours(*words))

    timed("the sample", "segment", "--sample")
    timed("one image", "segment", "--t1w", year, "--age", "12mo")
    timed("24 to 12 months", "register", year, two)
    pair = "growth", year, two, "--ages", "12mo", "24mo"
    timed("no labels", *pair)
    timed("labels", *pair, "--labels", bench.truth(subject, 12), *_LABELS)
    series = (_row(bench, subject, month, labels=True) for month in (0, 3, 6, 9, 12))
    timed("five scans, labels", "ssr", bench.table(series), *_LABELS)
    for labels in (False, True):
        rows = (_row(bench, f"sub-0{n}", month, labels=labels) for n in (1, 2, 3) for month in (12, 24))
        timed(f"three children, {'no ' * (not labels)}labels", "dbm", bench.table(rows), *_LABELS)
    timed("the phantom", "demo")


def slopes(bench: Bench) -> None:
    """`segment --cohort` on the real infants' T1w images, at one size and at ten times that."""
    ages = {"00": 0.5, "12": 12}
    for count in (2, 20):
        rows = (
            {"subject": f"s{n}", "age_months": ages[month]}
            | {"t1w": bench.data / f"real_infants/cerebrum-{month}mo_T1w.nii.gz"}
            for n, month in enumerate([*ages] * (count // 2))
        )
        bench.row(f"{count} scans", "segment", {}, bench.ours("segment", "--cohort", bench.table(rows)))


def _row(bench: Bench, subject: str, month: int, *, labels: bool) -> dict[str, Any]:
    return bench.session(subject, month) | ({"labels": bench.truth(subject, month)} if labels else {})
