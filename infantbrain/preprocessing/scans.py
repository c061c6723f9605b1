"""A `Scan`, and reading one as it is."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, Literal, Self, TypeAlias

import numpy as np
import SimpleITK as sitk

from infantbrain.domain.modalities import MODALITY_NAMES
from infantbrain.domain.tissues import TISSUES
from infantbrain.errors import InputError
from infantbrain.geometry.grid import Grid, Volume, bounding_box
from infantbrain.geometry.resample import resample
from infantbrain.io.images.reading import ImageSource, describe, read_image
from infantbrain.io.results.outputs import Boxed, LabelMap
from infantbrain.preprocessing.foreground import constant_background, faces_of, find_foreground
from infantbrain.preprocessing.head import shows_head
from infantbrain.preprocessing.labels import Labels
from infantbrain.registration.masked_image import MaskedImage
from infantbrain.segmentation.builtin.locating import Location
from infantbrain.segmentation.tissues import Tissues

Channels: TypeAlias = ImageSource | Sequence[ImageSource]
# Where a mask comes from. With "none" it holds the whole head.
Outline = Literal["given", "stripped", "labels", "references", "image", "none"]

_MARGIN_MM = 10.0
_SMALLEST_MASK = 500  # voxels
_SMALLEST_SHARE = 0.01  # of the head
_SMALLEST_UNQUESTIONED_ML = 50.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Scan:
    """One visit's images with their brain mask. The first image defines the grid."""

    name: str
    age: float | None  # in months. `prepare` and `register` need none
    modalities: tuple[str, ...]  # of each image, or empty if they are not known
    volumes: list[Volume]
    names: list[str]  # what messages call each image
    mask: np.ndarray
    outline: Outline
    warnings: tuple[str, ...] = ()
    steps: Mapping[str, Any] = field(default_factory=dict)  # what was done to prepare it
    bias: Mapping[int, Volume] = field(default_factory=dict)  # what each image was divided by, by its number
    digests: tuple[str, ...] = ()  # of each image as it was given, and then of any mask
    location: Location | None = None  # once the network has looked for the brain
    labels: Labels | None = None  # the user's own
    ready: MaskedImage | None = None  # the `image` of a scan that came cropped and scaled

    @cached_property
    def image(self) -> MaskedImage:
        """What the methods work on: stripped, cropped and scaled."""
        return self.ready or self.cropped()

    @cached_property
    def box(self) -> Grid:
        """The grid of `image`."""
        if self.ready:
            return self.ready.grid
        box = bounding_box(self.mask, np.ceil(_MARGIN_MM / self.grid.spacing))
        return Volume(self.mask, self.grid).cropped(box).grid

    @cached_property
    def shows_head(self) -> bool:
        """Whether the mask holds a whole head, by the look of the first image."""
        return shows_head(self.volumes[0], self.mask)

    @property
    def grid(self) -> Grid:
        return self.volumes[0].grid

    @property
    def has_outline(self) -> bool:
        return self.outline != "none"

    @property
    def extracted(self) -> bool:
        """Whether the mask is our own estimate."""
        return self.outline in ("labels", "references", "image")

    @property
    def millilitres(self) -> float:
        return int(np.count_nonzero(self.mask)) * self.grid.voxel_volume / 1000

    def channel(self, number: int) -> Self:
        """The scan with that image alone. The mask is still on the first one's grid."""
        one = slice(number, number + 1)
        return replace(
            self,
            volumes=self.volumes[one],
            names=self.names[one],
            modalities=self.modalities[one],
            ready=None,
        )

    def outlined(self, mask: np.ndarray, outline: Outline, location: Location | None = None) -> Self:
        """The whole head, with the brain mask that was found in it."""
        return replace(self, mask=mask, outline=outline, location=location, steps={"brain_mask": outline})

    def warned(self, warnings: Iterable[str]) -> Self:
        return replace(self, warnings=(*self.warnings, *warnings))

    def shared_with(self, other: "Scan") -> tuple[str, ...]:
        return tuple(modality for modality in self.modalities if modality in other.modalities)

    def only(self, modalities: Sequence[str], *, strip: bool = True) -> MaskedImage:
        """The `image` with those channels, or with all if none are named."""
        image = self.image if strip else self.cropped(strip=False)
        if not modalities or tuple(modalities) == self.modalities:
            return image
        return replace(image, channels=image.channels[[self.modalities.index(m) for m in modalities]])

    def stripped(self) -> list[Volume]:
        """Each image on the first one's grid, and zero outside the mask."""
        return [
            Volume(
                np.float32(image.values) * self.mask
                if image.grid.matches(self.grid)
                else resample(image, self.grid, where=self.mask),
                self.grid,
            )
            for image in self.volumes
        ]

    @cached_property
    def own_tissues(self) -> Tissues | None:
        """The user's labels as tissues on the grid of `image`, if they hold grey and white matter."""
        if self.labels is None or not self.labels.has_tissues:
            return None
        return Tissues.of_labels(self.labels.completed(self.image), self.image.grid)

    @cached_property
    def truth(self) -> Volume | None:
        """The user's tissues, to score a result against. What our mask has missed of them counts too."""
        if (labels := self.labels) is None:
            return None
        outside = labels.scheme.to_tissues(labels.on(self.image.grid))
        return Volume(np.where(self.image.mask, labels.completed(self.image), outside), self.image.grid)

    def restored(self, values: np.ndarray) -> Volume:
        """Put values back from the grid of `image` onto the user's grid."""
        return Volume(values, self.box).placed_on(self.grid)

    def label_map(self, tissues: np.ndarray) -> LabelMap:
        return LabelMap(tissues, self.box, whole=self.grid)

    def tissue_maps(self, tissues: Tissues) -> dict[str, Volume]:
        """The labels and the probabilities, by role."""
        shares = {
            f"probability_{name}": Boxed(tissues.share(code), self.box, whole=self.grid)
            for name, code in TISSUES.items()
        }
        return {"labels": self.label_map(tissues.labels), **shares}

    def cropped(self, *, strip: bool = True, margin_mm: float = _MARGIN_MM) -> MaskedImage:
        """Cropped and scaled. With `strip`, all outside a known outline is set to zero."""
        box = bounding_box(self.mask, np.ceil(margin_mm / self.grid.spacing))
        inside = Volume(self.mask, self.grid).cropped(box)
        strip = strip and self.has_outline
        channels = []
        for volume, name in zip(self.volumes, self.names, strict=True):
            values = volume.values[box] if volume.grid.matches(self.grid) else resample(volume, inside.grid)
            channels.append(_scaled(values, inside.values, name))
        scan = MaskedImage(
            np.array(channels), inside.values, inside.grid, masks_brain=self.has_outline, stripped=strip
        )
        return scan.showing(scan.channels)


