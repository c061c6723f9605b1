"""Write a second simulated cohort, whose growth is rough and whose deep grey matter is unlike its cortex.

    rough_cohort.py OUT [--spacing 1] [--subjects 2 5] [--ages 0.5 12]

It has the files of make_cohort.py, and differs in three ways. The cortex keeps folding: sulci deepen and gyri
rise with age. Growth also varies over a few millimetres. The thalamus, pallidum and putamen are myelinated
in part from birth, and the cortex's brightness varies from place to place.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import SimpleITK as sitk
from scipy import ndimage

from benchmarks.tools import make_cohort as smooth
from benchmarks.tools.make_cohort import INTENSITY, Subject, Volume, grid_points, smooth_noise

STRUCTURES = smooth.ANATOMIES.with_name("structures")
_FLUID, _WHITE = (4, 5, 14, 15, 24, 31, 43, 44, 63), (2, 7, 16, 41, 46, 85, 251, 252, 253, 254, 255)
_MYELIN = {10: 0.35, 49: 0.35, 12: 0.2, 51: 0.2, 13: 0.55, 52: 0.55, 28: 0.6, 60: 0.6}


class RoughSubject(Subject):
    def __init__(self, anatomy: Path, mirror: bool, seed: int, number: int) -> None:
        image = sitk.ReadImage(anatomy)
        codes = sitk.GetArrayFromImage(image)
        kinds = [codes == 0, np.isin(codes, _FLUID), np.isin(codes, _WHITE), np.isin(codes, (17, 53))]
        tissues = sitk.GetImageFromArray(np.select(kinds, [0, 1, 3, 4], 2).astype(np.uint8))
        tissues.CopyInformation(image)
        with tempfile.TemporaryDirectory() as folder:
            sitk.WriteImage(tissues, Path(folder, "tissues.nii"))
            super().__init__(Path(folder, "tissues.nii"), mirror, seed, number)
        codes, spacing = codes.T[:: -1 if mirror else 1], self.wm.spacing
        myelin = sum(np.float32(share) * (codes == code) for code, share in _MYELIN.items())
        self.deep, self.mottle = (
            Volume(ndimage.gaussian_filter(myelin, 1 / spacing), spacing),
            smooth_noise(self.rng, 8),
        )

        # Looking back in time, what lies above the mean surface sinks, and what lies below it rises.
        local, wide = (ndimage.gaussian_filter(self.wm.values, sigma / spacing) for sigma in (3.0, 8.0))
        voxels = grid_points(codes.shape, spacing)
        for axis, old in enumerate(self.velocity):
            folding = -150 * (local - wide) * np.gradient(wide, spacing[axis], axis=axis)
            rough = 0.45 * smooth_noise(self.rng, 3).at(voxels).reshape(codes.shape)
            self.velocity[axis] = Volume(old.values + np.tanh(folding / 1.5) * 1.5 + rough, spacing)

    def scan(self, age: float, pose: tuple, spacing: float) -> dict[str, np.ndarray]:
        images = super().scan(age, pose, spacing)
        grey = images["dseg"] == 1
        points = self.to_anatomy(grid_points(grey.shape, np.full(3, spacing))[grey.ravel()], age, pose)
        myelin, mottle = self.deep.at(points) * min(0.7 + age / 40, 1), self.mottle.at(points)
        for name, (_, cortex, _, mature) in INTENSITY.items():
            images[name][grey] = images[name][grey] * (1 + myelin * (mature / cortex - 1) + 0.03 * mottle)
        return images


def chosen_arguments(description: str, seed: int) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("out", type=Path)
    parser.add_argument("--spacing", type=float, default=1.0, help="voxel size in mm")
    parser.add_argument("--subjects", type=int, nargs="+", default=[2, 5], help="their numbers")
    parser.add_argument("--ages", type=float, nargs="+", default=[0.5, 12], help="months")
    return parser.parse_args(namespace=argparse.Namespace(seed=seed))


def write_cohort(kind: type[Subject], anatomies: Path, args: argparse.Namespace) -> None:
    with tempfile.TemporaryDirectory() as folder:
        args.anatomies = Path(folder)
        for path in anatomies.glob("anatomy-?.nii.gz"):
            (args.anatomies / path.name).write_bytes(path.read_bytes())
        smooth.Subject = kind  # type: ignore[misc]
        rows = [row for number in args.subjects for row in smooth.write_subject(args, number - 1)]
    smooth.write_table(
        args.out / "cohort.tsv", ["subject", "session", "age_months", "t1w", "t2w", "labels"], rows
    )


if __name__ == "__main__":
    write_cohort(RoughSubject, STRUCTURES, chosen_arguments(__doc__, seed=1))
