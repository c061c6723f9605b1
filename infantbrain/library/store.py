"""An opened library: its scans, its template, and which of them suit a new scan."""

import copy
import os
from collections.abc import Collection, Sequence
from functools import cached_property
from pathlib import Path

import numpy as np

from infantbrain.domain.ages import age_gap
from infantbrain.domain.modalities import MODALITY_NAMES
from infantbrain.errors import InputError
from infantbrain.geometry.grid import Volume
from infantbrain.geometry.transforms import Transform
from infantbrain.io.images.reading import read_volume
from infantbrain.io.results.manifests import LIBRARY_NAME, LibraryScan, damaged, read_library_manifest
from infantbrain.library.credits import read_credits
from infantbrain.library.files import FULL_SCALE, load_transform
from infantbrain.library.template import Template
from infantbrain.registration.masked_image import MaskedImage
from infantbrain.segmentation.tissues import Tissues

_SAME_AGE = 0.1  # as an `age_gap`


class Library:
    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(folder).absolute()
        self.manifest = read_library_manifest(self.folder)
        self.scans = self.manifest.scans
        self.template = next(scan for scan in self.scans if scan.name == self.manifest.template)
        self.credits = read_credits(self.folder)

    @property
    def children(self) -> int:
        """At least this many are behind it. A series of averages is one subject, but no one's own."""
        return len(self.manifest.subjects) + len(self.credits)

    @property
    def cautions(self) -> list[str]:
        """Warnings for any result in its template's space."""
        return [
            each.caution for each in self.credits if each.caution and each.subject == self.template.subject
        ]

    def without(self, subjects: Collection[str]) -> "Library":
        """The library without some subjects, for cross-validation. The template stays the template."""
        fewer = copy.copy(self)
        fewer.scans = [scan for scan in self.scans if scan.subject not in subjects]
        return fewer

    @property
    def files(self) -> list[Path]:
        return [self.folder / name for name in (LIBRARY_NAME, *self.manifest.files)]

    @property
    def given_template(self) -> Template:
        return Template(self.folder, self.manifest.template_files, self.template.age_months, "library")

    @cached_property
    def template_tissues(self) -> Tissues:
        labels = self.tissues(self.template)
        return Tissues.of_labels(labels.values, labels.grid)

    def image(self, entry: LibraryScan, modalities: Sequence[str]) -> MaskedImage:
        volumes = [self._volume(entry, modality) for modality in modalities]
        if len({volume.grid.shape for volume in volumes}) > 1 or not volumes[0].values.any():
            raise damaged(self.folder, "library", f"the images of {entry.name} are not its own")
        intensities = np.array([volume.values for volume in volumes], np.float32) / FULL_SCALE
        return MaskedImage(intensities, volumes[0].values > 0, volumes[0].grid).showing(intensities)

    def tissues(self, entry: LibraryScan) -> Volume:
        volume = self._volume(entry, "tissues")
        if volume.values.min() < 0 or not 0 < volume.values.max() <= 3:
            raise damaged(self.folder, "library", f"{entry.files['tissues']} is not a tissue map")
        return Volume(volume.values.astype(np.uint8), volume.grid)

    def structures(self, entry: LibraryScan) -> Volume | None:
        return self._volume(entry, "structures") if "structures" in entry.files else None

    def to_template(self, entry: LibraryScan) -> Transform:
        """The transform from a scan's points to the template's, along its subject's trajectory."""
        return self._transform(entry.files["to_mean"]).then(self._of_subject(entry, "mean_to_template"))

    def from_template(self, entry: LibraryScan) -> Transform:
        return self._of_subject(entry, "template_to_mean").then(self._transform(entry.files["from_mean"]))

    def trajectory(self, start: LibraryScan, end: LibraryScan) -> Transform:
        """The transform between two scans of one subject."""
        return self._transform(start.files["to_mean"]).then(self._transform(end.files["from_mean"]))

    def at_template_age(self, subject: str) -> LibraryScan:
        own = (scan for scan in self.scans if scan.subject == subject)
        return min(own, key=lambda scan: age_gap(scan.age_months, self.template.age_months))

    def atlases_for(
        self, age: float, modalities: Sequence[str], at_most: int
    ) -> tuple[tuple[str, ...], list[LibraryScan]]:
        """The modalities to use, and the scans nearest in age that have them.

        Two modalities are used if the scans with both are about as near and half as many as those with one.
        """
        choices = [tuple(modalities), *((modality,) for modality in modalities)]
        gaps = {
            scan.name: age_gap(scan.age_months, age)
            for scan in self.scans
            if set(modalities) & set(scan.modalities)
        }
        if not gaps:
            has, lacks = (MODALITY_NAMES[each[0]] for each in (self.scans[0].modalities, modalities))
            raise InputError(
                f"The library {self.folder} has no {lacks} scan: give a {has} image, or another library."
            )
        reach = 1.5 * min(gaps.values()) + _SAME_AGE
        near = sorted(
            (scan for scan in self.scans if gaps.get(scan.name, np.inf) <= reach),
            key=lambda scan: gaps[scan.name],
        )
        found = {
            choice: [scan for scan in near if set(choice) <= set(scan.modalities)][:at_most]
            for choice in choices
        }
        best = max(found, key=lambda choice: len(choice) * len(found[choice]))
        return best, found[best]

    def age_warnings(self, age: float, atlases: Sequence[LibraryScan]) -> list[str]:
        ages, nearest = [scan.age_months for scan in self.scans], atlases[0].age_months
        averaged = any(credit.subject == atlases[0].subject for credit in self.credits)  # over a span of ages
        if not min(ages) <= age <= max(ages) and age_gap(age, nearest) > _SAME_AGE * (
            1.1 if averaged else 0.5
        ):
            return [
                f"The age, {age:.3g} months, is outside the library's range of "
                f"{min(ages):.3g} to {max(ages):.3g}."
            ]
        if age_gap(age, nearest) > 1.5 * _SAME_AGE:
            return [
                f"The library's nearest scan to {age:.3g} months is at {nearest:.3g}, "
                "so its contrast may differ."
            ]
        return []

    def _volume(self, entry: LibraryScan, role: str) -> Volume:
        try:
            return read_volume(self.folder / entry.files[role])
        except InputError as error:
            raise damaged(self.folder, "library", f"{entry.files[role]} cannot be read") from error

    def _of_subject(self, entry: LibraryScan, role: str) -> Transform:
        return self._transform(self.manifest.subjects[entry.subject][role])

    def _transform(self, name: str) -> Transform:
        return load_transform(self.folder / name)
