"""Following points through transforms, with SimpleITK alone."""

from pathlib import Path

import numpy as np
import SimpleITK as sitk
from scipy.spatial.transform import Rotation


def brain_points(path: Path, count: int = 5000) -> np.ndarray:
    image = sitk.ReadImage(str(path))
    inside = np.argwhere(sitk.GetArrayViewFromImage(image) > 0)
    chosen = inside[np.random.default_rng(0).choice(len(inside), count, replace=False), ::-1]
    return np.array([image.TransformIndexToPhysicalPoint(index) for index in chosen.tolist()])


def mapped(path: Path, points: np.ndarray) -> np.ndarray:
    transform = sitk.ReadTransform(str(path))
    return np.array([transform.TransformPoint(point) for point in points.tolist()])


def distance_after_rigid(points: np.ndarray, others: np.ndarray) -> float:
    points, others = points - points.mean(axis=0), others - others.mean(axis=0)
    turn = Rotation.align_vectors(points, others)[0]
    return round(float(np.linalg.norm(turn.apply(others) - points, axis=1).mean()), 3)
