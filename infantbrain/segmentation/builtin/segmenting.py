"""The built-in segmentation: locate the brain, draw its parts, and name them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from infantbrain.domain.structures import STRUCTURES
from infantbrain.geometry.grid import Grid, Volume, bounding_box
from infantbrain.geometry.transforms import Affine, BSpline
from infantbrain.progress import Progress
from infantbrain.segmentation.builtin.drawing import draw
from infantbrain.segmentation.builtin.evidence import Evidence, evidence_of
from infantbrain.segmentation.builtin.locating import Location, locate
from infantbrain.segmentation.builtin.naming import brain_mask, name_structures
from infantbrain.segmentation.tissues import Tissues


@dataclass(frozen=True, eq=False)
class Segmentation:
    """One scan's tissues and structures, and where the built-in atlas lies in it."""

    tissues: Tissues  # within the mask, the three sum to 1
    structures: np.ndarray  # FreeSurfer's codes
    millilitres: dict[int, float]  # of each structure that has a label, from partial volumes
    to_frame: Affine  # from the scan's points
    to_atlas: BSpline  # from the frame
    evidence: Evidence
    helped: bool = False  # whether the child's other visits have voted on it
    alone: dict[str, float] | None = None  # its `volumes` before that vote, unless it was corrected since
    parcels: np.ndarray | None = None  # the user's own parcels of the cortex, and 0 where there is none

    @property
    def grid(self) -> Grid:
        return self.tissues.grid

    @property
    def mask(self) -> np.ndarray:
        return self.structures > 0

    @property
    def names(self) -> dict[int, str]:
        return {code: STRUCTURES[code].name for code in self.millilitres}

    @property
    def volumes(self) -> dict[str, float]:
        """The millilitres of the brain, of each tissue by its name, and of each structure by its code."""
        tissues = self.tissues.millilitres
        structures = {str(code): volume for code, volume in self.millilitres.items()}
        return {"brain": sum(tissues.values()), **tissues, **structures}

    @property
    def volumes_alone(self) -> dict[str, float]:
        return self.alone or self.volumes

    def placed_on(self, grid: Grid) -> "Segmentation":
        """In another box of the same voxels."""
        shares, structures = (
            Volume(each, self.grid).placed_on(grid).values for each in (self.tissues.shares, self.structures)
        )
        parcels = None if self.parcels is None else Volume(self.parcels, self.grid).placed_on(grid).values
        return replace(self, tissues=Tissues(shares, grid), structures=structures, parcels=parcels)


def segment_located(
    images: Mapping[str, Volume],
    mask: Volume,
    location: Location,
    *,
    trust_mask: bool,
    passes: int = 2,
    progress: Progress,
) -> Segmentation:
    """`mask` is where the images show anything. If we `trust_mask`, all of it is labelled as brain."""
    drawing, naming = progress.stages(drawing=8, naming=1)
    drawn = draw(images, mask, location, trust_mask=trust_mask, passes=passes, progress=drawing)
    naming.report(0.0, "Naming the structures")
    if not trust_mask and (brain := brain_mask(drawn, mask)).any():
        mask = Volume(brain, mask.grid)
    tissues, structures, millilitres = name_structures(drawn, mask)
    evidence = evidence_of(images, drawn, millilitres)
    return Segmentation(tissues, structures, millilitres, location.to_frame, drawn.to_atlas, evidence)


def locate_stripped(images: Sequence[Volume], mask: Volume, progress: Progress) -> Location | None:
    """`mask` is the brain, or little more. What lies outside it is not looked at."""
    stripped = [
        Volume(each.values * mask.values, each.grid) for each in images if each.grid.matches(mask.grid)
    ]
    return locate(stripped, mask, np.count_nonzero(mask.values) * mask.grid.voxel_volume / 1000, progress)


def from_zero(image: Volume, mask: np.ndarray) -> Volume:
    """The image as the networks expect it: zero where there is no signal, and without extreme values.

    That undoes any offset, such as that of z-scores. `mask` is on the image's grid.
    """
    inside = image.values[bounding_box(mask)][mask[bounding_box(mask)]]
    low, high = np.percentile(inside[:: len(inside) // 200_000 + 1], [0.2, 99.8])
    span = high - low or abs(high) or 1.0
    floor = 0.0 if -0.1 * span < low < 2 * span or high == low else low - (0.1 if low < 0 else 2) * span
    return Volume(
        np.clip(
            (image.values - np.float32(floor)) / np.float32(span),
            0,
            1.5 * (high - floor) / span,
            dtype=np.float32,
        ),
        image.grid,
    )
