"""Score a result against known truth, using SimpleITK alone. Prints one JSON line.

    score.py labels RESULT TRUTH
    score.py transform TRANSFORM FIXED_TRUTH MOVING_TRUTH
    score.py fetal TRANSFORM FIXED_WEEK MOVING_WEEK

Label maps are coded 1 GM, 2 WM, 3 CSF. TRANSFORM is an ITK transform file that maps fixed points
to moving points. A *_dseg.nii.gz truth file from make_cohort.py brings its hippocampus mask and,
when both scans are of one subject, its corresponding points.
"""

import json
import os
import sys
from pathlib import Path

import numpy as np
import SimpleITK as sitk

FETAL_SERIES = Path(os.environ["INFANTBRAIN_DATA"]) / "fetal_series"
TISSUES = {"GM": 1, "WM": 2, "CSF": 3}


def dice(a: np.ndarray, b: np.ndarray) -> float:
    return round(float(2 * (a & b).sum() / (a.sum() + b.sum())), 4)


def pull(image: sitk.Image, onto: sitk.Image, transform: sitk.Transform) -> np.ndarray:
    return sitk.GetArrayFromImage(sitk.Resample(image, onto, transform, sitk.sitkNearestNeighbor))


def tissue_dice(result: np.ndarray, truth: np.ndarray) -> dict[str, float]:
    scores = {name: dice(result == code, truth == code) for name, code in TISSUES.items()}
    return scores | {"mean": round(sum(scores.values()) / len(scores), 4)}


def score_labels(result: Path, truth: Path) -> dict[str, float]:
    reference = sitk.ReadImage(str(truth))
    labels = pull(sitk.ReadImage(str(result)), reference, sitk.Transform())
    return tissue_dice(labels, sitk.GetArrayFromImage(reference))


def jacobians(transform: sitk.Transform, points: np.ndarray, step: float = 0.5) -> np.ndarray:
    def apply(where: np.ndarray) -> np.ndarray:
        return np.array([transform.TransformPoint(p) for p in where.tolist()])

    columns = [(apply(points + d) - apply(points - d)) / (2 * step) for d in step * np.eye(3)]
    return np.linalg.det(np.stack(columns, axis=2))


def sibling(dseg: Path, suffix: str) -> Path:
    return dseg.with_name(dseg.name.replace("dseg.nii.gz", suffix))


def score_transform(transform: sitk.Transform, fixed: Path, moving: Path) -> dict[str, float]:
    reference = sitk.ReadImage(str(fixed))
    truth = sitk.GetArrayFromImage(reference)
    scores = tissue_dice(pull(sitk.ReadImage(str(moving)), reference, transform), truth)

    inside = np.random.default_rng(0).permutation(np.argwhere(truth > 0))[:20_000, ::-1]
    samples = np.array([reference.TransformIndexToPhysicalPoint(i) for i in inside.tolist()])
    scores["folded_percent"] = round(float(100 * np.mean(jacobians(transform, samples) <= 0)), 3)
    if not fixed.name.endswith("dseg.nii.gz") or not sibling(fixed, "points.tsv").exists():
        return scores

    here, there = (sitk.ReadImage(str(sibling(p, "label-hippocampus_mask.nii.gz"))) for p in (fixed, moving))
    scores["hippocampus"] = dice(pull(there, here, transform) > 0, sitk.GetArrayFromImage(here) > 0)
    if fixed.name.split("_")[0] == moving.name.split("_")[0]:
        start, end = (np.loadtxt(sibling(p, "points.tsv"), skiprows=1) for p in (fixed, moving))
        mapped = np.array([transform.TransformPoint(p) for p in start[:, :3].tolist()])
        error = np.linalg.norm(mapped - end[:, :3], axis=1)
        estimate, true = jacobians(transform, start[:, :3]), end[:, 3] / start[:, 3]
        scores["error_mm"] = round(float(error.mean()), 3)
        scores["error_p90_mm"] = round(float(np.percentile(error, 90)), 3)
        scores["log_jacobian_error"] = round(
            float(np.abs(np.log(np.maximum(estimate, 1e-3) / true)).mean()), 4
        )
        scores["growth_error_percent"] = round(float(100 * (estimate.mean() / true.mean() - 1)), 2)
    return scores


def landmarks(image: sitk.Image) -> dict[int, tuple[float, ...]]:
    values = sitk.GetArrayFromImage(image)
    marked = np.argwhere(values > 0)
    return {round(values[tuple(i)]): image.TransformIndexToPhysicalPoint(i[::-1].tolist()) for i in marked}


def score_fetal(transform: sitk.Transform, fixed: str, moving: str) -> dict[str, float]:
    def read(week: str, kind: str) -> sitk.Image:
        return sitk.ReadImage(str(FETAL_SERIES / f"week-{week}_{kind}.nii.gz"))

    reference = read(fixed, "labels")
    truth, pulled = sitk.GetArrayFromImage(reference), pull(read(moving, "labels"), reference, transform)
    overlap = [dice(pulled == code, truth == code) for code in np.unique(truth[truth > 0])]
    start, end = landmarks(read(fixed, "landmarks")), landmarks(read(moving, "landmarks"))
    error = [np.linalg.norm(np.subtract(transform.TransformPoint(start[k]), end[k])) for k in start]
    return {"mean": round(float(np.mean(overlap)), 4), "error_mm": round(float(np.mean(error)), 3)}


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["labels", result, truth]:
            print(json.dumps(score_labels(Path(result), Path(truth))))
        case ["transform", transform, fixed, moving]:
            print(json.dumps(score_transform(sitk.ReadTransform(transform), Path(fixed), Path(moving))))
        case ["fetal", transform, fixed, moving]:
            print(json.dumps(score_fetal(sitk.ReadTransform(transform), fixed, moving)))
        case _:
            sys.exit(__doc__)
