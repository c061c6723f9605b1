"""The template of a library or a model, and the built-in one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from infantbrain.anatomy.visit import Visit
from infantbrain.domain.modalities import MODALITY_NAMES, modalities_in
from infantbrain.errors import InputError
from infantbrain.geometry.grid import Volume
from infantbrain.io.images.reading import read_volume
from infantbrain.io.results.manifests import damaged
from infantbrain.io.results.outputs import LabelMap
from infantbrain.preprocessing.scans import read_scan
from infantbrain.segmentation.builtin.atlas import TEMPLATE_MONTHS
from infantbrain.segmentation.builtin.painting import painted, template_tissues


@dataclass(frozen=True)
class Template:
    """On the grid on which the user gave it."""

    folder: Path
    files: Mapping[str, str]
    age: float
    kind: str  # of the folder: library or model

    @property
    def modalities(self) -> tuple[str, ...]:
        return modalities_in(self.files)

    def like(self, modalities: Sequence[str]) -> str:
        """The first of `modalities` that it has, or else its own."""
        return next(each for each in (*modalities, *self.modalities) if each in self.files)

    def read(self, modalities: Sequence[str]) -> Visit:
        try:
            images = {modality: self.folder / self.files[modality] for modality in modalities}
            return Visit.of(read_scan(images, "template", self.folder / self.files["mask"], self.age))
        except InputError as error:
            raise damaged(self.folder, self.kind, "its template cannot be read") from error

    def labels(self) -> Volume:
        try:
            return read_volume(self.folder / self.files["labels"])
        except InputError as error:
            raise damaged(self.folder, self.kind, "its template's labels cannot be read") from error


@dataclass(frozen=True)
class BuiltinTemplate:
    """The atlas as a 12-month scan, whose cortex has the intensity 100."""

    hindbrain: bool = True  # without it, the template matches a scan of the cerebrum alone
    age = TEMPLATE_MONTHS
    modalities = tuple(MODALITY_NAMES)

    def like(self, modalities: Sequence[str]) -> str:
        return modalities[0]

    def read(self, modalities: Sequence[str]) -> Visit:
        tissues, name = template_tissues(hindbrain=self.hindbrain), "the built-in template"
        mask = tissues.labels > 0
        images = (np.rint(100 * painted(tissues, each, self.age).values * mask) for each in modalities)
        return Visit(
            name=name,
            age=self.age,
            modalities=tuple(modalities),
            volumes=[Volume(image.astype(np.uint8), tissues.grid) for image in images],
            names=[name] * len(modalities),
            mask=mask,
            outline="given",
        )

    def labels(self) -> LabelMap:
        tissues = template_tissues(hindbrain=self.hindbrain)
        return LabelMap(tissues.labels, tissues.grid)
