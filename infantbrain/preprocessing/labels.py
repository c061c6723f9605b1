"""The user's own labels of a scan, and the tissues that they stand for."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from infantbrain.domain.tissues import CSF, GM, WM
from infantbrain.geometry.grid import Grid, Volume
from infantbrain.io.labels.schemes import Scheme
from infantbrain.registration.masked_image import MaskedImage

_BARE = 0.3  # with less of the outline in CSF than this, the labels leave out the CSF around the brain


@dataclass(frozen=True, eq=False)
class Labels:
    volume: Volume  # the user's own values, on the scan's voxels
    scheme: Scheme  # it tells no tissue of labels that are mere regions
    name: str

    def on(self, grid: Grid) -> np.ndarray:
        return self.volume.placed_on(grid).values

    @cached_property
    def present(self) -> list[int]:
        return (np.flatnonzero(np.bincount(self.volume.values.ravel())[1:]) + 1).tolist()

    def holds(self, tissue: int) -> bool:
        return tissue in map(self.scheme.tissues.get, self.present)

    @property
    def has_tissues(self) -> bool:
        return self.holds(GM) and self.holds(WM)

    def completed(self, scan: MaskedImage) -> np.ndarray:
        """The tissues. A label of no known tissue takes the nearest, and CSF is added if they lack it."""
        values = self.on(scan.grid) * scan.mask
        tissues = self.scheme.to_tissues(values)
        if (unknown := np.isin(values, [n for n in self.present if n not in self.scheme.tissues])).any():
            nearest = ndimage.distance_transform_edt(
                tissues == 0, return_distances=False, return_indices=True
            )
            tissues = np.where(unknown, tissues[tuple(nearest)], tissues)
        return np.where(scan.mask & (tissues == 0), np.uint8(CSF), tissues) if is_bare(tissues) else tissues


def is_bare(tissues: np.ndarray) -> bool:
    """Whether the tissue labels leave out the CSF around the brain."""
    inside = tissues > 0
    return bool(np.mean(tissues[inside & ~ndimage.binary_erosion(inside)] == CSF) < _BARE)
