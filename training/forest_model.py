"""Train the built-in forests: python -m training.forest_model DATA WORK.

They learn from simulated children, each of whom has the folds of one young brain in DATA/structures.
"""

import shutil
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import typer

import infantbrain
from infantbrain._process import tune_process
from infantbrain.domain.modalities import MODALITY_NAMES
from infantbrain.domain.structures import PARTS_OF_TISSUE
from infantbrain.geometry.grid import Volume
from infantbrain.geometry.resample import resample
from infantbrain.io.images.reading import to_image
from infantbrain.io.results.manifests import MODEL_NAME, read_model_manifest
from infantbrain.library.template import BuiltinTemplate
from infantbrain.methods.forest.model import BUILTIN_FOLDER
from infantbrain.samples.children import SampleChild
from infantbrain.segmentation.builtin.atlas import builtin_atlas
from infantbrain.segmentation.tissues import Tissues
from training.atlas import placed
from training.maps import YOUNG, read_map

# Every age from birth to two years is near enough to one of these to get no warning.
_AGES = (0.5, 3.0, 6.0, 10.0, 15.0, 21.5)
_FIRST_SEED = 1000  # the samples' children have the first hundred
# Few trees and large leaves keep all eighteen pairs of forests within 6 MB.
_FORESTS = {"samples": 120_000, "trees": 8, "leaf_size": 60, "haar_features": 200, "displacement_share": 0.15}


def main(data: Path, work: Path) -> None:
    """A run that was stopped goes on from what is in WORK."""
    tune_process()
    template = BuiltinTemplate()
    images = dict(zip(MODALITY_NAMES, map(to_image, template.read(template.modalities).volumes), strict=True))
    rows: list[dict[str, Any]] = [
        {"subject": "atlas", "age_months": template.age, "labels": to_image(template.labels()), **images}
    ]
    for seed, name in enumerate(YOUNG, _FIRST_SEED):
        child = SampleChild(seed, tissues=_tissues(data / "structures" / f"{name}.nii.gz"))
        rows += [{"subject": name, "age_months": age, **vars(child.scan(age, spacing=1.0))} for age in _AGES]
    library = infantbrain.build_library(rows, out=work / "library", label_scheme="bids")
    _ship(infantbrain.train_forest(library, out=work / "model", ages=_AGES, **_FORESTS).folder)  # type: ignore[arg-type]


def _tissues(path: Path) -> Tissues:
    """A label map's, bent towards the atlas so that the atlas's myelination falls on the right places."""
    atlas = builtin_atlas()
    label_map, to_atlas = placed(read_map(path), atlas.priors.values)
    shares = np.array(
        [np.isin(label_map.parts.values, parts) for parts in PARTS_OF_TISSUE.values()], np.float32
    )
    grid = atlas.template.grid
    return Tissues(resample(Volume(shares, label_map.parts.grid), grid, to_atlas.inverse()), grid)


def _ship(model: Path) -> None:
    """Without the template's files, since the package paints those."""
    manifest = read_model_manifest(model)
    shutil.rmtree(BUILTIN_FOLDER, ignore_errors=True)
    BUILTIN_FOLDER.mkdir()
    forests = [replace(each, file=Path(each.file).name) for each in manifest.forests]
    for each, shipped in zip(manifest.forests, forests, strict=True):
        shutil.copyfile(model / each.file, BUILTIN_FOLDER / shipped.file)
    (BUILTIN_FOLDER / MODEL_NAME).write_text(replace(manifest, template_files={}, forests=forests).to_json())


if __name__ == "__main__":
    typer.run(main)
