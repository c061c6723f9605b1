"""An image as the engines take it: cropped, scaled, and with its mask."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from infantbrain.geometry.grid import Grid, Volume

_PEDESTAL = np.float32(0.25)  # under a stripped brain, so that its outline is an edge even where CSF is dark


@dataclass(frozen=True, eq=False)
class MaskedImage:
    channels: np.ndarray  # (channel, z, y, x) float32, from 0 to 1
    mask: np.ndarray
    grid: Grid  # the box around the mask, with the input's own voxels
    masks_brain: bool = True  # or else the mask is the whole head
    stripped: bool = True  # whether all is zero outside the mask, so that its outline can be matched

    @classmethod
    def of_shares(cls, shares: Volume) -> "MaskedImage":
        """An image whose channels are the shares of tissues."""
        return cls(shares.values, shares.values.sum(axis=0) > 0.5, shares.grid)

    @property
    def intensities(self) -> np.ndarray:
        """The channels without any pedestal, so that their ratios mean something."""
        return (self.channels - _PEDESTAL) / (1 - _PEDESTAL) * self.mask if self.stripped else self.channels

    def showing(self, intensities: np.ndarray) -> "MaskedImage":
        """An image with the same outline and other intensities."""
        channels = (_PEDESTAL + (1 - _PEDESTAL) * intensities) * self.mask if self.stripped else intensities
        return replace(self, channels=channels.astype(np.float32, copy=False))

    @property
    def stack(self) -> Volume:
        return Volume(self.channels, self.grid)

    @property
    def first_channel(self) -> Volume:
        return Volume(self.channels[0], self.grid)

    @cached_property
    def volume(self) -> float:
        """The volume of the mask, in cubic millimetres."""
        return int(np.count_nonzero(self.mask)) * self.grid.voxel_volume

    @cached_property
    def points(self) -> np.ndarray:
        """An even sample of the mask."""
        return self.grid.points_in(self.mask, at_most=50_000)

    @cached_property
    def extent(self) -> np.ndarray:
        """The least and the greatest L, P and S of the mask."""
        z, y = np.nonzero(self.mask.any(axis=2))
        rows = self.mask[z, y]
        ends = rows.argmax(axis=1), rows.shape[1] - 1 - rows[:, ::-1].argmax(axis=1)
        points = self.grid.points_at(np.concatenate([np.column_stack([x, y, z]) for x in ends]))
        return np.array([points.min(axis=0), points.max(axis=0)])
