"""Write a longitudinal infant cohort with known truth: real anatomy, simulated growth and contrast.

    make_cohort.py OUT [--spacing 1] [--seed 0] [--subjects 10] [--ages 0.5 3 6 9 12 24]

Each anatomy and its mirror image is one subject's brain at 12 months. Other ages are smooth,
invertible deformations of it, scanned in a pose of their own. White matter myelinates from the
centre and back towards the front, so contrast inverts, fading out between 3 and 6 months.
The myelination curve is Gompertz on purpose: no method under test assumes it.

OUT is a BIDS dataset. OUT/cohort.tsv lists every scan; OUT/derivatives/truth holds tissue labels
(1 GM, 2 WM, 3 CSF), hippocampus masks, and points.tsv files: row i is the same piece of tissue in
every scan of a subject, in LPS mm, with its local volume relative to the 12-month anatomy.
Needs numpy, scipy and SimpleITK.
"""

import argparse
import json
import os
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from itertools import chain
from pathlib import Path

import numpy as np
import SimpleITK as sitk
from scipy import ndimage
from scipy.spatial.transform import Rotation

ANATOMIES = Path(os.environ["INFANTBRAIN_DATA"]) / "anatomies"
FIELD_OF_VIEW_MM = np.array([160.0, 192.0, 160.0])
AGE_KNOTS = [0, 0.5, 3, 6, 9, 12, 24, 36]
RELATIVE_VOLUME = [0.47, 0.50, 0.72, 0.85, 0.94, 1.0, 1.14, 1.2]
RAS_TO_LPS = np.array([-1.0, -1.0, 1.0])
# Intensity of CSF, grey matter, unmyelinated and myelinated white matter.
INTENSITY = {"T1w": (90, 300, 235, 420), "T2w": (620, 330, 430, 225)}
BLUR_MM = {"T1w": (0.5, 0.5, 0.5), "T2w": (0.6, 0.6, 0.9)}
NOISE = 14.0


@dataclass(frozen=True)
class Volume:
    """An array centred on the origin, with axes along R, A, S."""

    values: np.ndarray
    spacing: np.ndarray

    def at(self, points: np.ndarray) -> np.ndarray:
        index = points / self.spacing + (np.array(self.values.shape) - 1) / 2
        return ndimage.map_coordinates(self.values, index.T, order=1, mode="nearest")


def grid_points(shape: tuple[int, ...], spacing: np.ndarray) -> np.ndarray:
    index = np.indices(shape, dtype=np.float32).reshape(3, -1).T
    return (index - (np.array(shape) - 1) / 2) * spacing


def smooth_noise(rng: np.random.Generator, sigma_mm: float) -> Volume:
    """A random field of unit variance."""
    spacing = np.full(3, 2.0)
    shape = tuple((FIELD_OF_VIEW_MM / spacing).astype(int))
    values = ndimage.gaussian_filter(rng.normal(size=shape), sigma_mm / spacing, mode="wrap")
    return Volume(((values - values.mean()) / values.std()).astype(np.float32), spacing)


