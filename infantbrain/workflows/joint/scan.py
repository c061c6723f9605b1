"""One scan's part of `joint`: from its files to its tissues, and how they compare with the user's labels."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from infantbrain.domain.modalities import MODALITY_NAMES
from infantbrain.domain.tissues import CSF, TISSUES
from infantbrain.geometry.grid import Volume
from infantbrain.geometry.resample import resample
from infantbrain.geometry.transforms import Transform
from infantbrain.io.results.manifests import LibraryScan
from infantbrain.io.results.outputs import LabelMap, Output
from infantbrain.io.tables import Row
from infantbrain.library.store import Library
from infantbrain.methods.automatic import segment_visit
from infantbrain.methods.joint.alternation import Joint, segment_and_register
from infantbrain.methods.joint.builtin import refine_and_register
from infantbrain.methods.pairs import of_template
from infantbrain.morphometry.cortex import measure_cortex
from infantbrain.parameters import JointParameters
from infantbrain.preprocessing.scans import Scan
from infantbrain.progress import Progress
from infantbrain.segmentation.builtin.naming import relabelled
from infantbrain.segmentation.builtin.segmenting import Segmented
from infantbrain.segmentation.overlap import carried_dice, tissue_dice
from infantbrain.segmentation.tissues import Tissues
from infantbrain.workflows.joint.template import FixedTemplate
from infantbrain.workflows.new_scans import given_tissues


@dataclass(eq=False)
class Findings:
    """The user's labels serve only to score the result."""

    loaded: Scan
    library: Library | None
    modalities: tuple[str, ...]
    atlases: list[LibraryScan]
    warnings: list[str]
    given: Volume | None  # the user's tissues
    stages: list[Row] = field(default_factory=list)
    found: Segmented | None = None  # without a library
    joint: Joint = field(init=False)
    tissues: Tissues = field(init=False)  # on the scan's own voxels

    @classmethod
    def of(cls, loaded: Scan, library: Library | None, at_most: int) -> "Findings":
        session = loaded.session
        if library is None:
            return cls(loaded, None, tuple(session.images), [], list(loaded.warnings), given_tissues(loaded))
        modalities, atlases = library.atlases_for(session.age, tuple(session.images), at_most)
        warnings = [*loaded.warnings, *library.age_warnings(session.age, atlases), *library.cautions]
        warnings += [
            f"{MODALITY_NAMES[modality]} was left out: too few of the library's scans of that age have it."
            for modality in session.images
            if modality not in modalities
        ]
        return cls(loaded, library, modalities, atlases, warnings, given_tissues(loaded))

    def run(self, parameters: JointParameters, progress: Progress, *, to_template: bool = True) -> None:
        """Unless the result is `to_template`, that is only a step on the way to another scan."""
        visit = self.loaded.keeping(self.modalities)
        if self.library is None:
            self._run_builtin(visit, parameters, progress, to_template)
            return
        self.joint = segment_and_register(
            visit,
            self.library,
            self.atlases,
            parameters,
            same_child=of_template(parameters.same_child, self.library.children) if to_template else "no",
            observe=self._score,
            progress=progress,
        )
        self.tissues = self._on_own_voxels(self.joint.tissues)

    def _run_builtin(
        self, visit: Scan, parameters: JointParameters, progress: Progress, to_template: bool
    ) -> None:
        segmenting, refining = progress.stages(segmenting=1, refining=1)
        automatic = segment_visit(visit, "network", self.loaded.names[0], progress=segmenting)
        assert automatic.segmented is not None
        self.found, self.warnings = automatic.segmented, [*self.warnings, *automatic.warnings]
        self.joint = refine_and_register(
            visit, self.found, parameters, to_template=to_template, observe=self._score, progress=refining
        )
        self.found = replace(
            self.found, named=relabelled(self.found.named, self._on_own_voxels(self.joint.tissues))
        )
        self.tissues = self.found.named.tissues

    @cached_property
    def template(self) -> FixedTemplate:
        if self.library is not None:
            return FixedTemplate.of_library(self.library, self.modalities)
        assert self.found is not None
        return FixedTemplate.builtin(self.modalities[0], hindbrain=self.found.evidence.has_hindbrain)

    def outputs(self) -> dict[str, Output]:
        loaded, shares = self.loaded, self.tissues.shares
        entropy = -(shares * np.log(np.maximum(shares, 1e-6))).sum(axis=0) / np.float32(np.log(3))
        outputs: dict[str, Output] = {
            **loaded.tissue_maps(self.tissues),
            "uncertainty": loaded.restored(np.clip(entropy, 0, 1)),
            "volumes": self.volumes(),
        }
        if (structures := self._structures()) is not None:
            outputs["structures"] = LabelMap(loaded.restored(structures).values, loaded.grid, self._names())
        if self.found is not None:
            outputs |= measure_cortex(self.found).outputs(loaded.grid)
        if self.stages:
            outputs["stages"] = self.stages
        return outputs

    def volumes(self) -> list[Row]:
        """Of the labels, so that they agree with what other tools measure in the label map."""
        voxel_ml, structures = self.tissues.grid.voxel_volume / 1000, self._structures()
        counts = np.bincount(self.tissues.labels.ravel(), minlength=4)
        found: list[tuple[str, int | None, int]] = [
            ("brain", None, counts[1:].sum()),
            *((name, None, counts[n]) for name, n in TISSUES.items()),
        ]
        if structures is not None:
            names = self._names()
            counts = np.bincount(structures.ravel(), minlength=max(names) + 1)
            found += [(name, label, counts[label]) for label, name in names.items()]
        return [
            {"region": name, "label": label, "volume_ml": float(n * voxel_ml)} for name, label, n in found
        ]

    def measures(self) -> dict[str, Any]:
        measures = {
            "age_months": self.loaded.session.age,
            "modalities": list(self.modalities),
            "atlases": [entry.name for entry in self.atlases],
            "changed_share": self.joint.changes,
            "volume_ml": {row["region"]: row["volume_ml"] for row in self.volumes()[:4]},
        }
        if self.given is not None:
            measures["dice"] = tissue_dice(self.tissues.labels, self.given.values)
        return measures

    def _names(self) -> dict[int, str]:
        if self.library is not None:
            return {row["index"]: row["name"] for row in self.library.manifest.structures}
        return self.found.named.names if self.found else {}

    def _structures(self) -> np.ndarray | None:
        if self.found is not None:
            return self.found.named.structures
        if self.joint.structures is None:
            return None
        scan, found = self.loaded.image, Volume(self.joint.structures, self.joint.tissues.grid)
        return resample(found, scan.grid, interpolation="label", where=scan.mask)

    def _on_own_voxels(self, tissues: Tissues) -> Tissues:
        scan = self.loaded.image
        shares = tissues.onto(scan.grid).shares
        shares[CSF - 1] += np.float32(1e-4)
        return Tissues(shares / shares.sum(axis=0) * scan.mask, scan.grid)

    def _score(self, stage: str, tissues: Tissues, template_to_scan: Transform | None) -> None:
        if self.given is None:
            return
        dice = tissue_dice(self._on_own_voxels(tissues).labels, self.given.values)["mean"]
        overlap = None
        if template_to_scan is not None:
            overlap = carried_dice(self.template.labels, self.given, template_to_scan)["mean"]
        self.stages.append({"stage": stage, "segmentation_dice": dice, "registration_dice": overlap})
