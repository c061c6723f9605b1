"""The open label maps, recoded to our parts."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy import ndimage

from infantbrain.domain.structures import STRUCTURES, Part
from infantbrain.geometry.grid import Volume, bounding_box
from infantbrain.geometry.separable import smooth
from infantbrain.geometry.transforms import Affine
from infantbrain.io.images.reading import read_volume
from infantbrain.segmentation.builtin.frame import moved, shrunk, shrunk_grid

# The adult of `structures` is left out: it alone has a real image, on which the networks are tested.
YOUNG = {"anatomy-1": 1.0, "anatomy-2": 1.0, "anatomy-3": 1.0, "anatomy-4": 0.6}  # weights in the atlas
NEWBORN, CHILD, ADULT_WEIGHT = "anatomy-1", "anatomy-4", 0.08
FIRST_HEAD_CODE, LAST_HEAD_CODE = 500, 600

_OTHER_CODES = {
    Part.VENTRICLES: (5, 44, 31, 63, 72, 136, 137, 163, 164),  # temporal horns and choroid plexus
    Part.WHITE_MATTER: (25, 57, *range(251, 256)),  # lesions and the corpus callosum
    Part.PUTAMEN: (30, 62),  # vessels
    Part.VENTRAL_DIENCEPHALON: (85,),  # the optic chiasm
    Part.CORTEX: tuple(range(1000, 2036)),
}


@dataclass(frozen=True, eq=False)
class LabelMap:
    name: str
    codes: Volume  # FreeSurfer's
    parts: Volume

    @property
    def weight(self) -> float:
        return YOUNG.get(self.name, ADULT_WEIGHT)

    def moved(self, affine: Affine) -> "LabelMap":
        return replace(self, codes=moved(self.codes, affine), parts=moved(self.parts, affine))

    def shares(self) -> Volume:
        """Each part's share of voxels twice as large."""
        even = self.parts.cropped(tuple(slice(0, n // 2 * 2) for n in self.parts.grid.shape))
        return Volume(np.array([shrunk(even.values == part, 2) for part in Part]), shrunk_grid(even.grid, 2))


def read_maps(data: Path, leave_out: tuple[str, ...] = ()) -> list[LabelMap]:
    """The young brains, and then the adults' heads."""
    paths = [data / "structures" / f"{name}.nii.gz" for name in YOUNG]
    paths += sorted((data / "adult_heads").glob("head-*.nii.gz"))
    return [read_map(path) for path in paths if path.name.split(".")[0] not in leave_out]


def read_map(path: Path) -> LabelMap:
    volume = read_volume(path)
    codes = Volume(np.rint(volume.values).astype(np.int16), volume.grid)
    table = np.zeros(2036, np.uint8)
    for code, structure in STRUCTURES.items():
        table[code] = structure.part
    for part, others in _OTHER_CODES.items():
        table[list(others)] = part
    parts = table[codes.values]
    # An adult's CSF goes on down the spine, and has specks around the head.
    near = smooth(parts > Part.OUTER_CSF, 4.0) > 0.02
    brain = Volume(parts * near, codes.grid).padded(12)
    return LabelMap(path.name.split(".")[0], codes, brain.cropped(bounding_box(brain.values > 0, 12)))


def nearest(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Everywhere, the value of the nearest `known` voxel."""
    return values[tuple(ndimage.distance_transform_edt(~known, return_distances=False, return_indices=True))]