class Subject:
    def __init__(self, anatomy: Path, mirror: bool, seed: int, number: int) -> None:
        self.rng = rng = np.random.default_rng([seed, number])
        image = sitk.ReadImage(str(anatomy))
        labels = sitk.GetArrayFromImage(image).T[:: -1 if mirror else 1]
        spacing = np.array(image.GetSpacing()) * rng.uniform(0.96, 1.04, 3)
        volume_ml = np.count_nonzero(labels) * spacing.prod() / 1000
        spacing *= (rng.normal(1060, 50) / volume_ml) ** (1 / 3)

        def fraction(*codes: int) -> Volume:
            inside = np.isin(labels, codes).astype(np.float32)
            return Volume(ndimage.gaussian_filter(inside, 0.4), spacing)

        self.csf, self.gm, self.wm = fraction(1), fraction(2, 4), fraction(3)
        self.hippocampus = fraction(4)

        # Growth: a pattern the population shares, the subject's own, and a thickening cortex.
        population = np.random.default_rng([seed, 0])
        white = ndimage.gaussian_filter(self.wm.values, 1.5 / spacing)
        voxels = grid_points(labels.shape, spacing)
        self.velocity = []
        for axis in range(3):
            shared = 1.8 * smooth_noise(population, 16).values
            own = 1.1 * smooth_noise(rng, 12).values + 0.5 * smooth_noise(rng, 5).values
            smooth = Volume(shared + own, np.full(3, 2.0)).at(voxels).reshape(labels.shape)
            cortex = 3.0 * np.gradient(white, spacing[axis], axis=axis)
            self.velocity.append(Volume(smooth + cortex, spacing))
        self.stretch = rng.normal(0, 0.025, 3)
        self.stretch -= self.stretch.mean()
        self.onset_noise, self.texture = smooth_noise(rng, 6), smooth_noise(rng, 3)
        self.delay = rng.normal(0, 0.5)

    def to_anatomy(self, points: np.ndarray, age: float, pose: tuple) -> np.ndarray:
        """Where points of a scan lie in the 12-month anatomy."""
        rotation, shift = pose
        volume = np.interp(age, AGE_KNOTS, RELATIVE_VOLUME)
        youth = np.log(volume) / np.log(0.5)
        points = (points - shift) @ rotation / (volume ** (1 / 3) * np.exp(youth * self.stretch))
        steps = 3
        for _ in range(steps):
            speed = np.stack([component.at(points) for component in self.velocity], axis=1)
            points = points + youth / steps * speed
        return points

    def locate(self, targets: np.ndarray, age: float, pose: tuple) -> tuple[np.ndarray, np.ndarray]:
        """Invert to_anatomy by Newton's method; return the points and their relative volume."""

        def derivative(points: np.ndarray) -> np.ndarray:
            columns = [
                self.to_anatomy(points + step, age, pose) - self.to_anatomy(points - step, age, pose)
                for step in 0.5 * np.eye(3)
            ]
            return np.stack(columns, axis=2)

        points = targets * np.interp(age, AGE_KNOTS, RELATIVE_VOLUME) ** (1 / 3)
        for _ in range(60):
            error = targets - self.to_anatomy(points, age, pose)
            points += np.clip(0.6 * np.linalg.solve(derivative(points), error[..., None])[..., 0], -2, 2)
        if np.abs(error).max() > 0.01:
            raise RuntimeError("the growth deformation could not be inverted")
        return points, 1 / np.linalg.det(derivative(points))

    def myelination(self, points: np.ndarray, age: float) -> np.ndarray:
        distance = np.linalg.norm((points - [0, -12, -8]) / [55, 70, 55], axis=1)
        onset = -1.5 + 8.5 * distance + 0.02 * points[:, 1] + 0.7 * self.onset_noise.at(points)
        return np.exp(-np.exp(-0.33 * (age - self.delay - onset)))

    def scan(self, age: float, pose: tuple, spacing: float) -> dict[str, np.ndarray]:
        shape = tuple(np.round(FIELD_OF_VIEW_MM / spacing).astype(int))
        grid = grid_points(shape, np.full(3, spacing))
        scale = np.interp(age, AGE_KNOTS, RELATIVE_VOLUME) ** (1 / 3)
        near = np.linalg.norm(grid / (scale * np.array([92, 112, 92])), axis=1) < 1
        points = self.to_anatomy(grid[near], age, pose)

        def dense(values: np.ndarray) -> np.ndarray:
            full = np.zeros(len(grid), np.float32)
            full[near] = values
            return full.reshape(shape)

        gm, wm, csf = (dense(tissue.at(points)) for tissue in (self.gm, self.wm, self.csf))
        labels = np.argmax([1 - gm - wm - csf, gm, wm, csf], axis=0).astype(np.uint8)
        myelin, texture = dense(self.myelination(points, age)), dense(self.texture.at(points))
        hippocampus = dense(self.hippocampus.at(points)) > 0.5
        result = {"dseg": labels, "hippocampus": hippocampus.astype(np.uint8)}
        for name, (fluid, grey, young, mature) in INTENSITY.items():
            clean = fluid * csf + grey * gm + (young + (mature - young) * myelin) * wm
            clean = ndimage.gaussian_filter(clean * (1 + 0.03 * texture), np.divide(BLUR_MM[name], spacing))
            clean *= np.exp(0.04 * smooth_noise(self.rng, 30).at(grid)).reshape(shape)
            real, imaginary = self.rng.normal(0, NOISE, (2, *shape))
            noisy = np.hypot(clean + real, imaginary) * self.rng.uniform(0.7, 1.4)
            result[name] = np.where(labels > 0, np.maximum(noisy, 1), 0).astype(np.int16)
        return result


