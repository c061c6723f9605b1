"""A trained model: its files, and which of its forests suit a new scan."""

import dataclasses
import os
import zipfile
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from infantbrain.domain.ages import age_gap
from infantbrain.domain.modalities import named
from infantbrain.errors import InputError
from infantbrain.geometry.grid import Grid
from infantbrain.io.results.arrays import open_arrays
from infantbrain.io.results.manifests import (
    MODEL_FORMAT,
    MODEL_NAME,
    ModelAge,
    ModelManifest,
    damaged,
    read_manifest,
    read_model_manifest,
)
from infantbrain.library.credits import read_credits
from infantbrain.library.template import BuiltinTemplate, Template
from infantbrain.methods.forest.space import TemplateSpace
from infantbrain.methods.forest.trees import Forest
from infantbrain.preprocessing.standard import PERCENTILES

BUILTIN_FOLDER = Path(__file__).with_name("data")

# Gaps in the logarithm of the age since conception.
_DOUBTFUL, _TOO_FAR = 0.12, 0.35
_SETTLED_MONTHS = 11.0  # contrast changes little after this
_LEAST_WEIGHT = 0.2


@dataclass(frozen=True, eq=False)
class Forests:
    """The two forests for one age and one choice of modalities."""

    landmarks: np.ndarray  # (channel, percentile): the standard histogram
    displacement: Forest  # to the template, in mm
    appearance: Forest  # the intensity at the template's age, and then perhaps the shares of GM, WM and CSF

    def save(self, path: Path) -> None:
        arrays = {"landmarks": self.landmarks}
        for name in ("displacement", "appearance"):
            arrays |= {f"{name}_{key}": each for key, each in dataclasses.asdict(getattr(self, name)).items()}
        path.parent.mkdir(parents=True, exist_ok=True)
        np.savez_compressed(path, **arrays)  # type: ignore[arg-type]


@dataclass(frozen=True)
class Choice:
    modalities: tuple[str, ...]
    weighted: list[tuple[ModelAge, float]]
    warnings: list[str]


class Model:
    """A model's folder, or else the built-in model, whose template is painted from the atlas."""

    def __init__(self, folder: str | os.PathLike[str] | None = None, *, hindbrain: bool = True) -> None:
        self.is_builtin, self.folder = (
            folder is None,
            Path(BUILTIN_FOLDER if folder is None else folder).absolute(),
        )
        self.template: Template | BuiltinTemplate
        if self.is_builtin:
            self.manifest = ModelManifest.of(read_manifest(self.folder, MODEL_NAME, "model", MODEL_FORMAT))
            self.template = BuiltinTemplate(hindbrain)
        else:
            self.manifest = manifest = read_model_manifest(self.folder)
            self.template = Template(
                self.folder, manifest.template_files, manifest.template_age_months, "model"
            )
        self.credits = read_credits(self.folder)

    @property
    def files(self) -> list[Path]:
        return [self.folder / name for name in (MODEL_NAME, *self.manifest.files)]

    @cached_property
    def space(self) -> TemplateSpace:
        manifest = self.manifest
        return TemplateSpace(self.template, Grid.of(manifest.size, manifest.spacing, manifest.origin))

    def choose(self, age: float, modalities: Sequence[str], *, fixed: bool = False) -> Choice:
        """The forests of the ages on either side. A `fixed` scan may be far older than the last."""
        usable = [each for each in self.manifest.forests if set(each.modalities) <= set(modalities)]
        if not usable:
            has = " or ".join(dict.fromkeys(named(each.modalities) for each in self.manifest.forests))
            raise InputError(
                f"The model {self.folder} has no forests for {named(modalities)}: "
                f"give {has}, or train another model."
            )
        nearest = min(usable, key=lambda each: age_gap(each.age_months, age) - 0.05 * len(each.modalities))
        usable = sorted((e for e in usable if e.modalities == nearest.modalities), key=lambda e: e.age_months)
        gap, warnings = age_gap(nearest.age_months, age), []
        listed = f"{', '.join(f'{each.age_months:.3g}' for each in usable)} months"
        if gap > _TOO_FAR and not (fixed and age > nearest.age_months >= _SETTLED_MONTHS):
            raise InputError(
                f"The age, {age:.3g} months, is far from the model's {listed}: "
                "check the age's unit, or train a model that covers it."
            )
        if gap > _DOUBTFUL:
            warnings.append(f"The age, {age:.3g} months, is not near the model's {listed}: check the result.")
        warnings += [
            f"{named([modality])} was left out: the model has no forests for it at that age."
            for modality in modalities
            if modality not in nearest.modalities
        ]
        warnings += [each.caution for each in self.credits if each.caution and not fixed]
        before = [each for each in usable if each.age_months <= age][-1:]
        around = before + [each for each in usable if each.age_months > age][:1]
        weighted = [(nearest, 1.0)]
        if len(around) == 2:
            share = age_gap(around[0].age_months, age) / age_gap(around[0].age_months, around[1].age_months)
            if _LEAST_WEIGHT < share < 1 - _LEAST_WEIGHT:
                weighted = [(around[0], 1 - share), (around[1], share)]
        return Choice(tuple(nearest.modalities), weighted, warnings)

    def forests(self, choice: Choice) -> list[tuple[Forests, float]]:
        return [(self._load(entry), weight) for entry, weight in choice.weighted]

    def _load(self, entry: ModelAge) -> Forests:
        keys, channels = [field.name for field in dataclasses.fields(Forest)], len(entry.modalities)
        try:
            with open_arrays(self.folder / entry.file) as arrays:
                marks = arrays["landmarks"]
                displacement, appearance = (
                    Forest(*(arrays[f"{name}_{key}"] for key in keys))
                    for name in ("displacement", "appearance")
                )
            sound = (
                marks.shape == (channels, len(PERCENTILES))
                and np.isfinite(marks).all()
                and all(forest.is_sound(channels) for forest in (displacement, appearance))
                and displacement.values.shape[1] == 3
                and appearance.values.shape[1] in (1, 4)
            )
        except (OSError, ValueError, KeyError, EOFError, TypeError, zipfile.BadZipFile, zlib.error):
            sound = False
        if not sound:
            raise damaged(self.folder, "model", f"{entry.file} cannot be read")
        return Forests(marks, displacement, appearance)
