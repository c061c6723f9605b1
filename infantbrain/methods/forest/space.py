"""Where the forests work: on the template's grid, after affine registration and standardisation."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from infantbrain.geometry.grid import Grid, Volume
from infantbrain.geometry.resample import resample
from infantbrain.geometry.transforms import Affine, Transform
from infantbrain.methods.visit import Visit
from infantbrain.preprocessing.standard import flattened, standardised
from infantbrain.progress import Progress
from infantbrain.registration.pairwise import align
from infantbrain.registration.pyramid import working_grid
from infantbrain.registration.scan import Scan

_ROOM_VOXELS = 10  # for a brain of another shape than the template's


@dataclass(frozen=True, eq=False)
class TemplateSpace:
    template: Visit
    grid: Grid

    @classmethod
    def around(cls, template: Visit) -> "TemplateSpace":
        return cls(template, working_grid(template.scan, _ROOM_VOXELS))

    def shown_in(self, modalities: Sequence[str]) -> str:
        """The modality in which a scan with these is compared with the template."""
        return next(each for each in (*modalities, *self.template.modalities) if each in self.template.modalities)

    def appearance(self, modality: str) -> Volume:
        return Volume(self._flat[self.template.modalities.index(modality)], self.template.scan.grid)

    def affine_to(self, visit: Visit, progress: Progress) -> Affine:
        ours = self.shown_in(visit.modalities)
        theirs = ours if ours in visit.modalities else visit.modalities[0]
        return align(self.template.only([ours]), visit.only([theirs]), progress=progress).affine

    def brought(self, scan: Scan, to_scan: Transform) -> tuple[np.ndarray, np.ndarray]:
        """The scan's channels without their bias field, and its mask."""
        mask = resample(Volume(scan.mask, scan.grid), self.grid, to_scan) >= 0.5
        image = Volume(flattened(scan), scan.grid)
        return resample(image, self.grid, to_scan, interpolation="cubic", where=mask), mask

    @cached_property
    def _flat(self) -> np.ndarray:
        return flattened(self.template.scan)


def as_seen(image: np.ndarray, mask: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """What the features are taken from. The brain stands above the background, however dark it is."""
    channels = np.array([standardised(c, mask, marks) for c, marks in zip(image, wanted, strict=True)])
    return (np.float32(0.15) + np.float32(0.7) * channels) * mask
