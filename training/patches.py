"""Examples for the drawing network: cubes of a brain at 1 mm, painted as an infant's (Billot 2023)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from infantbrain.domain.ages import since_conception
from infantbrain.domain.structures import HINDBRAIN, Part
from infantbrain.geometry.separable import smooth
from infantbrain.segmentation.builtin.features import (
    PAINTED_MONTHS,
    condition,
    drawer_features,
)
from infantbrain.segmentation.builtin.frame import shrunk
from training import anatomy as stored
from training.anatomy import Anatomy
from training.atlas import COARSE
from training.chance import Chance, indices, interpolated, looked_up, offsets
from training.contrast import Contrast
from training.maps import NEWBORN
from training.scanner import acquired

SIZE, MARGIN, BATCH = 48, 4, 2
_F = np.float32
_AGES = ((-1.0, 3.0), (4.0, 15.0), PAINTED_MONTHS)  # newborns, the months of least contrast, and all
_KINDS = (("t1w",), ("t2w",), ("t1w", "t2w"))


@dataclass(frozen=True, eq=False)
class Cube:
    """What each voxel holds. The shares are partial volumes."""

    distances: np.ndarray  # (surface, z, y, x) in mm
    inner_parts: np.ndarray
    inner: np.ndarray  # the share of all that lies under the cortex
    cortex: np.ndarray
    ventricles: np.ndarray  # the share of `inner`
    film: np.ndarray  # the share of `cortex` where a shut sulcus still shows a trace of fluid
    inside: np.ndarray  # the share within the skull
    shown: np.ndarray
    onset: np.ndarray
    priors: np.ndarray  # on voxels twice as large

    def shares(self) -> np.ndarray:
        solid = self.inner * (1 - self.ventricles)
        shares = np.array([solid * (self.inner_parts == part) for part in range(len(Part))], _F)
        shares[Part.VENTRICLES] = self.inner * self.ventricles
        shares[Part.CORTEX] = self.cortex * (1 - self.film)
        shares[Part.OUTER_CSF] = np.maximum(self.inside - shares.sum(axis=0), 0)
        shares *= self.shown
        shares[Part.BACKGROUND] = np.maximum(1 - shares.sum(axis=0), 0)
        return shares


class Patches:
    def __init__(self, anatomies: Sequence[Anatomy]) -> None:
        self._anatomies = anatomies
        self._centres = [_centres(each) for each in anatomies]

    def batch(self, seed: tuple[int, ...]) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """The network's inputs and targets. The cubes share an age and their modalities."""
        chance = Chance(seed, SIZE)
        youngest, oldest = _AGES[chance.rng.choice(3, p=(0.25, 0.35, 0.4))]
        months = chance.log_between(since_conception(youngest), since_conception(oldest)) - since_conception(
            0
        )
        modalities = _KINDS[chance.rng.choice(3, p=(0.35, 0.35, 0.3))]
        features, priors, shares = zip(
            *(self.example(months, modalities, chance) for _ in range(BATCH)), strict=True
        )
        inputs = {"images": np.array(features), "priors": np.array(priors)}
        return {**inputs, "condition": condition(months, modalities)}, np.array(shares)

    def example(self, months: float, modalities: tuple[str, ...], chance: Chance) -> tuple[np.ndarray, ...]:
        cube = self.cube(months, chance)
        # Children of one age differ in how far myelination has come.
        ripeness = since_conception(months) * np.exp(chance.normal(0.08)) - since_conception(0)
        lead = _F(chance.between(0.02, 0.1)) * chance.field(7.0)
        vessels, rim = _vessels(cube, chance), _bare_rim(cube, months, chance)
        images = {
            each: acquired(
                painted(cube, Contrast.drawn(each, ripeness, chance), lead, vessels, rim, chance),
                each,
                chance,
            )
            for each in modalities
        }
        shares = cube.shares()
        tissue = smooth(shares[Part.CORTEX :].sum(axis=0), 2.0)
        whole, half = (np.s_[..., m:-m, m:-m, m:-m] for m in (MARGIN, MARGIN // 2))
        return drawer_features(images, cube.shown, tissue)[whole], cube.priors[half], shares[whole]

    def cube(self, months: float, chance: Chance) -> Cube:
        weights = np.array([_weight(each.name, months) for each in self._anatomies])
        number = chance.rng.choice(len(weights), p=weights / weights.sum())
        anatomy, places = (
            self._anatomies[number],
            self._centres[number][chance.rng.choice(3, p=(0.7, 0.22, 0.08))],
        )
        centre = 0.9 * places[chance.rng.integers(len(places))] + chance.rng.normal(0, 3, 3)
        linear = chance.linear(9.0, 0.06) * np.exp(chance.normal(0.05))
        points = linear.astype(_F) @ offsets(SIZE) + centre[:, None].astype(_F)
        points += chance.vectors(9.0, chance.between(0.3, 2.0)) + chance.vectors(3.0, chance.between(0, 0.5))
        at, shape = indices(anatomy.to_world, points), (SIZE,) * 3
        distances = (
            interpolated(anatomy.distances, at).reshape(-1, *shape) - stored.ZERO
        ) / stored.STEPS_PER_MM
        inner_parts = looked_up(anatomy.inner, at).reshape(shape)
        cerebrum_only = chance.happens(0.2)
        priors, onset = _misregistered(anatomy, points, cerebrum_only, chance)
        inner, cortex, ventricles, film = _surfaces(distances, inner_parts, anatomy.name, chance)
        # The fluid around an infant's brain may be all but absent, or several millimetres deep.
        distances[stored.OUTLINE] += chance.between(-2.2, 1.5) + _F(0.7) * chance.field(7.0)
        near = np.maximum(distances[stored.PIAL], distances[stored.INNER]) + chance.between(0, 0.6)
        distances[stored.OUTLINE] = np.maximum(distances[stored.OUTLINE], np.where(near > -6, near, -8))
        inside = _ramp(distances[stored.OUTLINE])
        beyond = chance.between(-1.2, 0.7) if chance.happens(0.55) else chance.between(0.7, 5.0)
        shown = distances[stored.OUTLINE] + beyond + _F(chance.between(0.1, 0.7)) * chance.field(5.0) > 0
        if cerebrum_only:
            shown &= (distances[stored.CEREBRUM] > chance.between(-0.5, 1)) & ~(
                np.isin(inner_parts, HINDBRAIN) & (inner > 0.5)
            )
        if shown.mean() < 0.1:
            return self.cube(months, chance)
        cortex = np.minimum(cortex, np.maximum(inside - inner, 0))
        return Cube(distances, inner_parts, inner, cortex, ventricles, film, inside, shown, onset, priors)


def painted(
    cube: Cube, contrast: Contrast, lead: np.ndarray, vessels: np.ndarray, rim: np.ndarray, chance: Chance
) -> np.ndarray:
    depth, fluid = cube.distances[stored.INNER], _F(contrast.fluid)
    # The fibres just under the cortex mostly myelinate last, but the deep watershed may be later still.
    lag = _F(chance.between(-0.14, 0.18)) * (
        np.exp(-np.maximum(depth, 0) / _F(chance.between(1, 3))) - _F(0.5)
    )
    white = contrast.white(cube.onset, lead - lag)
    white = 1 + (white - 1) * np.exp(_F(chance.between(0.05, 0.3)) * chance.field(5.0))
    white *= 1 + _F(chance.between(0, 0.025)) * chance.field(1.5)
    parts = cube.inner_parts
    under = np.where(parts == Part.WHITE_MATTER, white, contrast.of_parts(chance)[parts])
    deep = parts > Part.WHITE_MATTER
    under += deep * (_F(chance.between(0.005, 0.04)) * chance.field(3.0))
    under += (parts == Part.CEREBELLAR_CORTEX) * (_F(chance.between(0.02, 0.1)) * chance.field(0.7))
    under = smooth(under - 1, chance.between(0.4, 1.3)) + 1  # nuclei fade into the fibres around them

    plexus = _ramp(2 * (chance.field(2.0) - chance.between(0.7, 2.5))) * _F(chance.between(0.4, 1))
    under += cube.ventricles * (fluid + plexus * (1 - fluid) - under)
    # The cortex's outer layers hold more water, and its deep ones more myelin.
    layers = np.clip(-depth - _F(1.2), -1, 2) * _F(-contrast.sign * chance.between(-0.005, 0.05))
    grey = (
        1
        + layers
        + _F(chance.between(0, 0.03)) * chance.field(5.0)
        + _F(chance.between(0, 0.02)) * chance.field(1.5)
    )
    grey += _F(contrast.sign * chance.between(0, 0.015)) * (5 - cube.onset)
    # T2w often shows the pia as a dark line, even in a shut sulcus.
    pia = np.exp(-np.square((cube.distances[stored.PIAL] - _F(0.2)) / _F(0.7))) * _ramp(-depth - 1)
    patchy = np.clip(1 + _F(0.5) * chance.field(3.0), 0, 2)
    grey += (
        pia * patchy * _F(contrast.sign * max(chance.between(-0.1, 0.22 if contrast.sign < 0 else 0.08), 0))
    )
    # Narrow sulci hold membranes and vessels as well as fluid.
    narrow = np.exp(np.minimum(cube.distances[stored.PIAL], 0) / _F(1.5))
    dull = np.clip(_F(chance.between(-0.2, 0.6)) + _F(0.25) * chance.field(3.0), 0, 0.9)
    outer = fluid + (1 - fluid) * narrow * dull
    grey += np.minimum(cube.film * _F(chance.between(0.3, 2.0 if contrast.sign > 0 else 1.2)), 1) * (
        outer - grey
    )
    image = (
        cube.inner * under
        + cube.cortex * grey
        + np.maximum(cube.inside - cube.inner - cube.cortex, 0) * outer
    )
    image -= rim * _F(contrast.sign) * np.maximum(contrast.sign * (under - 1), 0)
    band = np.exp(-np.square(depth - _F(chance.between(-0.6, 0.5)))) * _ramp(cube.distances[stored.PIAL] - 1)
    image += (
        band
        * (parts == Part.WHITE_MATTER)
        * (cube.distances[stored.VENTRICULAR] < -2)
        * _F(contrast.sign * max(chance.between(-0.04, 0.06), 0))
    )
    blood = chance.between(0.7, 2.0) if contrast.sign > 0 else chance.between(0.1, 0.7)
    image += vessels * (_F(blood) - image)
    return image + (1 - cube.inside) * _surroundings(-cube.distances[stored.OUTLINE], contrast, chance)


def _surfaces(
    distances: np.ndarray, parts: np.ndarray, name: str, chance: Chance
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Thicken or thin the white matter, and shut the sulci, which in an infant seldom hold fluid."""
    adult = name.startswith("head")
    least, most = (-0.1, 0.5) if adult else (-0.2, 0.3)
    if chance.happens(0.35):  # or the network would know the cortex's thickness without looking
        least, most = least - 0.15, most + 0.35
    swelling = chance.between(least, most) + _F(0.15) * chance.field(5.0)
    swelling *= (parts == Part.WHITE_MATTER) & (distances[stored.PIAL] > 0)
    distances[stored.INNER] += swelling
    inner = _ramp(distances[stored.INNER])
    shutting = chance.between(0.1, 1.5) if adult else chance.between(-0.4, 0.9)
    pial = distances[stored.PIAL]
    closed = pial + np.maximum(shutting + _F(0.3) * chance.field(5.0), -0.3) * np.clip(
        distances[stored.OUTLINE] / 5, 0.2, 1
    )
    cortex = np.maximum(_ramp(closed) - inner, 0)
    trace = np.clip(_F(chance.between(-0.1, 0.45)) + _F(0.15) * chance.field(3.0), 0, 0.45)
    film = trace * _ramp(_F(0.2) - pial) * _ramp(-distances[stored.INNER] - 1)
    widening = chance.between(-0.7, 0.6) + _F(0.3) * chance.field(5.0)
    return inner, cortex, _ramp(distances[stored.VENTRICULAR] + widening), film


def _bare_rim(cube: Cube, months: float, chance: Chance) -> np.ndarray:
    """The share of each voxel that is white matter just under the cortex, and still looks like cortex."""
    width = max(chance.between(-0.3, 0.8), 0) * float(np.interp(months, (2, 5), (0, 1)))
    width = _F(width) * np.clip(1 + _F(0.3) * chance.field(5.0), 0, 1.4)
    rim = (cube.inner - _ramp(cube.distances[stored.INNER] - width)) * (1 - cube.ventricles)
    return rim * (cube.inner_parts == Part.WHITE_MATTER) * _ramp(cube.distances[stored.PIAL] - _F(0.5))


def _vessels(cube: Cube, chance: Chance) -> np.ndarray:
    """Thin tubes, where two smooth fields are both near zero, along the pial surface and in the cisterns."""
    tubes = np.hypot(chance.field(3.0), chance.field(3.0))
    outside = np.maximum(cube.distances[stored.PIAL], cube.distances[stored.INNER] + 1)
    patchy = _ramp(chance.field(7.0) + chance.between(-1.2, 0.8))
    return _ramp((_F(chance.between(0.12, 0.35)) - tubes) * 5) * _ramp(1 - outside) * patchy * cube.inside


def _surroundings(height: np.ndarray, contrast: Contrast, chance: Chance) -> np.ndarray:
    """By the `height` above the outline: dark dura and bone, then marrow, muscle or fat."""
    bone = np.maximum(chance.between(0.6, 3.5) + _F(0.7) * chance.field(5.0), 0.3)
    soft = _F(chance.log_between(0.5, 2.0 if contrast.sign > 0 else 1.3)) * np.exp(
        _F(0.35) * chance.field(2.0)
    )
    # Where a baby's head rests, the brain lies on a skull so thin that it hardly shows.
    dark = _F(chance.between(0.08, 0.6) if chance.happens(0.75) else chance.between(0.6, 1.1)) * np.exp(
        _F(0.4) * chance.field(3.0)
    )
    return dark + _ramp(height - bone) * (soft - dark)


def _misregistered(
    anatomy: Anatomy, points: np.ndarray, cerebrum_only: bool, chance: Chance
) -> tuple[np.ndarray, np.ndarray]:
    """The atlas's probabilities as a real registration might leave them, and the onset of myelination."""
    half = (SIZE // 2,) * 3
    true = shrunk(points.reshape(3, SIZE, SIZE, SIZE), 2).reshape(3, -1)
    error = chance.vectors(9.0, chance.between(0.3, 1.9)).reshape(3, SIZE, SIZE, SIZE)[:, ::2, ::2, ::2]
    priors = interpolated(anatomy.expected, indices(COARSE.to_world, true + error.reshape(3, -1)))
    priors = priors[: len(Part)].reshape(-1, *half) / 255
    if cerebrum_only:
        priors[Part.BACKGROUND] += priors[list(HINDBRAIN)].sum(axis=0)
        priors[list(HINDBRAIN)] = 0
    onset = interpolated(anatomy.expected, indices(COARSE.to_world, true))[stored.ONSET].reshape(half)
    onset = onset / stored.ONSET_STEPS - stored.ONSET_ZERO - 4
    return priors, smooth(onset.repeat(2, 0).repeat(2, 1).repeat(2, 2), 0.8) + 4


def _weight(name: str, months: float) -> float:
    """The newborn's folds serve the first months, and the older brains' the rest."""
    if name.startswith("head"):
        return 0.055
    weight = float(np.interp(months, (0, 8), (1.6, 0.4) if name.startswith(NEWBORN) else (0.6, 1.0)))
    return weight * (0.1 if "wide" in name else 1.0)


def _centres(anatomy: Anatomy) -> list[np.ndarray]:
    """Points in the cerebrum, in its deep structures, and in the hindbrain."""
    parts, hindbrain = anatomy.parts, np.isin(anatomy.parts, HINDBRAIN)
    deep = ((parts > Part.WHITE_MATTER) | (parts == Part.VENTRICLES)) & ~hindbrain
    mantle = np.isin(parts, (Part.CORTEX, Part.WHITE_MATTER))
    return [anatomy.grid.points_in(each, at_most=5000) for each in (mantle, deep, hindbrain)]


def _ramp(distance: np.ndarray) -> np.ndarray:
    """The share of a voxel that lies within a surface."""
    return np.clip(distance + _F(0.5), 0, 1)
