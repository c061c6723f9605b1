"""Measure accuracy, time and memory beside the peers, on two threads. Prints a JSON line for each run."""

import argparse
import tempfile
from pathlib import Path

from benchmarks.bench import Bench
from benchmarks.cases import (
    compiling,
    costs,
    dbm,
    forest,
    growth,
    joint,
    limits,
    prepare,
    register,
    segment,
    ssr,
    surfaces,
    trajectories,
)
from benchmarks.summary import means

CASES = {
    "segment": segment.infants,
    "segment-adult": segment.adult,
    "segment-newborn": segment.newborn,
    "steadiness": segment.steadiness,
    "segment-ages": segment.ages,
    "segment-fine": segment.fine_head,
    "quality": segment.quality,
    "surfaces": surfaces.infants,
    "surfaces-warp": surfaces.known_warp,
    "prepare": prepare.heads,
    "resolution": prepare.resolution,
    "register": register.pairs,
    "fetal": register.fetal,
    "two-brains": register.two_brains,
    "one-visit": register.one_visit,
    "growth": growth.simulated,
    "growth-rough": growth.rough,
    "growth-patchy": growth.patchy,
    "growth-real": growth.real,
    "ssr": ssr.series,
    "onset": ssr.onset,
    "ssr-real": ssr.templates,
    "dbm": dbm.cohort,
    "dbm-groups": dbm.groups,
    "dbm-scaling": dbm.scaling,
    "joint": joint.simulated,
    "joint-together": joint.own_visit,
    "joint-real": joint.fetal,
    "forest": forest.simulated,
    "forest-builtin": forest.builtin,
    "fusion": joint.label_fusion,
    "trajectories": trajectories.findings,
    "costs": costs.commands,
    "slopes": costs.slopes,
    "compiling": compiling.first_runs,
    "limits": limits.one_core,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/benchmark", description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"of {', '.join(CASES)}; all by default")
    parser.add_argument(
        "--subjects",
        nargs="+",
        default=["sub-05"],
        help="the networks never saw sub-05 or its mirror image, sub-10. Variants run on the first alone",
    )
    parser.add_argument("--no-peers", action="store_true")
    parser.add_argument("--no-variants", action="store_true", help="run the default settings alone")
    parser.add_argument("--warm", action="store_true", help="the kernels are compiled already")
    work = Path(tempfile.gettempdir(), "infantbrain-benchmarks")
    data = Path(__file__).parents[2] / "shared/data"
    parser.add_argument("--work", type=Path, default=work, help="keeps the cohort, the peers and the runs")
    parser.add_argument("--data", type=Path, default=data, help="the open images: see docs/benchmarks.md")
    options = parser.parse_args()
    if unknown := set(options.cases) - set(CASES):
        parser.error(f"there is no case {unknown.pop()}")
    if not (options.data / "anatomies").is_dir():
        parser.error(f"{options.data} lacks the open images: see docs/benchmarks.md")
    bench = Bench(
        options.work.resolve(),
        options.data.resolve(),
        options.subjects,
        peers=not options.no_peers,
        variants=not options.no_variants,
    )
    if not options.warm:
        bench.ours("demo")  # compiles the kernels
    for name in options.cases or CASES:
        start = len(bench.rows)
        CASES[name](bench)
        for row in means(bench.rows[start:]):
            bench.row(row.pop("work"), row.pop("method"), row)


if __name__ == "__main__":
    main()
