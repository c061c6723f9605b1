"""Segmentation and registration of a scan in the scene, and the libraries that they learn from."""

import os
from functools import partial
from typing import Any

import slicer

from infantbrain.domain.ages import Age
from infantbrain.errors import InputError
from infantbrain.io.results.manifests import LIBRARY_NAME
from infantbrain.parameters import JointParameters, LibraryParameters, SegmentationParameters
from infantbrain.progress import Progress
from InfantBrainLib import Job, Library
from InfantBrainLib.arguments import given_only, parameter_arguments
from InfantBrainLib.library import LibrarySource
from InfantBrainLib.library_logic import LibraryLogic
from InfantBrainLib.scene.cohort_rows import SchemeSource
from InfantBrainLib.scene.inputs import Regions
from InfantBrainLib.scene.visits import Visit, copy_pair
from InfantBrainLib.worker.library_building import BuiltLibrary, library_folder, start_building
from InfantJointSegRegLib.adding import check_unregistered, in_coding_of
from InfantJointSegRegLib.joint_nodes import JointNodes, SegmentNodes
from InfantJointSegRegLib.loading import add_joint_nodes, add_segment_nodes, joint_readers, scan_readers


class InfantJointSegRegLogic(LibraryLogic):
    """Segments and registers scans in the scene, and builds libraries."""

    def segment(self, *, progress: Progress | None = None, **options: Any) -> SegmentNodes:
        """Label a scan's tissues and structures, and wait for the result.

        Parameters
        ----------
        progress : Progress, optional
            It hears how far the work has come, and can cancel it.
        **options
            The arguments of `start_segment`.

        Returns
        -------
        SegmentNodes
            The new nodes, such as ``structures`` and the table ``volumes``.

        Examples
        --------
        >>> result = InfantJointSegRegLogic().segment(t1w=scan, age="6mo")
        >>> result.structures, result.volume_ml["WM"]
        """
        return self.start_segment(**options).wait(progress)

    def start_segment(
        self,
        *,
        t1w: slicer.vtkMRMLScalarVolumeNode | None = None,
        t2w: slicer.vtkMRMLScalarVolumeNode | None = None,
        age: Age | None = None,
        mask: Regions | None = None,
        preset: str = "default",
        **parameters: Any,
    ) -> Job[SegmentNodes]:
        """Copy a scan as the views show it, and start segmenting it. No library is needed.

        Parameters
        ----------
        t1w, t2w : vtkMRMLScalarVolumeNode, optional
            The images of one visit. Give either or both.
        age : str or float
            The age at the scan, such as ``"2wk"``. A number is months after term.
        mask : label map or segmentation node, optional
            Your own brain mask.
        preset, **parameters
            As for `infantbrain.segment`.

        Returns
        -------
        Job
            Poll it, wait for it or cancel it.

        Raises
        ------
        InputError
            If an image or the age is missing, or a parameter is wrong.
        """
        checked, scan = (
            parameter_arguments(SegmentationParameters, preset, parameters),
            Visit(t1w, t2w, age, mask, None),
        )
        copied = scan.copy("scan")
        return Job(
            self.scene,
            self.worker,
            "segment",
            {**copied.arguments(), **checked},
            readers=scan_readers(None),
            finish=partial(
                add_segment_nodes, scene=self.scene, name=f"{copied.first.name} segmented", scan=scan
            ),
            warnings=copied.warnings,
        )

    def joint(
        self, library: LibrarySource | None = None, *, progress: Progress | None = None, **options: Any
    ) -> JointNodes:
        """Segment and register a scan, and wait for the result. The arguments are those of `start_joint`.

        >>> result = InfantJointSegRegLogic().joint("library", t1w=scan, age="6mo")
        >>> result.segmentation, result.volume_ml["WM"]
        """
        return self.start_joint(library, **options).wait(progress)

    def start_joint(
        self,
        library: LibrarySource | None = None,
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
    ) -> Job[JointNodes]:
        """Copy the inputs as the views show them, and return a job to poll, wait for or cancel.

        A scan is `t1w`, `t2w` or both, with its `age`. Without a fixed scan, it is registered to the
        library's template, or without a `library` to the built-in one. `labels` do not change the
        result: it is scored against them. Other keywords are fields of `JointParameters`.
        """
        checked = parameter_arguments(JointParameters, preset, parameters)
        opened = None if library is None else Library.read(library)
        scan = Visit(t1w, t2w, age, mask, labels)
        fixed = Visit(fixed_t1w, fixed_t2w, fixed_age, fixed_mask, fixed_labels)
        pair = copy_pair(scan, fixed, label_scheme)
        arguments = given_only(library=opened and os.fspath(opened), **pair.arguments, **checked)
        return Job(
            self.scene,
            self.worker,
            "joint",
            arguments,
            readers=joint_readers(opened, pair),
            finish=partial(
                add_joint_nodes, scene=self.scene, name=pair.name, library=opened, scan=scan, fixed=fixed
            ),
            warnings=pair.warnings,
        )

    def add_to_library(
        self, library: LibrarySource, *, progress: Progress | None = None, **options: Any
    ) -> BuiltLibrary:
        """Add a labelled scan to a copy of a library. The arguments are those of `start_add_to_library`.

        >>> logic.add_to_library(
        ...     "library", out="library-2", subject="sub-07", age="6mo", t1w=scan, labels=result.segmentation
        ... )
        """
        return self.start_add_to_library(library, **options).wait(progress)

    def start_add_to_library(
        self,
        library: LibrarySource,
        *,
        out: LibrarySource,
        subject: str,
        age: Age,
        labels: Regions,
        t1w: slicer.vtkMRMLScalarVolumeNode | None = None,
        t2w: slicer.vtkMRMLScalarVolumeNode | None = None,
        mask: Regions | None = None,
        label_scheme: SchemeSource = None,
        preset: str = "default",
        **parameters: Any,
    ) -> Job[BuiltLibrary]:
        """Copy the inputs as the views show them, and return a job to poll, wait for or cancel.

        `out` becomes a library with all of `library`, which is left as it is, and this scan. The scan
        replaces one of the same subject and age. Other keywords are fields of `LibraryParameters`.
        """
        opened, folder = Library.read(library), library_folder(out)
        if os.path.exists(folder / LIBRARY_NAME):  # noqa: PTH110 (Path raises on long text)
            raise InputError(f"{folder} already holds a library, which would be lost: choose a new folder.")
        if not isinstance(subject, str) or not subject.strip():
            raise InputError("The scan has no subject: give the child's name or code, such as sub-07.")
        if labels is None:
            raise InputError("The scan has no labels: choose its corrected segmentation.")
        scan = Visit(t1w, t2w, age, mask, labels)
        copied = scan.copy("scan")
        for node in scan.nodes.values():
            check_unregistered(node)
        arguments = given_only(
            cohort=[{"subject": subject.strip(), "age_months": copied.age, **copied.images}],
            label_scheme=in_coding_of(opened, labels, copied.images["labels"], label_scheme),
            extend=os.fspath(opened),
            **parameter_arguments(LibraryParameters, preset, parameters),
        )
        return start_building(self.scene, self.worker, folder, arguments, copied.warnings)
