"""From a user's files to a `Scan`: the one input path of every method."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
import SimpleITK as sitk

from infantbrain.errors import InputError
from infantbrain.geometry.grid import Grid, Volume, bounding_box
from infantbrain.geometry.resample import resample
from infantbrain.io.images import ImageSource, describe, read_volume
from infantbrain.preprocessing.foreground import constant_background, find_foreground
from infantbrain.registration.scan import Scan

Channels: TypeAlias = ImageSource | Sequence[ImageSource]

_MARGIN_MM = 10.0
_SMALLEST_MASK = 500  # voxels


@dataclass(frozen=True, eq=False)
class Input:
    """One session's images as the user gave them. The first defines the grid."""

    volumes: list[Volume]
    sources: list[ImageSource]
    names: list[str]
    given_mask: np.ndarray | None

    @property
    def grid(self) -> Grid:
        return self.volumes[0].grid

    @cached_property
    def _background(self) -> float | None:
        return constant_background(self.volumes[0].values)

    @cached_property
    def _foreground(self) -> np.ndarray:
        foreground = find_foreground(self.volumes[0], self._background)
        if np.count_nonzero(foreground) < _SMALLEST_MASK:
            raise InputError(
                f"Cannot use {self.names[0]}: it is blank or nearly so. Give an MR image of a brain."
            )
        return foreground

    @property
    def mask(self) -> np.ndarray:
        return self._foreground if self.given_mask is None else self.given_mask

    @property
    def has_outline(self) -> bool:
        """Whether the brain's outline is known, from a mask or from an empty background."""
        return self.given_mask is not None or self._background is not None

    @property
    def warnings(self) -> list[str]:
        if self.has_outline:
            return []
        return [
            f"No brain mask was given for {self.names[0]}, whose background is not empty: "
            "give one, or strip it."
        ]

    def scan(self, *, strip: bool = True) -> Scan:
        """Cropped and scaled. With `strip`, all outside a known outline is set to zero."""
        box = bounding_box(self.mask, np.ceil(_MARGIN_MM / self.grid.spacing))
        inside = Volume(self.mask, self.grid).cropped(box)
        strip = strip and self.has_outline
        channels = []
        for volume, name in zip(self.volumes, self.names, strict=True):
            values = volume.values[box] if volume.grid.matches(self.grid) else resample(volume, inside.grid)
            channels.append(_scaled(values, inside.values, name))
        scan = Scan(
            np.array(channels), inside.values, inside.grid, masks_brain=self.has_outline, stripped=strip
        )
        return scan.showing(scan.channels)


def as_channels(images: Channels) -> list[ImageSource]:
    single = isinstance(images, str | os.PathLike | sitk.Image) or not isinstance(images, Sequence)
    return [images] if single else list(images)  # type: ignore[arg-type]


def read_input(images: Channels, role: str, mask: ImageSource | None = None) -> Input:
    sources = as_channels(images)
    if not sources:
        raise InputError(f"There is no {role} image: give at least one.")
    volumes = [read_volume(source, f"{role} image") for source in sources]
    names = [describe(source, f"{role} image") for source in sources]
    if mask is None:
        return Input(volumes, sources, names, None)
    given = read_volume(mask, f"{role} mask")
    inside = resample(Volume(given.values >= 0.5, given.grid), volumes[0].grid) >= 0.5
    if np.count_nonzero(inside) < _SMALLEST_MASK:
        raise InputError(
            f"Cannot use {describe(mask, f'{role} mask')}: it is empty where {names[0]} lies. "
            "Give a brain mask of that scan."
        )
    return Input(volumes, sources, names, inside)


def _scaled(values: np.ndarray, mask: np.ndarray, name: str) -> np.ndarray:
    """From 0 to 1, whatever the scanner's scale, and unmoved by a few extreme voxels."""
    sample = values[mask]
    low, high = np.percentile(sample[:: max(len(sample) // 200_000, 1)], [0.2, 99.8])
    if high <= low:
        raise InputError(f"Cannot use {name}: it has one value throughout the brain. Give an MR image.")
    # Zero stays zero where it is near, so that the darkest tissue keeps its edge with the background.
    floor = np.clip(0.0, low - 0.5 * (high - low), low)
    return np.clip((values.astype(np.float32) - np.float32(floor)) / np.float32(high - floor), 0, 1)
