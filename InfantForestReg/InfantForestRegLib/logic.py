"""Training of forests from a library, and registration of a scan in the scene with them."""

import os
from collections.abc import Sequence
from functools import partial
from typing import Any

import slicer

from infantbrain.domain.ages import Age, parse_ages
from infantbrain.errors import InputError
from infantbrain.io.results.manifests import LIBRARY_NAME
from infantbrain.parameters import ForestParameters, ForestTrainingParameters
from infantbrain.progress import Progress
from InfantBrainLib import Job, Library
from InfantBrainLib.arguments import output_folder, parameter_arguments, whole_path
from InfantBrainLib.library import LibrarySource
from InfantBrainLib.library_logic import LibraryLogic
from InfantBrainLib.scene.cohort_rows import SchemeSource
from InfantBrainLib.scene.folder import Folder
from InfantBrainLib.scene.inputs import Regions
from InfantBrainLib.scene.outputs import read_report
from InfantBrainLib.scene.result_folder import ReadResult
from InfantBrainLib.scene.visits import Visit, copy_pair
from InfantForestRegLib.forest_nodes import ForestNodes
from InfantForestRegLib.loading import add_forest_nodes, derive_surface, forest_readers
from InfantForestRegLib.model import ForestModel, ModelSource, TrainedModel

_UNSCORED = "Only one scan has labels, so there is no Dice and no surface: give those of the {} too."


class InfantForestRegLogic(LibraryLogic):
    """Trains models, and registers scans in the scene."""

    def train(
        self, library: LibrarySource, *, progress: Progress | None = None, **options: Any
    ) -> TrainedModel:
        """Train a model, and wait for it. The arguments are those of `start_train`.

        >>> model = InfantForestRegLogic().train("library", out="model", ages=["2wk", "6mo"])
        """
        return self.start_train(library, **options).wait(progress)

    def start_train(
        self,
        library: LibrarySource,
        *,
        out: ModelSource,
        ages: Age | Sequence[Age] | None = None,
        jobs: int = 1,
        preset: str = "default",
        **parameters: Any,
    ) -> Job[TrainedModel]:
        """Return a job to poll, wait for or cancel.

        `out` becomes the model, and a later run there redoes only what is missing or changed. Without
        `ages`, all of the library's are trained. Other keywords are fields of `ForestTrainingParameters`.
        """

        def finish(loaded: ReadResult) -> TrainedModel:
            manifest = ForestModel.read(folder).manifest
            report = Folder.new(self.scene, f"{folder.name} model").add("report", loaded.outputs["report"])
            return TrainedModel(folder, manifest, report, loaded.record.warnings)

        opened, folder = Library.read(library), whole_path(out, "model's folder")
        if os.path.exists(folder / LIBRARY_NAME):  # noqa: PTH110 (Path raises on long text)
            raise InputError(f"{folder} holds a library, which would be lost: choose another folder.")
        output_folder(folder, "forest train")
        arguments = {
            "library": os.fspath(opened),
            "out": str(folder),
            "ages": None if ages is None else parse_ages(ages),
            "jobs": jobs,
            **parameter_arguments(ForestTrainingParameters, preset, parameters),
        }
        readers = {"report": read_report}
        return Job(
            self.scene, self.worker, "train_forest", arguments, readers=readers, finish=finish, out=folder
        )

    def register(
        self, model: ModelSource, *, progress: Progress | None = None, **options: Any
    ) -> ForestNodes:
        """Register a scan, and wait for the result. The arguments are those of `start_register`.

        >>> result = InfantForestRegLogic().register("model", t1w=scan, age="2wk")
        >>> scan.SetAndObserveTransformNodeID(result.transform.GetID())
        """
        return self.start_register(model, **options).wait(progress)

    def start_register(
        self,
        model: ModelSource,
        *,
        t1w: slicer.vtkMRMLScalarVolumeNode | None = None,
        t2w: slicer.vtkMRMLScalarVolumeNode | None = None,
        age: Age | None = None,
        mask: Regions | None = None,
        labels: Regions | None = None,
        fixed_t1w: slicer.vtkMRMLScalarVolumeNode | None = None,
        fixed_t2w: slicer.vtkMRMLScalarVolumeNode | None = None,
        fixed_age: Age | None = None,
        fixed_mask: Regions | None = None,
        fixed_labels: Regions | None = None,
        label_scheme: SchemeSource = None,
        preset: str = "default",
        **parameters: Any,
    ) -> Job[ForestNodes]:
        """Copy the inputs as the views show them, and return a job to poll, wait for or cancel.

        A scan is `t1w`, `t2w` or both, with its `age`. Without a fixed scan, it is registered to the
        model's template. `labels` do not change the result: they score it, and give the surface. Other
        keywords are fields of `ForestParameters`.
        """
        checked, opened = parameter_arguments(ForestParameters, preset, parameters), ForestModel.read(model)
        scan = Visit(t1w, t2w, age, mask, labels)
        fixed = Visit(fixed_t1w, fixed_t2w, fixed_age, fixed_mask, fixed_labels)
        pair = copy_pair(scan, fixed, label_scheme)
        warnings = pair.warnings
        if not fixed.is_empty and (labels is None) != (fixed_labels is None):
            warnings.append(_UNSCORED.format("scan" if labels is None else "fixed scan"))
        return Job(
            self.scene,
            self.worker,
            "forest_register",
            {"model": os.fspath(opened), **pair.arguments, **checked},
            readers=forest_readers(pair),
            derive=derive_surface,
            finish=partial(
                add_forest_nodes, scene=self.scene, name=pair.name, model=opened, scan=scan, fixed=fixed
            ),
            warnings=warnings,
        )
