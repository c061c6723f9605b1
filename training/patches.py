"""Examples for the drawing network: cubes of a brain at 1 mm, painted as an infant's (Billot 2023).

A cube's anatomy is drawn without regard to the age whose contrast it gets. Otherwise the network would
read the cortex's thickness off the contrast. Each cube is painted twice, and both must give one answer.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from infantbrain.domain.ages import since_conception
from infantbrain.domain.structures import HINDBRAIN, Part
from infantbrain.geometry.separable import smooth
from infantbrain.segmentation.builtin.features import KINDS, condition, drawer_features
from infantbrain.segmentation.builtin.frame import shrunk
from training import anatomy as stored
from training.anatomy import Anatomy
from training.atlas import COARSE
from training.chance import Chance, indices, interpolated, looked_up, offsets
from training.contrast import Contrast
from training.maps import CHILD
from training.scanner import acquired, misaligned

SIZE, MARGIN, BATCH = 48, 4, 2
_F = np.float32
_AGES = ((-1.0, 3.0), (4.0, 15.0), (-2.0, 40.0))  # newborns, the months of least contrast, and all
_RESCANNED, _SAME_VISIT = 0.35, 0.5  # how often a pair differs by the scanner alone, or else not by age
# How much of the rim shows, before and after myelination, by the sign of the contrast.
_RIM = {1: (0.55, 0.7), -1: (0.3, 0.6)}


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


@dataclass(frozen=True, eq=False)
class Visit:
    """What all the images of a cube at one age share."""

    months: float
    lead: np.ndarray  # how far myelination is ahead in each place
    vessels: np.ndarray
    rim: np.ndarray
    lag: float  # how far the fibres just under the cortex are behind the deep ones
    wait: float  # and how long they then look like cortex on T1w, when the deep ones are bright already

    @classmethod
    def drawn(cls, cube: Cube, chance: Chance) -> "Visit":
        youngest, oldest = (
            since_conception(each) for each in _AGES[chance.rng.choice(3, p=(0.27, 0.33, 0.4))]
        )
        months = chance.log_between(youngest, oldest) - since_conception(0)
        lead = _F(chance.between(0.02, 0.1)) * chance.field(7.0)
        # Those fibres mostly myelinate last, but the deep watershed may be later still.
        return cls(
            months,
            lead,
            _vessels(cube, chance),
            _bare_rim(cube, chance),
            chance.between(-0.1, 0.2),
            chance.between(0.5, 2.0),
        )


class Patches:
    def __init__(self, anatomies: Sequence[Anatomy]) -> None:
        self._anatomies = anatomies
        self._centres = [_centres(each) for each in anatomies]
        self._weights = np.array([_weight(each.name) for each in anatomies])

    def batch(self, seed: tuple[int, ...]) -> tuple[list[dict[str, np.ndarray]], np.ndarray]:
        """The network's inputs for each of two views of the same cubes, and the one target of both."""
        chance = Chance(seed, SIZE)
        kinds = [KINDS[number] for number in chance.rng.choice(3, 2, p=(0.42, 0.38, 0.2))]
        if rescanned := chance.happens(_RESCANNED):
            kinds[1] = kinds[0]
        *views, priors, shares = (
            np.array(each)
            for each in zip(*(self.pair(kinds, rescanned, chance) for _ in range(BATCH)), strict=True)
        )
        return [
            {"images": images, "priors": priors, "condition": condition(kind)}
            for images, kind in zip(views, kinds, strict=True)
        ], shares

    def pair(self, kinds: Sequence[tuple[str, ...]], rescanned: bool, chance: Chance) -> list[np.ndarray]:
        """One cube's features for each kind of images, its priors and its shares."""
        cube = self.cube(chance)
        shares, visit = cube.shares(), Visit.drawn(cube, chance)
        tissue = smooth(shares[Part.CORTEX :].sum(axis=0), 2.0)
        whole, half = (np.s_[..., m:-m, m:-m, m:-m] for m in (MARGIN, MARGIN // 2))
        views, clean = list[np.ndarray](), dict[str, np.ndarray]()
        for kind in kinds:
            if views and not rescanned and not chance.happens(_SAME_VISIT):
                visit = Visit.drawn(cube, chance)
            if not (views and rescanned):
                clean = {
                    each: painted(cube, Contrast.drawn(each, visit.months, chance), visit, chance)
                    for each in kind
                }
            images = {each: acquired(image, each, chance) for each, image in clean.items()}
            if len(images) > 1 and chance.happens(0.5):
                images["t2w"] = misaligned(images["t2w"], chance)
            views.append(drawer_features(images, cube.shown, tissue)[whole])
        return [*views, cube.priors[half], shares[whole]]

    def cube(self, chance: Chance) -> Cube:
        number = chance.rng.choice(len(self._weights), p=self._weights / self._weights.sum())
        anatomy, places = (
            self._anatomies[number],
            self._centres[number][chance.rng.choice(4, p=(0.66, 0.18, 0.08, 0.08))],
        )
        centre = 0.96 * places[chance.rng.integers(len(places))] + chance.rng.normal(0, 3, 3)
        linear = chance.linear(9.0, 0.06) * np.exp(chance.normal(0.05))
        points = linear.astype(_F) @ offsets(SIZE) + centre[:, None].astype(_F)
        points += chance.vectors(9.0, chance.between(0.3, 2.0)) + chance.vectors(3.0, chance.between(0, 0.5))
        at, shape = indices(anatomy.to_world, points), (SIZE,) * 3
        distances = (
            interpolated(anatomy.distances, at).reshape(-1, *shape) - stored.ZERO
        ) / stored.STEPS_PER_MM
        inner_parts = _with_other_hippocampus(looked_up(anatomy.inner, at).reshape(shape), chance)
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
        if chance.happens(0.06):  # the field of view ends within the brain
            normal = chance.rng.normal(0, 1, 3).astype(_F)
            shown &= (normal @ offsets(SIZE)).reshape(shape) < chance.between(0, 14) * np.linalg.norm(normal)
        if shown.mean() < 0.1:
            return self.cube(chance)
        cortex = np.minimum(cortex, np.maximum(inside - inner, 0))
        return Cube(distances, inner_parts, inner, cortex, ventricles, film, inside, shown, onset, priors)


def painted(cube: Cube, contrast: Contrast, visit: Visit, chance: Chance) -> np.ndarray:
    depth, fluid = cube.distances[stored.INNER], _F(contrast.fluid)
    lag = _F(visit.lag) * (np.exp(-np.maximum(depth, 0) / _F(chance.between(1, 3))) - _F(0.5))
    wait = _F(visit.wait * (contrast.sign > 0)) * np.exp(-np.maximum(depth, 0) / _F(chance.between(2, 4)))
    white = contrast.white(cube.onset, visit.lead - lag, wait)
    white = 1 + (white - 1) * np.exp(_F(chance.between(0.05, 0.3)) * chance.field(5.0))
    white *= 1 + _F(chance.between(0, 0.025)) * chance.field(1.5)
    parts = cube.inner_parts
    under = np.where(parts == Part.WHITE_MATTER, white, contrast.of_parts(chance)[parts])
    deep = parts > Part.WHITE_MATTER
    under += deep * (_F(chance.between(0.005, 0.04)) * chance.field(3.0))
    under += (parts == Part.CEREBELLAR_CORTEX) * (_F(chance.between(0.02, 0.1)) * chance.field(0.7))
    faded = smooth(under - 1, chance.between(0.4, 1.3)) + 1  # nuclei fade into the fibres around them
    if (hippocampus := parts == Part.HIPPOCAMPUS).any():  # but this is cortex, and has an edge like it
        faded += np.minimum(5 * smooth(hippocampus, 1.3), _F(0.8)) * (under - faded)
    under = faded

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
    before, after = map(_F, _RIM[contrast.sign])
    image -= visit.rim * (under - 1) * np.where(contrast.sign * (under - 1) > 0, after, before)
    band = np.exp(-np.square(depth - _F(chance.between(-0.6, 0.5)))) * _ramp(cube.distances[stored.PIAL] - 1)
    image += (
        band
        * (parts == Part.WHITE_MATTER)
        * (cube.distances[stored.VENTRICULAR] < -2)
        * _F(contrast.sign * max(chance.between(-0.04, 0.06), 0))
    )
    blood = chance.between(0.7, 2.0) if contrast.sign > 0 else chance.between(0.1, 0.7)
    image += visit.vessels * (_F(blood) - image)
    return image + (1 - cube.inside) * _surroundings(-cube.distances[stored.OUTLINE], contrast, chance)


def _surfaces(
    distances: np.ndarray, parts: np.ndarray, name: str, chance: Chance
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Thicken or thin the white matter, and shut the sulci, which in an infant seldom hold fluid."""
    adult = name.startswith("head")
    # So widely that the network cannot know the cortex's thickness without looking.
    least, most = (-0.15, 0.95) if adult else (-0.62, 0.5)
    swelling = chance.between(least, most) + _F(0.15) * chance.field(5.0)
    swelling *= (parts == Part.WHITE_MATTER) & (distances[stored.PIAL] > 0)
    distances[stored.INNER] += swelling
    inner = _ramp(distances[stored.INNER])
    shutting = chance.between(-0.2, 1.4) if adult else chance.between(-0.5, 0.7)
    pial = distances[stored.PIAL]
    closed = pial + np.maximum(shutting + _F(0.3) * chance.field(5.0), -0.3) * np.clip(
        distances[stored.OUTLINE] / 5, 0.2, 1
    )
    cortex = np.maximum(_ramp(closed) - inner, 0)
    trace = np.clip(_F(chance.between(-0.1, 0.45)) + _F(0.15) * chance.field(3.0), 0, 0.45)
    film = trace * _ramp(_F(0.2) - pial) * _ramp(-distances[stored.INNER] - 1)
    widening = chance.between(-0.7, 0.6) + _F(0.3) * chance.field(5.0)
    ventricles = _ramp(distances[stored.VENTRICULAR] + widening)
    if chance.happens(0.15):  # they take the white matter's place, which the atlas does not foresee
        reach = np.minimum(chance.between(1, 6) + _F(1.2) * chance.field(7.0), 7)
        swollen = np.minimum(
            distances[stored.VENTRICULAR] + reach, distances[stored.INNER] - chance.between(0.6, 2.5)
        )
        swollen = _ramp(swollen) * np.clip(4 * smooth(parts == Part.WHITE_MATTER, 1.0) - _F(1.5), 0, 1)
        ventricles = np.maximum(ventricles, swollen)
    return inner, cortex, ventricles, film


def _with_other_hippocampus(parts: np.ndarray, chance: Chance) -> np.ndarray:
    """The maps count some of the white matter around it in. How much varies, so the network must look."""
    hippocampus = parts == Part.HIPPOCAMPUS
    if not hippocampus.any():
        return parts
    depth = smooth(hippocampus | (parts == Part.AMYGDALA), 1.3) + _F(0.06) * chance.field(3.0)
    return np.where(hippocampus & (depth < chance.between(0.45, 0.85)), np.uint8(Part.WHITE_MATTER), parts)


def _bare_rim(cube: Cube, chance: Chance) -> np.ndarray:
    """The share of each voxel that is white matter, and yet looks like cortex, for want of myelin.

    That is so just under the cortex, and most of all in the thin blades of the gyri's crowns. Every image
    has it: a network that learns to tell gentle edges from abrupt ones misreads sharpened real scans.
    """
    width = _F(chance.between(0.8, 1.2)) * np.clip(1 + _F(0.15) * chance.field(5.0), 0.2, 1.6)
    bare = _F(chance.between(0.5, 0.8)) * np.exp(
        -np.square(np.maximum(cube.distances[stored.INNER], 0) / width)
    )
    thin = np.clip((_F(0.55) - smooth(cube.inner, 2.0)) / _F(0.35), 0, 1)
    bare += (1 - bare) * thin * _F(chance.between(0.1, 0.6))
    rim = bare * cube.inner * (1 - cube.ventricles)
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


def _weight(name: str) -> float:
    """How often a brain is painted. The twenty adults together count a little more than one infant."""
    if name.startswith("head"):
        return 0.055
    return (0.6 if name.startswith(CHILD) else 1.0) * (0.1 if "wide" in name else 1.0)


def _centres(anatomy: Anatomy) -> list[np.ndarray]:
    """Points in the cerebrum, in its deep structures, in the hindbrain and in the hippocampus."""
    parts, hindbrain = anatomy.parts, np.isin(anatomy.parts, HINDBRAIN)
    deep = ((parts > Part.WHITE_MATTER) | (parts == Part.VENTRICLES)) & ~hindbrain
    mantle = np.isin(parts, (Part.CORTEX, Part.WHITE_MATTER))
    places = (mantle, deep, hindbrain, parts == Part.HIPPOCAMPUS)
    return [anatomy.grid.points_in(each, at_most=5000) for each in places]


def _ramp(distance: np.ndarray) -> np.ndarray:
    """The share of a voxel that lies within a surface."""
    return np.clip(distance + _F(0.5), 0, 1)
