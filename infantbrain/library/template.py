"""The template of a library or a model, on the grid on which the user gave it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from infantbrain.anatomy.visit import Visit
from infantbrain.domain.modalities import modalities_in
from infantbrain.errors import InputError
from infantbrain.geometry.grid import Volume
from infantbrain.io.images.reading import read_volume
from infantbrain.io.results.manifests import damaged
from infantbrain.preprocessing.scans import read_scan


@dataclass(frozen=True)
class Template:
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