def write_image(values: np.ndarray, spacing: float, path: Path) -> None:
    image = sitk.GetImageFromArray(values.T)
    image.SetSpacing([spacing] * 3)
    image.SetDirection(np.diag(RAS_TO_LPS).ravel().tolist())
    image.SetOrigin((-(np.array(values.shape) - 1) / 2 * spacing * RAS_TO_LPS).tolist())
    path.parent.mkdir(parents=True, exist_ok=True)
    sitk.WriteImage(image, str(path))


def write_table(path: Path, header: list[str], rows: list) -> None:
    path.write_text("".join("\t".join(map(str, row)) + "\n" for row in [header, *rows]))


def write_subject(args: argparse.Namespace, index: int) -> list:
    out, ages, spacing = args.out, args.ages, args.spacing
    files = sorted(args.anatomies.glob("*.nii.gz"))
    name, mirror = f"sub-{index + 1:02d}", index // len(files) % 2 == 1
    subject = Subject(files[index % len(files)], mirror, args.seed, index + 1)
    candidates = subject.rng.uniform(-0.5, 0.5, (40_000, 3)) * FIELD_OF_VIEW_MM
    targets = candidates[subject.gm.at(candidates) + subject.wm.at(candidates) > 0.9][:4000]
    rows = []
    for nominal in ages:
        session = f"ses-{int(nominal):02d}m"
        age = round(nominal + subject.rng.uniform(-1, 1) * min(0.4, nominal / 3), 2)
        pose = Rotation.from_rotvec(subject.rng.normal(0, 0.06, 3)).as_matrix(), subject.rng.normal(0, 2, 3)
        stem = f"{name}/{session}/anat/{name}_{session}"
        paths = {
            "T1w": f"{stem}_T1w.nii.gz",
            "T2w": f"{stem}_T2w.nii.gz",
            "dseg": f"derivatives/truth/{stem}_dseg.nii.gz",
            "hippocampus": f"derivatives/truth/{stem}_label-hippocampus_mask.nii.gz",
        }
        for kind, values in subject.scan(age, pose, spacing).items():
            write_image(values, spacing, out / paths[kind])
        points, volume = subject.locate(targets, age, pose)
        table = np.column_stack([points * RAS_TO_LPS, volume]).round(4).tolist()
        write_table(out / f"derivatives/truth/{stem}_points.tsv", ["x", "y", "z", "volume"], table)
        rows.append([name, session, age, paths["T1w"], paths["T2w"], paths["dseg"]])
    write_table(out / name / f"{name}_sessions.tsv", ["session_id", "age_months"], [r[1:3] for r in rows])
    print(name, flush=True)
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("out", type=Path)
    parser.add_argument("--spacing", type=float, default=1.0, help="voxel size in mm")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--subjects", type=int, default=10)
    parser.add_argument("--ages", type=float, nargs="+", default=[0.5, 3, 6, 9, 12, 24], help="months")
    parser.add_argument("--anatomies", type=Path, default=ANATOMIES, help="1 CSF, 2 GM, 3 WM, 4 hippocampus")
    args = parser.parse_args()

    with ProcessPoolExecutor(2) as pool:
        rows = list(chain.from_iterable(pool.map(partial(write_subject, args), range(args.subjects))))
    write_table(args.out / "cohort.tsv", ["subject", "session", "age_months", "t1w", "t2w", "labels"], rows)
    write_table(args.out / "participants.tsv", ["participant_id"], sorted({(row[0],) for row in rows}))
    description = {"Name": "Simulated infant cohort", "BIDSVersion": "1.10.0"}
    (args.out / "dataset_description.json").write_text(json.dumps(description, indent=2))


if __name__ == "__main__":
    main()
