"""`segment` on real scans, which have no truth: whether it agrees with itself and with any labels."""

import csv
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import SimpleITK as sitk
from scipy.stats import spearmanr

from benchmarks import spoiling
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


def newborn(bench: Bench) -> None:
    """A real template with automatic labels. Its other deep tissue is mostly the internal capsule."""
    image, given = (bench.data / f"labelled_newborn/week-40_{end}.nii.gz" for end in ("T2w", "labels"))
    run = bench.ours("segment", "--t2w", image, "--age", "0mo")
    found, truth = _values(run.output("structures")), _values(given)
    parts = {"cortex": ((3, 42), [1]), "white matter": ((2, 41), [2, 12]), "hippocampus": ((17, 53), [10])}
    figures = {
        name: _dice(np.isin(found, ours), np.isin(truth, theirs)) for name, (ours, theirs) in parts.items()
    }
    bench.row("the labelled newborn", "segment", figures, run)


def steadiness(bench: Bench) -> None:
    """The range of each measurement over variants of one visit, in percent of their mean."""
    for month, months in (("00", 0), ("06", 6), ("12", 12)):
        t1w, t2w = (bench.data / f"real_infants/cerebrum-{month}mo_{kind}.nii.gz" for kind in ("T1w", "T2w"))
        image, age = sitk.ReadImage(t1w, sitk.sitkFloat32), ("--age", f"{months}mo")
        sitk.WriteImage(spoiling.noisy(image, 0.08), noisy := bench.runs / "noisy.nii")
        sitk.WriteImage(spoiling.with_header_turned(image), turned := bench.runs / "turned.nii")
        variants: dict[str, list[tuple[str | Path, ...]]] = {
            "age": [("--t1w", t1w, "--age", f"{each}mo") for each in (max(months - 3, 0), months + 3)],
            "images": [("--t2w", t2w, *age), ("--t1w", t1w, "--t2w", t2w, *age)],
            "noise": [("--t1w", noisy, *age)],
            "pose": [("--t1w", turned, *age)],
        }
        plain = _measurements(bench.ours("segment", "--t1w", t1w, *age))
        for name, options in variants.items():
            runs = [plain, *(_measurements(bench.ours("segment", *each)) for each in options)]
            stacks = {key: np.array([run[key] for run in runs]) for key in plain}
            ranges = {key: 100 * np.ptp(each, axis=0) / each.mean(axis=0) for key, each in stacks.items()}
            figures = {key: round(float(np.percentile(each, 95)), 1) for key, each in ranges.items()}
            bench.row(f"{name} at {months} months", "segment", figures)


def ages(bench: Bench) -> None:
    """The error in white matter's volume at each age of the simulated child that the networks never saw."""
    for kinds in (("T1w",), ("T1w", "T2w")):
        errors = {}
        for month in (0, 3, 6, 9, 12, 24):
            run = bench.ours("segment", *bench.scan("sub-05", month, *kinds, labels=False))
            voxel_ml = np.prod(sitk.ReadImage(bench.truth("sub-05", month)).GetSpacing()) / 1000
            true = bench.tissues("sub-05", month)["WM"].sum() * voxel_ml
            errors[str(month)] = round(100 * (run.record()["measures"]["volume_ml"]["WM"] / true - 1), 1)
        swing = round(max(errors.values()) - min(errors.values()), 1)
        bench.row(f"sub-05, {' and '.join(kinds)}", "segment", {**errors, "swing": swing})


def fine_head(bench: Bench) -> None:
    """The memory for the real head, interpolated to 560 x 640 x 560 voxels of 0.4 mm."""
    head, size = (
        sitk.ReadImage(bench.data / "whole_head/month-01_T1w.nii.gz", sitk.sitkFloat32),
        (560, 640, 560),
    )
    centre = head.TransformContinuousIndexToPhysicalPoint([n / 2 for n in head.GetSize()])
    origin = (np.array(centre) - 0.2 * np.array(size)).tolist()
    fine = sitk.Resample(head * 10, size, sitk.Transform(), sitk.sitkLinear, origin, [0.4] * 3)
    sitk.WriteImage(sitk.Cast(fine, sitk.sitkInt16), path := bench.runs / "fine.nii")
    bench.row("a head of 0.4 mm", "segment", {}, bench.ours("segment", "--t1w", path, "--age", "1mo"))


def quality(bench: Bench) -> None:
    """The rank correlation of the score with white matter's Dice against the unspoilt scan's."""
    spoilings: list[Callable[[sitk.Image], sitk.Image]] = [
        *(partial(spoiling.noisy, share=share) for share in (0.12, 0.3)),
        *(partial(spoiling.shaken, size=size) for size in (1.0, 3.0)),
        partial(spoiling.sliced, voxels=5),
        partial(spoiling.interleaved, voxels=2, size=2.0),
    ]
    scores, overlaps = [], []
    for name in ("00mo_T1w", "06mo_T2w", "12mo_T2w", "06mo-sharp_T1w"):
        image = spoiling.cropped(sitk.ReadImage(bench.data / f"real_infants/cerebrum-{name}.nii.gz"))
        options = "--age", name[:4], f"--{name[-3:].lower()}", bench.runs / "spoilt.nii"
        runs = []
        for each in (image, *(spoil(image) for spoil in spoilings)):
            sitk.WriteImage(each, options[-1])
            runs.append(bench.ours("segment", *options))
        clean = sitk.ReadImage(runs[0].output("labels"))
        for run in runs[1:]:
            labels = sitk.Resample(
                sitk.ReadImage(run.output("labels")), clean, interpolator=sitk.sitkNearestNeighbor
            )
            overlaps.append(_dice(*(sitk.GetArrayFromImage(each) == 2 for each in (clean, labels))))
            scores.append(run.record()["measures"]["quality"]["score"])
    bench.row("spoilt real scans", "segment", {"rank correlation": round(spearmanr(scores, overlaps)[0], 2)})


def _measurements(run: Timed) -> dict[str, list[float]]:
    with run.output("parcel_table").open(encoding="utf-8") as table:
        parcels = [float(row["volume_ml"]) for row in csv.DictReader(table, delimiter="\t")]
    measures = run.record()["measures"]
    return {"WM": [measures["volume_ml"]["WM"]], "thickness": [measures["thickness_mm"]], "parcels": parcels}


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
