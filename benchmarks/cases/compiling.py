"""Each method's compile time: its time with an empty cache of kernels, less that with a full one."""

import tempfile
from pathlib import Path
from statistics import median

from benchmarks.bench import Bench

_REPEATS = 3  # one difference between two times is too noisy


def first_runs(bench: Bench) -> None:
    """On the demo's phantom."""
    demo = bench.ours("demo").out
    image = {age: demo / f"phantom/month-{age:04.1f}_t1w.nii.gz" for age in (0.5, 6, 12, 24)}
    labels = {age: demo / f"phantom/month-{age:04.1f}_labels.nii.gz" for age in (0.5, 12)}
    series = bench.table({"subject": "a", "age_months": age, "t1w": image[age]} for age in (0.5, 6, 12))
    pair = bench.table({"subject": "a", "age_months": age, "t1w": image[age]} for age in (12, 24))
    labelled = bench.table(
        {"subject": "a", "age_months": age, "t1w": image[age], "labels": labels[age]} for age in labels
    )
    scan: list[str | Path] = [
        "--t1w",
        image[0.5],
        "--t2w",
        demo / "phantom/month-00.5_t2w.nii.gz",
        "--age",
        "2wk",
    ]
    commands: dict[str, list[str | Path]] = {
        "segment": ["segment", "--sample"],
        "register": ["register", image[12], image[0.5]],
        "ssr": ["ssr", series],
        "dbm": ["dbm", pair],
        "library build": ["library", "build", labelled],
        "joint": ["joint", "--library", demo / "library", *scan],
        "forest train": ["forest", "train", demo / "library", "--ages", "2wk", "--samples", "5000"],
        "forest register": ["forest", "register", "--model", demo / "model", *scan],
    }
    chosen = list(commands.items())
    for name, arguments in chosen if bench.has_variants(bench.subjects[0]) else chosen[:2]:
        added = []
        for _ in range(_REPEATS):
            cache = {"NUMBA_CACHE_DIR": tempfile.mkdtemp(dir=bench.runs)}
            cold, warm = (bench.ours(*arguments, settings=cache) for _ in range(2))
            added.append(round(cold.seconds - warm.seconds, 1))
        bench.row("first run", name, {"compiling_seconds": median(added), "each": added})
    bench.row("start", "--help", {"answer_seconds": round(min(bench.help_seconds() for _ in range(5)), 2)})
