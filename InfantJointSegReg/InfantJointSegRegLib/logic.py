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
from InfantBrainLib.arguments import (
    Derivatives,
    derivative_folders,
    given_only,
    parameter_arguments,
    surface_arguments,
)
from InfantBrainLib.library import LibrarySource
from InfantBrainLib.library_logic import LibraryLogic
from InfantBrainLib.scene.anatomies import origin_of
from InfantBrainLib.scene.cohort_rows import SchemeSource
from InfantBrainLib.scene.inputs import Regions, label_scheme_of
from InfantBrainLib.scene.visits import Visit, copy_pair
from InfantBrainLib.worker.library_building import BuiltLibrary, library_folder, start_building
from InfantJointSegRegLib.adding import check_unregistered, in_coding_of
from InfantJointSegRegLib.joint_nodes import JointNodes, SegmentNodes
from InfantJointSegRegLib.loading import (
    add_joint_nodes,
    add_segment_nodes,
    derive_surfaces,
    joint_readers,
    scan_readers,
)


class InfantJointSegRegLogic(LibraryLogic):
    """Segments and registers scans in the scene, and builds libraries."""

    def segment(self, *, progress: Progress | None = None, **options: Any) -> SegmentNodes:
        """Label a scan's tissues and structures, and wait for the result.

        Parameters
        ----------
        progress : infantbrain.Progress, optional
            It hears how far the work has come, and can cancel it.
        **options
            The arguments of `start_segment`.

        Returns
        -------
        SegmentNodes
            The new nodes, such as ``structures`` and the table ``volumes``.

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
        Billot et al., Medical Image Analysis 86 (2023), for training on painted label maps.

        Examples
        --------
        >>> result = logic.segment(t1w=scan, age="6mo")
        >>> white_matter_ml = result.volume_ml["WM"]
        """
        return self.start_segment(**options).wait(progress)

    def start_segment(
        self,
        *,
        t1w: slicer.vtkMRMLScalarVolumeNode | None = None,
        t2w: slicer.vtkMRMLScalarVolumeNode | None = None,
        age: Age | None = None,
        mask: Regions | None = None,
        labels: Regions | None = None,
        label_scheme: SchemeSource = None,
        derivatives: Derivatives = None,
        surfaces: bool = True,
        preset: str = "default",
        **parameters: Any,
    ) -> Job[SegmentNodes]:
        """Label a scan's tissues and structures in the background.

        Any input nodes are copied as the views show them, so they may be changed meanwhile.

        Parameters
        ----------
        t1w, t2w : volume node, optional
            The images of one visit. Give either or both.
        age : str or float, optional
            The age at the scan, such as ``"2wk"`` or ``"6mo"``. A number is months after term.
        mask : volume or segmentation node, optional
            Your own brain mask. Without one, the brain is found.
        labels : volume or segmentation node, optional
            Your own structures or tissues, such as corrected ones. Everything is then measured from them.
        label_scheme : str or path, optional
            The coding of a label map, such as ``"bids"`` or ``"freesurfer"``, or a lookup table.
        derivatives : path, list of paths or scene, optional
            A folder that `infantbrain segment` wrote, or a scene in which the scans were segmented. A scan's
            stored anatomy and corrections are used.
        surfaces : bool, optional
            Also make the cortical surfaces.
        preset : {"default", "paper"}, optional
            The best measured values, or the published ones.
        **parameters
            Any fields of `infantbrain.SegmentationParameters`.

        Returns
        -------
        Job
            Poll it, wait for it or cancel it. Its result is that of `segment`.

        Raises
        ------
        InputError
            If an input is missing or unusable, or a parameter is wrong.

        Examples
        --------
        >>> job = logic.start_segment(t1w=scan, age="6mo")
        >>> job.cancel()
        """
        checked = parameter_arguments(SegmentationParameters, preset, parameters)
        scan = Visit(t1w, t2w, age, mask, labels)
        copied = scan.copy("scan")
        scheme = None if labels is None else label_scheme_of(labels, copied.images["labels"], label_scheme)
        arguments = given_only(
            label_scheme=scheme, derivatives=derivative_folders(derivatives), **copied.arguments(), **checked
        )
        name = f"{copied.first.name} {'segmented' if labels is None else 'corrected'}"
        return Job(
            self.scene,
            self.worker,
            "surfaces" if surfaces else "segment",
            arguments,
            readers=scan_readers(None),
            derive=derive_surfaces,
            finish=partial(
                add_segment_nodes, scene=self.scene, name=name, scan=scan, origin=origin_of(arguments)
            ),
            warnings=copied.warnings,
        )

    def joint(
        self, library: LibrarySource | None = None, *, progress: Progress | None = None, **options: Any
    ) -> JointNodes:
        """Segment a scan and register it to a template or a fixed scan, and wait for the result.

        Parameters
        ----------
        library : path or Library, optional
            The library to learn from. Without one, the built-in atlas is used.
        progress : infantbrain.Progress, optional
            It hears how far the work has come, and can cancel it.
        **options
            The arguments of `start_joint`.

        Returns
        -------
        JointNodes
            The new nodes, such as ``segmentation`` and ``transform``.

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
        Dong et al., Neurocomputing 229, 54 (2017).

        Examples
        --------
        >>> result = logic.joint(library, t1w=scan, age="6mo")
        >>> white_matter_ml = result.volume_ml["WM"]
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
        derivatives: Derivatives = None,
        preset: str = "default",
        **parameters: Any,
    ) -> Job[JointNodes]:
        """Segment a scan and register it to a template or a fixed scan in the background.

        Any input nodes are copied as the views show them, so they may be changed meanwhile.

        Parameters
        ----------
        library : path or Library, optional
            The library to learn from. Without one, the built-in atlas is used.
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
            Any fields of `infantbrain.JointParameters`.

        Returns
        -------
        Job
            Poll it, wait for it or cancel it. Its result is that of `joint`.

        Raises
        ------
        InputError
            If an input is missing or unusable, or a parameter is wrong.

        Examples
        --------
        >>> job = logic.start_joint(library, t1w=scan, age="6mo")
        >>> job.cancel()
        """
        checked = surface_arguments(JointParameters, preset, parameters, segmented=library is None)
        opened = None if library is None else Library.read(library)
        scan = Visit(t1w, t2w, age, mask, labels)
        fixed = Visit(fixed_t1w, fixed_t2w, fixed_age, fixed_mask, fixed_labels)
        pair = copy_pair(scan, fixed, label_scheme)
        arguments = given_only(
            library=opened and os.fspath(opened),
            derivatives=derivative_folders(derivatives),
            **pair.arguments,
            **checked,
        )
        return Job(
            self.scene,
            self.worker,
            "joint",
            arguments,
            readers=joint_readers(opened, pair),
            derive=derive_surfaces,
            finish=partial(
                add_joint_nodes, scene=self.scene, name=pair.name, library=opened, scan=scan, fixed=fixed
            ),
            warnings=pair.warnings,
        )

    def add_to_library(
        self, library: LibrarySource, *, progress: Progress | None = None, **options: Any
    ) -> BuiltLibrary:
        """Add a labelled scan to a copy of a library, and wait for the result.

        Parameters
        ----------
        library : path or Library
            A library, or its folder.
        progress : infantbrain.Progress, optional
            It hears how far the work has come, and can cancel it.
        **options
            The arguments of `start_add_to_library`.

        Returns
        -------
        BuiltLibrary
            The new library.

        Raises
        ------
        InputError
            If an input is missing or unusable, or a parameter is wrong.
        WorkerError
            If the process that does the work fails, or lacks its packages.
        Cancelled
            If the run is cancelled.

        Examples
        --------
        >>> result = logic.add_to_library(
        ...     library, out="larger", subject="sub-07", age="6mo", t1w=scan, labels=labels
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
        """Add a labelled scan to a copy of a library in the background.

        Any input nodes are copied as the views show them, so they may be changed meanwhile.

        Parameters
        ----------
        library : path or Library
            A library, or its folder.
        out : path
            A new folder. It gets all of `library`, which is left as it is, and this scan.
        subject : str
            The child's name. The scan replaces one of the same subject and age.
        age : str or float
            The age at the scan, such as ``"2wk"`` or ``"6mo"``. A number is months after term.
        labels : volume or segmentation node
            The corrected tissues or structures.
        t1w, t2w : volume node, optional
            The images of one visit. Give either or both.
        mask : volume or segmentation node, optional
            Your own brain mask. Without one, the brain is found.
        label_scheme : str or path, optional
            The coding of the label maps, such as ``"bids"`` or ``"freesurfer"``, or a lookup table.
        preset : {"default", "paper"}, optional
            The best measured values, or the published ones.
        **parameters
            Any fields of `infantbrain.LibraryParameters`.

        Returns
        -------
        Job
            Poll it, wait for it or cancel it. Its result is that of `add_to_library`.

        Raises
        ------
        InputError
            If an input is missing or unusable, or a parameter is wrong.

        Examples
        --------
        >>> job = logic.start_add_to_library(
        ...     library, out="larger", subject="sub-07", age="6mo", t1w=scan, labels=labels
        ... )
        >>> job.cancel()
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
