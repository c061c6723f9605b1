"""How often `trajectories` finds an effect that is not there, and one that is, in simulated tables."""

from typing import Any

import numpy as np

import infantbrain
from benchmarks.bench import Bench
from benchmarks.studies import SHAPES, simulated_study
from infantbrain.io.tables import write_table

_DESIGNS: dict[str, dict[str, Any]] = {
    "no effect, 20 children": {"children": 20},
    "no effect, 20 children with two visits": {"children": 20, "visits": (1, 12), "attended": 1},
    "no effect, 20 children with one visit": {"children": 20, "attended": 0},
    **{
        f"15% faster, 60 children, {shape}": {"children": 60, "faster": 0.15, "shape": shape}
        for shape in SHAPES
    },
}


def findings(bench: Bench) -> None:
    """Each design has five studies of 80 regions. Then 200 regions of 1,000 scans are timed."""
    table = bench.runs / "study.tsv"
    for name, design in _DESIGNS.items():
        tests = []
        for seed in range(10, 15):
            write_table(table, simulated_study(seed, regions=80, **design))
            tests += infantbrain.trajectories(table, test="group").tests
        found = {
            term: [float(row["p"] or 0) < 0.05 for row in tests if row["term"] == term]
            for term in ("group", "group:age")
        }
        bench.row(
            name,
            "percent with p < 0.05",
            {term: round(100 * float(np.mean(each)), 1) for term, each in found.items()},
        )
    write_table(table, simulated_study(0, 250, 200, attended=1))
    timed = bench.ours("trajectories", table, "--test", "group")
    bench.row(
        "200 regions of 1,000 scans", "trajectories", {"seconds": timed.seconds, "megabytes": timed.megabytes}
    )
