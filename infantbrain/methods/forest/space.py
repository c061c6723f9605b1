"""Where the forests work: on the template's grid, after affine registration and standardisation."""

from functools import cached_property

import numpy as np

from infantbrain.anatomy.visit import Visit
from infantbrain.geometry.grid import Grid, Volume
from infantbrain.geometry.resample import resample
from infantbrain.geometry.transforms import Affine, Transform
from infantbrain.library.template import BuiltinTemplate, Template
from infantbrain.preprocessing.standard import flattened, standardised
from infantbrain.progress import Progress
from infantbrain.registration.masked_image import MaskedImage
from infantbrain.registration.pairwise import align
from infantbrain.registration.pyramid import working_grid
from infantbrain.segmentation.tissues import Tissues

_ROOM_VOXELS = 10  # for a brain of another shape than the template's


class TemplateSpace:
    def __init__(self, template: Template | BuiltinTemplate, grid: Grid | None = None) -> None:
        self.template = template
        self.visit = template.read(template.modalities)
        self.grid = grid or working_grid(self.visit.image, _ROOM_VOXELS)

    @cached_property
    def tissues(self) -> Tissues:
        grid = self.visit.image.grid
        return Tissues.of_labels(resample(self.template.labels(), grid, interpolation="nearest"), grid)

    def appearance(self, modality: str) -> Volume:
        """The template's image, without its bias field."""
        return Volume(flattened(self.visit.only([modality]))[0], self.visit.image.grid)

    def affine_to(self, visit: Visit, progress: Progress) -> Affine:
        ours = self.template.like(visit.modalities)
        theirs = ours if ours in visit.modalities else visit.modalities[0]
        return align(self.visit.only([ours]), visit.only([theirs]), progress=progress).affine

    def brought(self, scan: MaskedImage, to_scan: Transform) -> tuple[np.ndarray, np.ndarray]:
        """The scan's channels without their bias field, and its mask."""
        mask = resample(Volume(scan.mask, scan.grid), self.grid, to_scan) >= 0.5
        image = Volume(flattened(scan), scan.grid)
        return resample(image, self.grid, to_scan, interpolation="cubic", where=mask), mask


def as_seen(image: np.ndarray, mask: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """What the features are taken from. The brain stands above the background, however dark it is."""
    channels = np.array([standardised(c, mask, marks) for c, marks in zip(image, wanted, strict=True)])
    return (np.float32(0.15) + np.float32(0.7) * channels) * mask