def as_channels(images: Channels) -> list[ImageSource]:
    single = isinstance(images, str | os.PathLike | sitk.Image) or not isinstance(images, Sequence)
    return [images] if single else list(images)  # type: ignore[arg-type]


def read_scan(
    images: Channels | Mapping[str, ImageSource],
    role: str,
    mask: ImageSource | None = None,
    age: float | None = None,
) -> Scan:
    """The images as they are. A mapping names their modalities."""
    sources = list(images.values()) if isinstance(images, Mapping) else as_channels(images)
    if not sources:
        raise InputError(f"There is no {role} image: give at least one.")
    read = [read_image(source, f"{role} image") for source in sources]
    volumes = [volume for volume, _ in read]
    names = [describe(source, f"{role} image") for source in sources]
    warnings = tuple(text for _, each in read for text in each)
    modalities = tuple(key for key in images if key in MODALITY_NAMES) if isinstance(images, Mapping) else ()
    scan = partial(Scan, name=role, age=age, modalities=modalities, volumes=volumes, names=names)
    if mask is not None:
        given, more = read_image(mask, f"{role} mask")
        inside = _mask_on(given, volumes[0], describe(mask, f"{role} mask"), names[0])
        return scan(mask=inside, outline="given", warnings=(*warnings, *more))
    background = constant_background(volumes[0].values)
    inside = find_foreground(volumes[0], background)
    if np.count_nonzero(inside) < _SMALLEST_MASK:
        raise InputError(f"Cannot use {names[0]}: it is blank or nearly so. Give an MR image of a brain.")
    return scan(mask=inside, outline="none" if background is None else "stripped", warnings=warnings)


def _mask_on(mask: Volume, image: Volume, name: str, image_name: str) -> np.ndarray:
    inside = mask.values >= 0.5
    if not mask.grid.matches(image.grid):
        inside = resample(Volume(inside, mask.grid), image.grid) >= 0.5
    voxels, fault = np.count_nonzero(inside), None
    background = constant_background(image.values)
    if voxels < _SMALLEST_MASK:
        fault = f"it is empty where {image_name} lies"
    elif faces_of(inside).mean() > 0.5:
        fault = "it fills the field of view, or is inverted"
    elif background is not None and np.mean(image.values[inside] == background) > 0.5:
        fault = f"most of it lies outside the head in {image_name}"
    elif voxels * image.grid.voxel_volume < 1000 * _SMALLEST_UNQUESTIONED_ML:
        share = voxels / max(int(np.count_nonzero(find_foreground(image, background))), 1)
        # A fetal brain is a small part of an image with the womb in it.
        if share < (_SMALLEST_SHARE if background is None else 10 * _SMALLEST_SHARE):
            fault = f"it holds only {share:.1%} of the head in {image_name}"
    if fault:
        raise InputError(f"Cannot use {name}: {fault}. Give a brain mask of that scan, or none.")
    return inside


def _scaled(values: np.ndarray, mask: np.ndarray, name: str) -> np.ndarray:
    """From 0 to 1, whatever the scanner's scale, and unmoved by a few extreme voxels."""
    sample = values[mask]
    low, high = np.percentile(sample[:: max(len(sample) // 200_000, 1)], [0.2, 99.8])
    if high <= low:
        raise InputError(f"Cannot use {name}: it has one value throughout the brain. Give an MR image.")
    # Zero stays zero where it is near, so that the darkest tissue keeps its edge with the background.
    floor = np.clip(0.0, low - 0.5 * (high - low), low)
    return np.clip((values.astype(np.float32) - np.float32(floor)) / np.float32(high - floor), 0, 1)
