"""One child at one age."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from infantbrain.registration.scan import Scan
from infantbrain.segmentation.tissues import Tissues


@dataclass(frozen=True, eq=False)
class Visit:
    age: float
    scan: Scan
    modalities: tuple[str, ...]  # of the scan's channels
    tissues: Tissues | None = None  # the user's, on the scan's grid

    def shared_with(self, other: "Visit") -> tuple[str, ...]:
        return tuple(modality for modality in self.modalities if modality in other.modalities)

    def only(self, modalities: Sequence[str]) -> Scan:
        if tuple(modalities) == self.modalities:
            return self.scan
        return replace(self.scan, channels=self.scan.channels[[self.modalities.index(m) for m in modalities]])

    def keeping(self, modalities: tuple[str, ...]) -> "Visit":
        """These images alone, and never the user's tissues."""
        return Visit(self.age, self.only(modalities), modalities)
