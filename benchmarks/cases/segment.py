"""`segment` on real scans, which have no truth: whether it agrees with itself and with any labels."""

from pathlib import Path

import numpy as np
import SimpleITK as sitk

from benchmarks.bench import Bench, Timed

_AGES = {"00": "2wk", "06": "6mo", "12": "12mo"}
_DEEP = {"thalamus": (10, 49), "caudate": (11, 50), "putamen": (12, 51), "hippocampus": (17, 53)}


def infants(bench: Bench) -> None:
    """One visit's T1w against its T2w, and a scan with motion against the same without."""
    folder = bench.data / "real_infants"
    for month, age in _AGES.items():
        one, other = (
            bench.ours(
                "segment", f"--{kind.lower()}", folder / f"cerebrum-{month}mo_{kind}.nii.gz", "--age", age
            )
            for kind in ("T1w", "T2w")
        )
        bench.row(f"T1w against T2w at {age}", "segment", _agreement(one, other), one)
    one, other = (
        bench.ours("segment", "--t1w", folder / f"cerebrum-06mo-{kind}_T1w.nii.gz", "--age", "6mo")
        for kind in ("motion", "sharp")
    )
    bench.row("with and without motion", "segment", _agreement(one, other), one)


def adult(bench: Bench) -> None:
    """The one real image that has labels. The networks never saw that brain. Also the time at 1 mm."""
    image, given = (bench.data / f"structures/anatomy-5{end}.nii.gz" for end in ("_T1w", ""))
    run = bench.ours("segment", "--t1w", image, "--age", "24mo")
    found, truth = _values(run.output("structures")), _values(given)
    parcels = _values(run.output("parcels"))
    overlap = np.mean([_dice(parcels == code, truth == code) for code in np.unique(truth[truth > 1000])])
    truth = np.select([truth >= 1000, (truth >= 251) & (truth <= 255)], [3, 2], truth)
    parts = {"cortex": (3, 42), "white matter": (2, 41), **_DEEP, "cerebellum": (7, 8, 46, 47)}
    figures = {name: _dice(np.isin(found, codes), np.isin(truth, codes)) for name, codes in parts.items()}
    bench.row("an adult at 1 mm", "segment", {**figures, "parcels": round(float(overlap), 3)}, run)
    bench.row(
        "an adult at 1 mm",
        "--passes 1",
        {},
        bench.ours("segment", "--t1w", image, "--age", "24mo", "--passes", "1"),
    )
    for peer in bench.peers("greedy"):
        pair = (bench.image(bench.subjects[0], month) for month in (12, 24))
        bench.row("one registration at 1 mm", peer, {}, bench.peer(peer, *pair))


def _agreement(one: Timed, other: Timed) -> dict[str, float]:
    tissues, structures = (
        [_values(run.output(role)) for run in (one, other)] for role in ("labels", "structures")
    )
    ours, theirs = (run.record()["measures"]["volume_ml"] for run in (one, other))
    figures = {}
    for name, code in (("GM", 1), ("WM", 2)):
        figures[f"{name} dice"] = _dice(*(each == code for each in tissues))
        figures[f"{name} percent"] = round(200 * (ours[name] - theirs[name]) / (ours[name] + theirs[name]), 1)
    return figures | {
        name: _dice(*(np.isin(each, codes) for each in structures)) for name, codes in _DEEP.items()
    }


def _values(path: Path) -> np.ndarray:
    return sitk.GetArrayFromImage(sitk.ReadImage(path))


def _dice(one: np.ndarray, other: np.ndarray) -> float:
    return round(float(2 * np.sum(one & other) / (one.sum() + other.sum())), 3)
