"""A brain-like phantom that grows and myelinates, for quick tests. It is not anatomy."""

from dataclasses import dataclass

import numpy as np
import SimpleITK as sitk
from scipy.spatial.transform import Rotation

from infantbrain.domain.tissues import CSF, GM, WM
from infantbrain.geometry.grid import Grid, Volume
from infantbrain.geometry.resample import resample, sample
from infantbrain.geometry.separable import smooth
from infantbrain.geometry.transforms import Affine, BSpline, Transform
from infantbrain.io.images.reading import to_image

_RADII_MM = np.array([54.0, 66.0, 48.0])  # at 12 months
_FIELD_OF_VIEW_MM = np.array([140.0, 164.0, 128.0])
# CSF, grey matter, unmyelinated and myelinated white matter.
_INTENSITIES = {"t1w": (120, 520, 400, 760), "t2w": (950, 540, 700, 370)}


@dataclass(frozen=True)
class PhantomScan:
    t1w: sitk.Image
    t2w: sitk.Image
    labels: sitk.Image


class Phantom:
    """One child. Every seed shares the main folds, and has lesser ones and a growth pattern of its own."""

    def __init__(self, seed: int = 0) -> None:
        self._seed = seed
        own, shared = np.random.default_rng([1, seed]), np.random.default_rng(0)
        grid = centred(_FIELD_OF_VIEW_MM, 1.5)
        points = grid.points_in(np.ones(grid.shape, bool)).reshape(*grid.shape, 3)
        folds = 0.95 * smooth_noise(shared, grid, 6.5) + 0.3 * smooth_noise(own, grid, 6.5)
        self._tissues = Volume(_tissue_fractions(points * own.uniform(0.97, 1.03, 3), folds), grid)
        lattice = centred(_FIELD_OF_VIEW_MM + 120, 12.0)
        growth = [
            1.6 * smooth_noise(shared, lattice, 12.0) + 1.0 * smooth_noise(own, lattice, 12.0)
            for _ in range(3)
        ]
        self._growth = BSpline(np.array(growth, np.float32), lattice)

    def to_anatomy(self, age: float) -> Transform:
        """From the points of the scan at this age, in months, to the 12-month anatomy."""
        random = self._random(age)
        volume = 1.17 - 0.66 * np.exp(-0.113 * age)
        turn = Rotation.from_rotvec(random.normal(0, 0.06, 3)).as_matrix()
        pose = Affine.of(turn / np.cbrt(volume), random.normal(0, 2, 3))
        return pose.then(BSpline(self._growth.vectors * np.float32(-np.log2(volume)), self._growth.grid))

    def true_transform(self, fixed_age: float, moving_age: float) -> Transform:
        return self.to_anatomy(fixed_age).then(self.to_anatomy(moving_age).inverse())

    def onset(self, points: np.ndarray) -> np.ndarray:
        """When white matter is half myelinated: first at the centre and back, last at the front."""
        return 1.0 + 7.0 * np.linalg.norm((points - [0, 14, -8]) / _RADII_MM, axis=-1)

    def scan(self, age: float, *, spacing: float = 2.0) -> PhantomScan:
        grid, random = centred(_FIELD_OF_VIEW_MM, spacing), self._random(age)
        anatomy = self.to_anatomy(age).map_points(grid.points_in(np.ones(grid.shape, bool)))
        tissues = Volume(smooth(self._tissues.values, 0.25 * spacing / 1.5), self._tissues.grid)
        grey, white, fluid = fractions = sample(tissues, anatomy).reshape(3, *grid.shape)
        labels = np.array([0, GM, WM, CSF], np.uint8)[
            np.argmax([1 - fractions.sum(axis=0), *fractions], axis=0)
        ]
        myelin = 0.5 + 0.5 * np.tanh(0.25 * (age - self.onset(anatomy).reshape(grid.shape)))
        coarse = centred(_FIELD_OF_VIEW_MM + 40, 20.0)
        images = {}
        for name, (of_fluid, of_grey, young, mature) in _INTENSITIES.items():
            clean = of_fluid * fluid + of_grey * grey + (young + (mature - young) * myelin) * white
            bias = np.exp(0.03 * resample(Volume(smooth_noise(random, coarse, 30.0), coarse), grid))
            noisy = np.maximum(clean * bias + random.normal(0, 12, grid.shape), 1)
            images[name] = to_image(Volume((noisy * (labels > 0)).astype(np.int16), grid))
        return PhantomScan(**images, labels=to_image(Volume(labels, grid)))

    def _random(self, age: float) -> np.random.Generator:
        return np.random.default_rng([2, self._seed, round(100 * (age + 10))])


def centred(extent: np.ndarray, spacing: float) -> Grid:
    size = np.ceil(extent / spacing)
    return Grid.of(size, spacing, -(size - 1) / 2 * spacing)


def smooth_noise(random: np.random.Generator, grid: Grid, sigma_mm: float) -> np.ndarray:
    values = smooth(random.normal(size=grid.shape), sigma_mm / grid.spacing)
    return values / values.std()


def _tissue_fractions(points: np.ndarray, folds: np.ndarray) -> np.ndarray:
    """Grey matter, white matter and CSF. Sulci follow the zeros of `folds`."""
    left, back, up = np.moveaxis(points, -1, 0)

    def depth_in(centre: tuple[float, float, float], radii: np.ndarray | tuple[float, ...]) -> np.ndarray:
        """Roughly the depth in mm within an ellipsoid and its mirror image."""
        offsets = np.stack([np.abs(left), back, up], axis=-1) - centre
        return (1 - np.linalg.norm(offsets / radii, axis=-1)) * min(radii)

    def step(depth: np.ndarray) -> np.ndarray:
        return np.clip(0.5 + depth / 1.5, 0, 1)

    frontal_base = 0.5 * np.maximum(-up - 8, 0) * np.clip((10 - back) / 40, 0, 1)
    head = depth_in((0, 0, 0), _RADII_MM) - frontal_base - 0.05 * np.abs(left) * np.clip(-back / 40, 0, 1)
    sulci = 9.0 * np.abs(folds) - 1.1 + np.maximum(head - 20, 0)
    fissure = np.abs(left) - 1.2 + np.maximum(14 - up, 0) * np.clip((head - 12) / 8, 0, 1)
    pial = np.minimum(np.minimum(head - 2.5, sulci), fissure)
    ventricles = step(depth_in((9, 2, 6), (4.5, 24, 6)) - 0.002 * back**2)
    nuclei = step(np.maximum(depth_in((10, 8, -10), (7, 11, 7)), depth_in((24, -8, -6), (5, 11, 7))))
    tissue = step(pial) * (1 - ventricles)
    white = step(pial - 3.5) * (1 - ventricles) * (1 - nuclei)
    return np.array([tissue - white, white, step(head) - tissue], np.float32)
