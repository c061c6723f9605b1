"""A label map as the painters take it: surfaces as signed distances, which can move by part of a voxel."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import ndimage

from infantbrain.domain.structures import HINDBRAIN, Part
from infantbrain.geometry.distance import signed_distance
from infantbrain.geometry.grid import Grid, Volume
from infantbrain.geometry.resample import resample
from infantbrain.geometry.separable import smooth
from infantbrain.geometry.transforms import DenseField, Transform
from training.atlas import COARSE
from training.maps import LabelMap, nearest

STEPS_PER_MM, ZERO = 16, 128  # distances are stored as bytes
# The surfaces: white, pial, ventricular, the outline with the CSF, and the cut that leaves the cerebrum.
INNER, PIAL, VENTRICULAR, OUTLINE, CEREBRUM = range(5)
ONSET = len(Part)  # the channel of `expected` that holds the onset of myelination
ONSET_STEPS, ONSET_ZERO = 16, 4.0


@dataclass(frozen=True, eq=False)
class Anatomy:
    name: str
    distances: np.ndarray  # (z, y, x, surface), positive inside
    inner: np.ndarray  # the nearest part that is neither cortex nor CSF
    parts: np.ndarray
    to_world: np.ndarray
    expected: np.ndarray  # (z, y, x, part) on the atlas's coarse grid: the other maps' mean, registered

    @property
    def grid(self) -> Grid:
        return Grid(self.parts.shape, self.to_world)

    def save(self, folder: Path) -> None:
        arrays = {name: values for name, values in vars(self).items() if name != "name"}
        np.savez(folder / f"{self.name}.npz", **arrays)

    @classmethod
    def load(cls, path: Path) -> "Anatomy":
        with np.load(path) as arrays:
            return cls(path.stem, **arrays)


def anatomy_of(label_map: LabelMap, priors: np.ndarray, onset: np.ndarray, to_atlas: Transform) -> Anatomy:
    parts, grid = label_map.parts.values, label_map.parts.grid
    voxel = grid.voxel_volume ** (1 / 3)

    def distance(inside: np.ndarray, sigma: float = 0.5) -> np.ndarray:
        cap = int(8 / voxel)
        return (smooth(signed_distance(inside, cap) + cap, sigma) - cap) * voxel

    cortex, ventricles = parts == Part.CORTEX, parts == Part.VENTRICLES
    inner, hindbrain = (parts > Part.OUTER_CSF) & ~cortex, np.isin(parts, HINDBRAIN)
    mantle = cortex | (inner & ~hindbrain & (distance(cortex) > -2.5))
    tissue = parts > Part.OUTER_CSF
    outline = ndimage.binary_fill_holes(parts > 0)
    if label_map.name.startswith("head"):  # an old brain has shrunk away from its skull
        outline &= distance(distance(tissue) > -6) > 3.5
    cerebrum = distance(tissue & ~hindbrain) > distance(hindbrain) - 0.5
    cerebrum &= distance(tissue & ~hindbrain) > -5
    surfaces = [distance(inner), distance(mantle), distance(ventricles), distance(outline | tissue, 1.2)]
    surfaces.append(distance(cerebrum, 1.5))
    expected = resample(Volume(priors, COARSE), COARSE, to_atlas)
    expected[Part.BACKGROUND] = 1 - expected[1:].sum(axis=0)
    months = resample(Volume(onset, COARSE), COARSE, to_atlas)
    return Anatomy(
        label_map.name,
        _bytes(np.stack(surfaces, axis=-1) * STEPS_PER_MM + ZERO),
        nearest(parts, inner & ~ventricles),
        parts,
        grid.to_world,
        _bytes(np.stack([*(255 * expected), (months + ONSET_ZERO) * ONSET_STEPS], axis=-1)),
    )


def with_wide_ventricles(label_map: LabelMap, name: str, rounds: int, rng: np.random.Generator) -> LabelMap:
    """The lateral ventricles swell, more on one side and at the back, and press on the brain."""
    parts = label_map.parts
    source = resample(Volume(parts.values == Part.VENTRICLES, parts.grid), COARSE)
    inside = resample(Volume(parts.values > 0, parts.grid), COARSE) > 0.5
    room = smooth(np.clip((signed_distance(inside, 10) - 1) / 9, 0, 1), 1.5)
    x, y, z = COARSE.points_in(np.ones(COARSE.shape, bool)).T.reshape(3, *COARSE.shape)
    eagerness = np.exp(rng.normal(0, 0.012) * x + rng.uniform(0, 0.012) * y) * np.clip((z + 25) / 20, 0, 1)
    eagerness *= np.clip(np.abs(x) / 6, 0.3, 1)
    steps = []
    for _ in range(rounds):
        potential = sum(width**1.3 * smooth(source * eagerness, width) for width in (1.0, 2.5, 6.0))
        inwards = np.array(np.gradient(potential)[::-1]) * room
        steps.append(DenseField.through(1.3 * inwards / np.linalg.norm(inwards, axis=0).max(), COARSE))
        source = resample(Volume(source, COARSE), COARSE, steps[-1])
    pull: Transform = steps.pop()
    for step in reversed(steps):
        pull = pull.then(step)
    field = DenseField(pull.displacements(COARSE), COARSE)
    swollen = Volume(resample(parts, parts.grid, field, interpolation="label"), parts.grid)
    return LabelMap(name, label_map.codes, swollen)


def _bytes(values: np.ndarray) -> np.ndarray:
    return np.clip(np.rint(values), 0, 255).astype(np.uint8)
