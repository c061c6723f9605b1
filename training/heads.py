"""Examples for the locating network: whole heads at 3 mm, in any pose, stripped or not."""

from collections.abc import Sequence
from enum import IntEnum

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from infantbrain.domain.structures import Part
from infantbrain.geometry.grid import Volume
from infantbrain.geometry.resample import resample
from infantbrain.geometry.separable import smooth
from infantbrain.segmentation.builtin import frame
from infantbrain.segmentation.builtin.features import locator_features
from infantbrain.segmentation.builtin.frame import LOCATOR_MM, REGIONS, centred_grid, shrunk, shrunk_grid
from training import anatomy as stored
from training.anatomy import Anatomy
from training.chance import Chance, indices, interpolated, looked_up, offsets
from training.contrast import Contrast
from training.maps import LabelMap
from training.scanner import thick_slices

SIZE, BATCH = 48, 2
_F = np.float32
_FINE = centred_grid((184, 224, 224), 1.0, (0, -8, -20))
_GRID = shrunk_grid(_FINE, 2)


class Matter(IntEnum):
    """A head's channels. The last two are distances; the others are shares, and air is what is left."""

    FLUID, VENTRICLES, CORTEX, WHITE, DEEP, CEREBELLUM, STEM = range(7)
    NERVE, BONE, MARROW, SOFT, SKIN, EYE, VEIN = range(7, 14)
    OUTLINE, CEREBRUM = range(14, 16)


_OF_CODES = {
    Matter.NERVE: (512, 530),
    Matter.BONE: (515, 24),  # what CSF lies beyond the outline stands for the dura
    Matter.MARROW: (516,),
    Matter.SOFT: (507, 508, 509),
    Matter.SKIN: (511,),
    Matter.EYE: (506,),
    Matter.VEIN: (502, 514),
}
_OF_PARTS = np.array([0, 0, 1, 2, 3, 4, 4, 4, 4, 4, 2, 2, 4, 5, 5, 6], np.uint8)
_AIR = 255


def head_around(brain: Anatomy, adult: LabelMap, rng: np.random.Generator) -> np.ndarray:
    """(z, y, x, matter) bytes: the adult's head around the brain, with a thin skull and a small face."""
    points = _FINE.points_in(np.ones(_FINE.shape, bool)).T.astype(_F)
    at = indices(brain.to_world, points)
    surfaces = interpolated(
        brain.distances, indices(brain.to_world, _GRID.points_in(np.ones(_GRID.shape, bool)).T)
    )
    inside = looked_up(brain.distances[..., stored.OUTLINE].copy(), at) > stored.ZERO
    ours = _height(shrunk(inside.reshape(_FINE.shape), 2) > 0.5)
    theirs = _height(resample(Volume(adult.parts.values > 0, adult.parts.grid), _GRID) > 0.5)
    outwards = np.array(np.gradient(ndimage.gaussian_filter(theirs, 3, mode="nearest"))[::-1])
    outwards /= np.maximum(np.linalg.norm(outwards, axis=0), 0.5)
    thinning, face = rng.uniform(1.0, 2.6), rng.uniform(1.0, 1.4)
    wanted = np.minimum(thinning * ours, thinning * 7 + face * (ours - 7)) - rng.uniform(0, 1)
    shift = outwards * ndimage.gaussian_filter(np.where(ours > 0, wanted, ours) - theirs, 0.7, mode="nearest")
    points += resample(Volume(shift, _GRID), _FINE).reshape(3, -1)
    table = np.full(2036, Matter.FLUID, np.uint8)
    table[0] = _AIR
    for matter, codes in _OF_CODES.items():
        table[list(codes)] = matter
    around = table[looked_up(adult.codes.values, indices(adult.codes.grid.to_world, points))]
    around[around == Matter.FLUID] = Matter.BONE
    labels = np.where(inside, _OF_PARTS[looked_up(brain.parts, at)], around).reshape(_FINE.shape)
    shares = [np.rint(255 * shrunk(labels == matter, 2)) for matter in range(Matter.OUTLINE)]
    distances = [np.clip(stored.ZERO - 4 * ours, 0, 255), surfaces[stored.CEREBRUM].reshape(_GRID.shape)]
    return np.stack([*shares, *distances], axis=-1).astype(np.uint8)


def _height(inside: np.ndarray) -> np.ndarray:
    """Millimetres above the region."""
    return np.where(
        inside,
        1 - 2 * ndimage.distance_transform_edt(inside),
        2 * ndimage.distance_transform_edt(~inside) - 1,
    ).astype(_F)


