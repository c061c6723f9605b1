"""Registration of one child's scans in the scene."""

import os
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import slicer

from infantbrain.domain.ages import Age, parse_age
from infantbrain.domain.modalities import MODALITY_NAMES
from infantbrain.errors import InputError
from infantbrain.io.cohorts.sessions import name_for_age
from infantbrain.parameters import SSRParameters
from infantbrain.progress import Progress
from InfantBrainLib import Job, Worker
from InfantBrainLib.arguments import (
    Derivatives,
    derivative_folders,
    given_only,
    surface_arguments,
)
from InfantBrainLib.logic import Logic
from InfantBrainLib.scene.brain_reference import BrainReference, copy_reference
from InfantBrainLib.scene.inputs import Regions, copy_images, copy_points, label_scheme_of, resizing_warnings
from InfantBrainLib.scene.series import Series, by_age
from LongitudinalSSRLib.loading import SUBJECT, add_ssr_nodes, derive_surface, ssr_readers
from LongitudinalSSRLib.probe import follow_points
from LongitudinalSSRLib.ssr_nodes import SSRNodes


class LongitudinalSSRLogic(Logic):
    """Registers a series of scans in the scene, and keeps the plots of its results up to date."""

    def __init__(self, scene: slicer.vtkMRMLScene | None = None, worker: Worker | None = None) -> None:
        super().__init__(scene, worker)
        follow_points(self.scene)

    def ssr(self, t1w: Series | None = None, *, progress: Progress | None = None, **options: Any) -> SSRNodes:
        """Register one child's scans through myelination, and wait for the result.

        Parameters
        ----------
        t1w : list, dict or sequence node, optional
            The T1w scans: a list that follows `ages` and has None for a gap, a dictionary by age, or a
            sequence.
        progress : infantbrain.Progress, optional
            It hears how far the work has come, and can cancel it.
        **options
            The arguments of `start_ssr`.

        Returns
        -------
        SSRNodes
            The new nodes, such as ``transforms`` and ``onset``.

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
        Csapo et al., MICCAI (2012).

        Examples
        --------
        >>> result = logic.ssr(scans, ages=["0.5mo", "4mo", "8mo", "12mo"])
        >>> scans[0].SetAndObserveTransformNodeID(result.transforms[0].GetID())
        """
        return self.start_ssr(t1w, **options).wait(progress)

    def start_ssr(
        self,
        t1w: Series | None = None,
        *,
        t2w: Series | None = None,
        ages: Sequence[Age] | None = None,
        target_age: Age | None = None,
        labels: Regions | Series | None = None,
        label_scheme: str | os.PathLike[str] | None = None,
        masks: Series | None = None,
        landmarks: Series | None = None,
        brain_reference: BrainReference = None,
        derivatives: Derivatives = None,
        preset: str = "default",
        **parameters: Any,
    ) -> Job[SSRNodes]:
        """Register one child's scans through myelination in the background.

        Any input nodes are copied as the views show them, so they may be changed meanwhile.

        Parameters
        ----------
        t1w : list, dict or sequence node, optional
            The T1w scans: a list that follows `ages` and has None for a gap, a dictionary by age, or a
            sequence.
        t2w, masks, landmarks : list, dict or sequence node, optional
            The T2w scans, the brain masks and the point lists, given in the same way.
        ages : list of str or float, optional
            The age at each scan. A number is months after term.
        target_age : str or float, optional
            Each child's scan nearest this age is the fixed one. The default is 12 months.
        labels : volume or segmentation node, or dict, optional
            The target scan's tissues, or another scan's as ``{age: node}``.
        label_scheme : str or path, optional
            The coding of the label maps, such as ``"bids"`` or ``"freesurfer"``, or a lookup table.
        brain_reference : library, or stripped images, optional
            Brains whose masks are registered to a whole head, in place of the built-in network's outline.
        derivatives : path, list of paths or scene, optional
            A folder that `infantbrain segment` wrote, or a scene in which the scans were segmented. A scan's
            stored anatomy and corrections are used.
        preset : {"default", "paper"}, optional
            The best measured values, or the published ones.
        **parameters
            Any fields of `infantbrain.SSRParameters`.

        Returns
        -------
        Job
            Poll it, wait for it or cancel it. Its result is that of `ssr`.

        Raises
        ------
        InputError
            If an input is missing or unusable, or a parameter is wrong.

        Examples
        --------
        >>> job = logic.start_ssr(scans, ages=["0.5mo", "4mo", "8mo", "12mo"])
        >>> job.cancel()
        """
        checked = surface_arguments(SSRParameters, preset, parameters, segmented=labels is None)
        wanted = 12.0 if target_age is None else parse_age(target_age)
        scratch, of_target = slicer.vtkMRMLScene(), isinstance(labels, slicer.vtkMRMLDisplayableNode)
        inputs = {"t1w": t1w, "t2w": t2w, "mask": masks, "landmarks": landmarks}
        visits = by_age({**inputs, "labels": None if of_target else labels}, ages, scratch)
        _check(visits)
        target = min(reversed(visits), key=lambda age: abs(age - wanted))
        if of_target:
            visits[target]["labels"] = labels

        rows = {age: _copy_visit(age, nodes) for age, nodes in visits.items()}
        scans = {age: row.get("t1w") or row["t2w"] for age, row in rows.items()}
        reference = copy_reference(brain_reference)
        arguments = given_only(
            cohort=[*rows.values()],
            target_age=target,
            brain_reference=reference,
            derivatives=derivative_folders(derivatives),
            **checked,
        )
        warnings = resizing_warnings(scans.values())
        for age in (age for age, row in rows.items() if "labels" in row):
            arguments["label_scheme"] = label_scheme_of(
                visits[age]["labels"], rows[age]["labels"], label_scheme
            )
            warnings += rows[age]["labels"].warnings
        return Job(
            self.scene,
            self.worker,
            "ssr",
            arguments,
            readers=ssr_readers({name_for_age(age): scan.from_world for age, scan in scans.items()}),
            derive=derive_surface,
            finish=partial(add_ssr_nodes, scene=self.scene, name=f"{scans[target].name} SSR"),
            warnings=warnings,
        )


def _check(visits: Mapping[float, Mapping[str, slicer.vtkMRMLNode]]) -> None:
    used: list[slicer.vtkMRMLNode] = []
    for age, nodes in visits.items():
        if not nodes.keys() & MODALITY_NAMES:
            raise InputError(
                f"There is no scan at {age:.3g} months for the {' and '.join(nodes)}: "
                "choose a T1w or T2w volume, or correct the age."
            )
        used += [nodes[key] for key in MODALITY_NAMES if isinstance(nodes.get(key), slicer.vtkMRMLNode)]
    if twice := next((node for node in used if used.count(node) > 1), None):
        raise InputError(f'"{twice.GetName()}" is chosen twice: choose each volume once.')
    if len(visits) < 2:
        raise InputError(
            f"There is {'a single' if visits else 'no'} scan: choose two or more, at different ages."
        )
    if sum("labels" in nodes for nodes in visits.values()) > 1:
        raise InputError("Several scans have labels: give those of one scan.")


def _copy_visit(age: float, nodes: Mapping[str, slicer.vtkMRMLNode]) -> dict[str, Any]:
    """A row of the core's cohort."""
    session = name_for_age(age)
    row: dict[str, Any] = {"subject": SUBJECT, "session": session, "age_months": age}
    row |= copy_images(nodes, f"scan at {session}")
    if "landmarks" in nodes:
        row["landmarks"] = copy_points(nodes["landmarks"], f"list of landmarks at {session}")
    return row
