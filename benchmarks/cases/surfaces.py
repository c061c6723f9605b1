"""`surfaces` on real scans: soundness and fit, T1w against T2w, and growth under a known warp."""

import csv
from collections.abc import Mapping
from pathlib import Path

import nibabel
import numpy as np
import SimpleITK as sitk

from benchmarks.bench import Bench

_AGES = {"00mo": "2wk", "06mo": "6mo", "12mo": "12mo", "23mo": "23mo"}
_AGES |= {"clinical": "12mo", "isointense": "6mo", "newborn": "2wk", "week-40": "0mo"}
_FLIP = np.array([-1.0, -1.0, 1.0])  # between RAS and LPS
_GROWTH, _BENDS, _BENT_MM = 1.06, 6, 3.0


def infants(bench: Bench) -> None:
    scans = [
        *sorted((bench.data / "real_infants").glob("*w.nii.gz")),
        bench.data / "labelled_newborn/week-40_T2w.nii.gz",
    ]
    for scan in scans:
        name = scan.name.removesuffix(".nii.gz")
        age = next(age for word, age in _AGES.items() if word in name)
        run = bench.ours("surfaces", f"--{name[-3:].lower()}", scan, "--age", age)
        for side in "LR":
            files = [run.output(f"{role}_{side}") for role in ("white", "pial", "sphere")]
            scores = bench.score_surfaces(*files, run.output("structures"), side)
            bench.row(f"{name} {side}", "surfaces", scores | run.record()["measures"]["surfaces"][side], run)


def known_warp(bench: Bench) -> None:
    earlier, later = bench.data / "real_infants/cerebrum-12mo_T1w.nii.gz", bench.runs / "warped_T1w.nii.gz"
    image, to_earlier = warped(sitk.ReadImage(earlier))
    sitk.WriteImage(image, later)
    run = bench.ours("growth", earlier, later, "--ages", "12mo", "15mo", "--surfaces")
    files = {role: run.output(role) for role in run.record()["outputs"]}
    bench.row("a real scan under a known warp", "growth --surfaces", warp_errors(files, to_earlier), run)


def warped(image: sitk.Image) -> tuple[sitk.Image, sitk.Transform]:
    """The image grown and bent, and the transform from its points to the original's."""
    bend = sitk.BSplineTransformInitializer(image, [_BENDS] * 3)
    bend.SetParameters(np.random.default_rng(0).normal(0, _BENT_MM, len(bend.GetParameters())).tolist())
    shrink = sitk.ScaleTransform(3, [1 / _GROWTH] * 3)
    shrink.SetCenter(image.TransformContinuousIndexToPhysicalPoint([n / 2 for n in image.GetSize()]))
    to_earlier, larger = sitk.CompositeTransform([bend, shrink]), sitk.ConstantPad(image, [8] * 3, [8] * 3)
    values = sitk.Resample(sitk.Cast(image, sitk.sitkFloat32), larger, to_earlier, sitk.sitkBSpline)
    inside = sitk.Resample(image != 0, larger, to_earlier, sitk.sitkNearestNeighbor)
    return sitk.Mask(sitk.Maximum(values, 0), inside), to_earlier


def warp_errors(files: Mapping[str, Path], to_earlier: sitk.Transform) -> dict[str, float]:
    """Of the matched vertices, and of the parcels' expansions. `files` are those of `growth`, by role."""
    with files["parcel_growth"].open(encoding="utf-8") as table:
        rows = [row for row in csv.DictReader(table, delimiter="\t") if row["label"].isdigit()]
    found, apart, wrong = {int(row["label"]): float(row["expansion"]) for row in rows}, [], []
    for side in "LR":
        (points, faces), (matched, _), parcels = (
            nibabel.GiftiImage.from_filename(files[f"{role}_{side}"]).agg_data()
            for role in ("white", "later_white", "parcels")
        )
        points, truth = points * _FLIP, matched * _FLIP
        for _ in range(4):  # it starts near, and each round leaves a fifth of the error or less
            truth += points - np.array([to_earlier.TransformPoint(point) for point in truth.tolist()])
        apart.append(np.linalg.norm(matched * _FLIP - truth, axis=1)[parcels > 0])
        before, after = (_areas(each, faces, parcels) for each in (points, truth))
        wrong += [abs(found[code] * before[code] / after[code] - 1) for code in set(parcels.tolist()) - {0}]
    return {
        "vertex_mm": round(float(np.concatenate(apart).mean()), 2),
        "expansion_percent": round(100 * float(np.mean(wrong)), 1),
        "worst_parcel_percent": round(100 * float(np.max(wrong)), 1),
        "parcels_within_3_percent": int(np.count_nonzero(np.array(wrong) <= 0.03)),
    }


def _areas(points: np.ndarray, faces: np.ndarray, parcels: np.ndarray) -> np.ndarray:
    a, b, c = points[faces.T]
    return np.bincount(
        parcels[faces].ravel(), np.repeat(np.linalg.norm(np.cross(b - a, c - a), axis=1) / 6, 3)
    )
