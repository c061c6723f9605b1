"""The base of a library and of a model: a folder with a manifest and a template."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import slicer

from infantbrain.domain.modalities import MODALITY_NAMES
from infantbrain.io.results.manifests import LibraryManifest, ModelManifest
from InfantBrainLib.scene.outputs import read_labels, read_volume


@dataclass(frozen=True)
class Stored:
    """A library or a model, which stands for its folder wherever a path is wanted."""

    folder: Path
    manifest: LibraryManifest | ModelManifest

    def __fspath__(self) -> str:
        return str(self.folder)

    def summary(self) -> str:
        raise NotImplementedError

    def contents(self) -> list[str]:
        raise NotImplementedError

    def read_template(
        self, modalities: Sequence[str]
    ) -> tuple[slicer.vtkMRMLScalarVolumeNode, slicer.vtkMRMLLabelMapVolumeNode]:
        """Its image, in the first of `modalities` that it has or else in its own, and its tissues."""
        files = self.manifest.template_files
        modality = next(each for each in (*modalities, *MODALITY_NAMES) if each in files)
        return read_volume(self.folder / files[modality]), read_labels(self.folder / files["labels"])
