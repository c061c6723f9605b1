"""What a trained model holds. It is read from the manifest, with no worker."""

import os
from dataclasses import dataclass
from typing import Self, TypeAlias

import slicer

from infantbrain.domain.modalities import named
from infantbrain.io.results.manifests import ModelManifest, read_model_manifest
from InfantBrainLib.arguments import whole_path
from InfantBrainLib.stored import Stored

ModelSource: TypeAlias = str | os.PathLike[str]


@dataclass(frozen=True)
class ForestModel(Stored):
    manifest: ModelManifest

    @classmethod
    def read(cls, source: ModelSource) -> Self:
        """It is an `InputError` if the folder is no model, a damaged one or one of a newer format."""
        folder = whole_path(source, "model")
        return cls(folder, read_model_manifest(folder))

    @property
    def ages(self) -> list[float]:
        """The ages that have forests, in months, youngest first."""
        return sorted({forest.age_months for forest in self.manifest.forests})

    def summary(self) -> str:
        manifest = self.manifest
        images = dict.fromkeys(named(forest.modalities) for forest in manifest.forests)
        return (
            f"Ages: {', '.join(f'{age:.3g}' for age in self.ages)} months. Images: {', '.join(images)}. "
            f"Template: {manifest.template}, at {manifest.template_age_months:.3g} months."
        )

    def contents(self) -> list[str]:
        """A line for each age and choice of images."""
        return [
            f"{forest.age_months:.3g} months, {named(forest.modalities)}: "
            f"learned from {', '.join(map(str, forest.scans))}"
            for forest in self.manifest.forests
        ]


@dataclass(frozen=True)
class TrainedModel(ForestModel):
    report: slicer.vtkMRMLTextNode  # HTML
    warnings: list[str]
