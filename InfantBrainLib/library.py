"""What a training library holds. It is read from the manifest, with no worker."""

import os
from collections import Counter
from dataclasses import dataclass
from typing import Self, TypeAlias

from infantbrain.domain.modalities import MODALITY_NAMES
from infantbrain.io.results.manifests import LibraryManifest, LibraryScan, read_library_manifest
from InfantBrainLib.arguments import whole_path
from InfantBrainLib.stored import Stored

LibrarySource: TypeAlias = str | os.PathLike[str]


@dataclass(frozen=True)
class Library(Stored):
    manifest: LibraryManifest

    @classmethod
    def read(cls, source: LibrarySource) -> Self:
        """It is an `InputError` if the folder is no library, a damaged one or one of a newer format."""
        folder = whole_path(source, "library")
        return cls(folder, read_library_manifest(folder))

    @property
    def structures(self) -> dict[int, str]:
        """The finer labels' names, for segments. A name that several share is followed by the label."""
        names = {row["index"]: " ".join(str(row["name"]).split()) for row in self.manifest.structures}
        uses = Counter(name.casefold() for name in names.values())
        return {n: name if uses[name.casefold()] == 1 else f"{name} ({n})" for n, name in names.items()}

    def summary(self) -> str:
        manifest, ages = self.manifest, [scan.age_months for scan in self.manifest.scans]
        text = (
            f"Subjects: {len(manifest.subjects)}. Scans: {len(ages)}, from {min(ages):.3g} to "
            f"{max(ages):.3g} months. Template: {manifest.template}."
        )
        if automatic := sum(scan.automatic for scan in manifest.scans):
            text += f" Scans with automatic labels: {automatic}."
        if manifest.structures:
            text += f" Structures: {len(manifest.structures)}."
        return text

    def contents(self) -> list[str]:
        """A line for each scan, and one for any structures."""
        scans = sorted(self.manifest.scans, key=lambda scan: (scan.subject, scan.age_months))
        structures = ", ".join(self.structures.values())
        return [*map(_described, scans), *([f"Structures: {structures}"] if structures else [])]


def _described(scan: LibraryScan) -> str:
    images = " and ".join(MODALITY_NAMES[modality] for modality in scan.modalities)
    labels = "automatic" if scan.automatic else "given"
    return f"{scan.name}: {scan.age_months:.3g} months, {images}, {labels} labels"