class Heads:
    def __init__(self, heads: Sequence[np.ndarray]) -> None:
        self._heads = heads

    def batch(self, seed: tuple[int, ...]) -> tuple[list[dict[str, np.ndarray]], np.ndarray]:
        chance = Chance(seed, SIZE)
        images, shares = zip(*(self.example(chance) for _ in range(BATCH)), strict=True)
        return [{"images": np.array([locator_features(each) for each in images])}], np.array(shares)

    def example(self, chance: Chance) -> tuple[np.ndarray, np.ndarray]:
        linear = chance.linear(10.0, 0.05) * np.exp(chance.normal(0.04))
        if chance.happens(0.45):  # the first look at a scan, when its pose and size are unknown
            turn = (
                Rotation.random(rng=chance.rng).as_matrix() if chance.happens(0.6) else chance.linear(20.0, 0)
            )
            linear = linear @ turn * np.exp(chance.normal(0.13))
        middle, spread = ((0, 0, -6), (9, 16, 16)) if chance.happens(0.8) else ((0, -10, -35), (30, 30, 30))
        centre = chance.rng.normal(middle, spread, 3)
        points = (LOCATOR_MM * linear).astype(_F) @ offsets(SIZE) + centre[:, None].astype(_F)
        points += chance.vectors(7.0, chance.between(0.5, 3.0))
        at = indices(_GRID.to_world, points)
        head = interpolated(self._heads[int(chance.rng.integers(len(self._heads)))], at).reshape(
            -1, SIZE, SIZE, SIZE
        )
        height = (stored.ZERO - head[Matter.OUTLINE]) / 4
        shares = head[: Matter.OUTLINE] / 255
        shut = shares[Matter.FLUID] * _F(chance.between(0, 0.9)) * np.clip(3 * shares[Matter.CORTEX], 0, 1)
        shares[Matter.FLUID] -= shut
        shares[Matter.CORTEX] += shut
        image = _painted(shares, height, chance)

        shown = np.ones(image.shape, _F)
        if chance.happens(0.45):  # stripped, closely or roughly
            rough = chance.between(0, 1) ** 2
            margin = chance.between(-1.5, 1) + _F(4 * rough) * np.exp(_F(0.7) * chance.field(5.0))
            shown = np.clip((margin - height) / 3 + _F(0.5), 0, 1)
            if chance.happens(0.4):
                shown *= np.clip(
                    (head[Matter.CEREBRUM] - stored.ZERO) / stored.STEPS_PER_MM / 3 + _F(0.5), 0, 1
                )
        elif chance.happens(0.2):  # the air was set to zero
            shown = np.clip(2 * smooth(shares.sum(axis=0), 0.8), 0, 1)
        for _ in range(2):  # the field of view ends, or the face was cut away
            if chance.happens(0.4):
                normal = chance.rng.normal((0, -0.3, -1), 0.5)
                reach = (normal / np.linalg.norm(normal)).astype(_F) @ points - chance.between(55, 95)
                shown *= np.clip(_F(0.5) - reach / 3, 0, 1).reshape(image.shape)
        regions = np.empty((len(REGIONS), *image.shape), _F)
        regions[frame.AROUND], regions[frame.CAVITIES] = shares[Matter.FLUID], shares[Matter.VENTRICLES]
        regions[frame.CEREBRUM] = shares[Matter.CORTEX] + shares[Matter.WHITE]
        regions[frame.DEEP :] = shares[Matter.DEEP : Matter.STEM + 1]
        regions[1:] *= shown
        regions[frame.OUTSIDE] = np.maximum(1 - regions[1:].sum(axis=0), 0)
        return image * shown, regions


def _painted(shares: np.ndarray, height: np.ndarray, chance: Chance) -> np.ndarray:
    modality = "t1w" if chance.happens(0.5) else "t2w"
    contrast = Contrast.drawn(modality, chance.log_between(7, 40) - 9.3, chance)
    t1w, table = modality == "t1w", contrast.of_parts(chance)
    fat = chance.log_between(0.9, 2.6) if t1w else chance.log_between(0.35, 1.6)
    muscle = chance.between(0.55, 1.15) if t1w else chance.between(0.2, 0.7)
    fatty = np.clip(chance.field(1.5) + chance.between(-1, 1) + _F(chance.between(0, 2)) * (height < 9), 0, 1)
    fluid = contrast.fluid + (1 - contrast.fluid) * chance.between(0, 0.4)
    bone = _F(chance.between(0.05, 0.6)) * np.exp(_F(0.3) * chance.field(3.0))
    # Where a baby's head rests, the brain lies on a skull so thin that it hardly shows.
    resting = np.clip(chance.field(10.0) + chance.between(-2.0, 0.8), 0, 1) * (height < 6)
    intensities = {
        Matter.FLUID: fluid + resting * (height > -4) * (1 - fluid),
        Matter.VENTRICLES: contrast.fluid,
        Matter.CORTEX: 1.0,
        Matter.WHITE: contrast.white(np.clip(6 + height / 6, -1, 8), _F(0.12) * chance.field(3.0)),
        Matter.DEEP: table[Part.THALAMUS],
        Matter.CEREBELLUM: 0.7 * table[Part.CEREBELLAR_CORTEX] + 0.3 * table[Part.CEREBELLAR_WHITE_MATTER],
        Matter.STEM: table[Part.BRAINSTEM],
        Matter.NERVE: table[Part.BRAINSTEM],
        Matter.BONE: bone + resting * (1.05 - bone),
        Matter.MARROW: chance.between(0.2, 1.2),
        Matter.SOFT: _F(muscle) + fatty * _F(fat - muscle),
        Matter.SKIN: muscle + (fat - muscle) * chance.between(-0.3, 1),
        Matter.EYE: contrast.fluid * chance.between(0.8, 1.2),
        Matter.VEIN: chance.between(0.2, 1.4),
    }
    image = np.zeros(height.shape, _F)
    for matter, intensity in intensities.items():
        image += shares[matter] * np.asarray(intensity, _F)
    if chance.happens(0.07):  # MP2RAGE's air and bone are loud noise
        image += (1 - shares.sum(axis=0) + shares[Matter.BONE] / 2) * (
            _F(chance.between(0.6, 1.4)) + _F(0.15) * chance.field(0.5)
        )
    image *= 1 + _F(chance.between(0, 0.05)) * chance.field(1.5)
    image = smooth(image, chance.log_between(0.2, 0.8))
    if chance.happens(0.15):
        image = thick_slices(image, chance.between(1.1, 2.2), int(chance.rng.integers(3)), chance)
    image *= np.exp(
        _F(chance.between(0, 0.55) ** 2) * chance.field(14.0)
        + _F(chance.between(0, 0.06)) * chance.field(5.0)
    )
    image = np.hypot(
        image + _F(chance.between(0, 0.035)) * chance.field(0.5), _F(chance.log_between(0.005, 0.15))
    )
    return image ** _F(np.exp(chance.normal(0.18)))
