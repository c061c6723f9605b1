"""The grids of the atlas's frame, and the groups of parts by which a brain is placed in it."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from infantbrain.domain.structures import HINDBRAIN, Part
from infantbrain.geometry.grid import Grid, Volume
from infantbrain.geometry.transforms import Affine

Groups = Sequence[Sequence[Part]]

FRAME_MILLILITRES = 1050.0  # of the brain with its CSF
LOCATOR_MM = 3.0

_BASAL = (Part.CAUDATE, Part.PUTAMEN, Part.ACCUMBENS)
_TEMPORAL = (Part.HIPPOCAMPUS, Part.AMYGDALA)
# What the locating network tells apart.
REGIONS: Groups = (
    (Part.BACKGROUND,),
    (Part.OUTER_CSF,),
    (Part.VENTRICLES,),
    (Part.CORTEX, Part.WHITE_MATTER, *_TEMPORAL),
    (Part.THALAMUS, Part.PALLIDUM, Part.VENTRAL_DIENCEPHALON, *_BASAL),
    HINDBRAIN[:2],
    (Part.BRAINSTEM,),
)
OUTSIDE, AROUND, CAVITIES, CEREBRUM, DEEP, CEREBELLUM, STEM = range(len(REGIONS))
# What the atlas is registered by, once the parts are drawn.
LANDMARKS: Groups = (
    (Part.VENTRICLES,),
    (Part.CORTEX, Part.WHITE_MATTER),
    (Part.WHITE_MATTER,),
    (Part.THALAMUS, *_TEMPORAL),
    _BASAL,
    HINDBRAIN[:2],
    (Part.BRAINSTEM, Part.VENTRAL_DIENCEPHALON, Part.PALLIDUM),
)


def centred_grid(size: ArrayLike, spacing: float, centre: ArrayLike = (0, 0, 0)) -> Grid:
    """A grid along L, P and S around `centre`."""
    return Grid.of(size, [spacing] * 3, np.asarray(centre) - (np.asarray(size) - 1) / 2 * spacing)


def shrunk_grid(grid: Grid, factor: int) -> Grid:
    """The grid whose voxels are blocks of this grid's."""
    return grid.window([(factor - 1) / 2] * 3, grid.size // factor, factor)


def shrunk(values: np.ndarray, factor: int) -> np.ndarray:
    """The means of blocks of voxels. The last three axes are multiples of `factor`."""
    for axis in range(values.ndim - 3, values.ndim):
        first, *others = (values[(slice(None),) * axis + (slice(n, None, factor),)] for n in range(factor))
        values = first.astype(np.float32)
        for other in others:
            values += other
    return values / np.float32(factor**3)


def doubled(values: np.ndarray) -> np.ndarray:
    """Each voxel as a block of eight."""
    return values.repeat(2, -1).repeat(2, -2).repeat(2, -3)


def moved(volume: Volume, affine: Affine) -> Volume:
    """The same voxels, where `affine` takes them."""
    return Volume(volume.values, Grid(volume.grid.shape, affine.matrix @ volume.grid.to_world))


def grouped(shares: np.ndarray, groups: Groups) -> np.ndarray:
    """Sum the parts' channels into one for each group."""
    return np.array([sum(shares[part] for part in group) for group in groups], np.float32)
