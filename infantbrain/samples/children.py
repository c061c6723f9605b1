"""Simulated children, painted from the built-in atlas. Each has its own folds, growth and myelination."""

import numpy as np
from scipy.spatial.transform import Rotation

from infantbrain.domain.ages import since_conception
from infantbrain.domain.modalities import MODALITY_NAMES
from infantbrain.geometry.grid import Volume
from infantbrain.geometry.resample import resample
from infantbrain.geometry.separable import smooth
from infantbrain.geometry.transforms import Affine, BSpline, Transform
from infantbrain.io.images.reading import to_image
from infantbrain.preprocessing.plausibility import usual_volume
from infantbrain.samples.phantom import PhantomScan, centred, smooth_noise
from infantbrain.segmentation.builtin.frame import FRAME_MILLILITRES
from infantbrain.segmentation.builtin.painting import painted, template_tissues
from infantbrain.segmentation.tissues import Tissues

_FIELD_OF_VIEW_MM = np.array([156.0, 192.0, 156.0])
# Each random deformation's sigma and the standard deviation of its vectors, in mm.
_SHAPE, _FOLDS, _GROWTH = (22.0, 2.0), (6.0, 1.0), (18.0, 1.2)
_CORTEX, _BIAS = 500, 0.03
_NOISE = 0.03  # beside the cortex, in voxels of 1 mm


class SampleChild:
    """One child. Its `pace` multiplies the logarithm of the usual growth since birth.

    Other `tissues`, which lie where the atlas's template does, may take that template's place.
    """

    def __init__(self, seed: int = 0, *, pace: float = 1.0, tissues: Tissues | None = None) -> None:
        self._tissues = tissues
        own, shared = np.random.default_rng([1, seed]), np.random.default_rng(0)
        self._seed, self._pace, self._size = seed, pace, np.exp(own.normal(0, 0.04))
        self._maturity = np.exp(own.normal(0, 0.04))  # of its myelin, as a factor of the age since conception
        self._to_atlas = _deformation(own, *_SHAPE).then(_deformation(own, *_FOLDS))
        common, individual = (_deformation(each, *_GROWTH) for each in (shared, own))
        self._growth = BSpline(common.vectors + np.float32(0.6) * individual.vectors, common.grid)

    def true_transform(self, fixed_age: float, moving_age: float) -> Transform:
        """From the points of the scan at one age to the same places at another. Ages are in months."""
        return self._to_own_frame(fixed_age).then(self._to_own_frame(moving_age).inverse())

    def scan(self, age: float, *, spacing: float = 1.5) -> PhantomScan:
        """Stripped T1w and T2w images, and their true tissues."""
        grid, random = centred(_FIELD_OF_VIEW_MM * np.cbrt(self._volume(age)), spacing), self._random(age)
        tissues = self._tissues or template_tissues()
        looks = self._maturity * since_conception(age) - since_conception(0)
        channels = [*tissues.shares, *(painted(tissues, each, looks).values for each in MODALITY_NAMES)]
        blur = 0.3 * spacing / np.cbrt(self._volume(age))  # of one voxel, in the atlas's millimetres
        route = self._to_own_frame(age).then(self._to_atlas)
        seen = resample(Volume(smooth(np.array(channels), blur), tissues.grid), grid, route)
        labels, coarse = Tissues(seen[:3], grid).labels, centred(_FIELD_OF_VIEW_MM + 60, 20.0)
        images = {"labels": labels}
        for modality, clean in zip(MODALITY_NAMES, seen[3:], strict=True):
            bias = np.exp(_BIAS * resample(Volume(smooth_noise(random, coarse, 30.0), coarse), grid))
            noisy = clean * bias + _NOISE / spacing * random.standard_normal(grid.shape, np.float32)
            images[modality] = (np.maximum(_CORTEX * noisy, 1) * (labels > 0)).astype(np.int16)
        return PhantomScan(**{name: to_image(Volume(values, grid)) for name, values in images.items()})

    def _volume(self, age: float) -> float:
        """The brain's, over the atlas's."""
        grown = (usual_volume(age) / usual_volume(0)) ** self._pace
        return float(self._size * grown * usual_volume(0) / FRAME_MILLILITRES)

    def _to_own_frame(self, age: float) -> Transform:
        """From the scan's points to the child's brain at the atlas's size."""
        random, volume = self._random(age), self._volume(age)
        turn = Rotation.from_rotvec(random.normal(0, 0.04, 3)).as_matrix()
        pose = Affine.of(turn / np.cbrt(volume), random.normal(0, 1.5, 3))
        return pose.then(BSpline(self._growth.vectors * np.float32(-np.log2(volume)), self._growth.grid))

    def _random(self, age: float) -> np.random.Generator:
        return np.random.default_rng([2, self._seed, round(100 * (age + 10))])


def _deformation(random: np.random.Generator, sigma_mm: float, size_mm: float) -> BSpline:
    lattice = centred(_FIELD_OF_VIEW_MM + 6 * sigma_mm, sigma_mm)
    vectors = [size_mm * smooth_noise(random, lattice, sigma_mm) for _ in range(3)]
    return BSpline(np.array(vectors, np.float32), lattice)
