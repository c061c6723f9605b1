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
from InfantBrainLib.arguments import (
    Derivatives,
    derivative_folders,
    given_only,
    output_folder,
    parameter_arguments,
    whole_path,
)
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
        """Train a model on a library, and wait for the result.

        Parameters
        ----------
        library : path or Library
            A library, or its folder.
        progress : infantbrain.Progress, optional
            It hears how far the work has come, and can cancel it.
        **options
            The arguments of `start_train`.

        Returns
        -------
        TrainedModel
            The model. It can be given wherever a path is wanted.

        Raises
        ------
        InputError
            If an input is missing or unusable, or a parameter is wrong.
        WorkerError
            If the process that does the work fails, or lacks its packages.
        Cancelled
            If the run is cancelled.

        References
        ----------
        Hu et al., Medical Physics 44, 158 (2017).

        Examples
        --------
        >>> result = logic.train(library, out="model", ages=["6mo"])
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
        """Train a model on a library in the background.

        The model holds a copy of the template, so it does not need the library afterwards.

        Parameters
        ----------
        library : path or Library
            A library, or its folder.
        out : path
            The folder that keeps the files. A later run there does only what is missing or has changed.
        ages : list of str or float, optional
            The ages that get forests. The default is all of the library's.
        jobs : int, optional
            How many tasks run at once on this machine.
        preset : {"default", "paper"}, optional
            The best measured values, or the published ones.
        **parameters
            Any fields of `infantbrain.ForestTrainingParameters`.

        Returns
        -------
        Job
            Poll it, wait for it or cancel it. Its result is that of `train`.

        Raises
        ------
        InputError
            If an input is missing or unusable, or a parameter is wrong.

        Examples
        --------
        >>> job = logic.start_train(library, out="model", ages=["6mo"])
        >>> job.cancel()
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
        self, model: ModelSource | None = None, *, progress: Progress | None = None, **options: Any
    ) -> ForestNodes:
        """Register a scan to a model's template or a fixed scan, and wait for the result.

        Parameters
        ----------
        model : path, optional
            The folder of a trained model. Without one, the built-in model and its template are used.
        progress : infantbrain.Progress, optional
            It hears how far the work has come, and can cancel it.
        **options
            The arguments of `start_register`.

        Returns
        -------
        ForestNodes
            The new nodes, such as ``transform`` and ``warped``.

        Raises
        ------
        InputError
            If an input is missing or unusable, or a parameter is wrong.
        WorkerError
            If the process that does the work fails, or lacks its packages.
        Cancelled
            If the run is cancelled.

        References
        ----------
        Hu et al., Medical Physics 44, 158 (2017).

        Examples
        --------
        >>> result = logic.register(model, t1w=scan, age="6mo")
        >>> scan.SetAndObserveTransformNodeID(result.transform.GetID())
        """
        return self.start_register(model, **options).wait(progress)

    def start_register(
        self,
        model: ModelSource | None = None,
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
        derivatives: Derivatives = None,
        preset: str = "default",
        **parameters: Any,
    ) -> Job[ForestNodes]:
        """Register a scan to a model's template or a fixed scan in the background.

        Any input nodes are copied as the views show them, so they may be changed meanwhile.

        Parameters
        ----------
        model : path, optional
            The folder of a trained model. Without one, the built-in model and its template are used.
        t1w, t2w : volume node, optional
            The images of one visit. Give either or both.
        age : str or float, optional
            The age at the scan, such as ``"2wk"`` or ``"6mo"``. A number is months after term.
        mask : volume or segmentation node, optional
            Your own brain mask. Without one, the brain is found.
        labels : volume or segmentation node, optional
            Your own labels. They do not change the result: it is scored against them.
        fixed_t1w, fixed_t2w, fixed_age, fixed_mask, fixed_labels : as above, optional
            The same for a fixed scan, which takes the template's place.
        label_scheme : str or path, optional
            The coding of the label maps, such as ``"bids"`` or ``"freesurfer"``, or a lookup table.
        derivatives : path, list of paths or scene, optional
            A folder that `infantbrain segment` wrote, or a scene in which the scans were segmented. A scan's
            stored anatomy and corrections are used.
        preset : {"default", "paper"}, optional
            The best measured values, or the published ones.
        **parameters
            Any fields of `infantbrain.ForestParameters`.

        Returns
        -------
        Job
            Poll it, wait for it or cancel it. Its result is that of `register`.

        Raises
        ------
        InputError
            If an input is missing or unusable, or a parameter is wrong.

        Examples
        --------
        >>> job = logic.start_register(model, t1w=scan, age="6mo")
        >>> job.cancel()
        """
        checked = parameter_arguments(ForestParameters, preset, parameters)
        opened = None if model is None else ForestModel.read(model)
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
            given_only(
                model=opened and os.fspath(opened),
                derivatives=derivative_folders(derivatives),
                **pair.arguments,
                **checked,
            ),
            readers=forest_readers(pair),
            derive=derive_surface,
            finish=partial(
                add_forest_nodes, scene=self.scene, name=pair.name, model=opened, scan=scan, fixed=fixed
            ),
            warnings=warnings,
        )
