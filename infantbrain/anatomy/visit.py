"""One visit of a child: its prepared scan, with the tissues and structures that are known of it."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, fields, replace

from infantbrain.geometry.grid import Volume
from infantbrain.geometry.resample import resample
from infantbrain.io.results.outputs import LabelMap
from infantbrain.preprocessing.scans import Scan
from infantbrain.progress import Progress
from infantbrain.registration.masked_image import MaskedImage
from infantbrain.segmentation.builtin.segmenting import Segmentation
from infantbrain.segmentation.em import segment_em
from infantbrain.segmentation.tissues import Tissues

ISOINTENSE_MONTHS = (3.5, 8.5)


@dataclass(frozen=True, eq=False, kw_only=True)
class Visit(Scan):
    age: float
    segmentation: Segmentation | None = None  # on the grid of `image`
    uncorrected: Segmentation | None = None  # what it was before the user's correction
    edited: tuple[str, ...] = ()  # which of "structures" and "mask" are the user's corrections
    notes: tuple[str, ...] = ()  # those of its warnings that concern a stored result or a correction

    @classmethod
    def of(cls, scan: Scan, segmentation: Segmentation | None = None) -> "Visit":
        """The scan must have an age."""
        assert scan.age is not None
        known = {each.name: getattr(scan, each.name) for each in fields(Scan)}
        return cls(**known, segmentation=segmentation and segmentation.placed_on(scan.box))

    @classmethod
    def of_image(cls, name: str, age: float, image: MaskedImage, modalities: Sequence[str]) -> "Visit":
        """From images that are cropped and scaled already, such as a library's."""
        return cls(
            name=name,
            age=age,
            modalities=tuple(modalities),
            volumes=[Volume(channel, image.grid) for channel in image.channels],
            names=[name] * len(image.channels),
            mask=image.mask,
            outline="given",
            ready=image,
        )

    def keeping(self, modalities: Sequence[str]) -> "Visit":
        """Those images alone, with no labels: all that a method may see if it is to be scored."""
        return Visit.of_image(self.name, self.age, self.only(modalities), modalities)

    def noting(self, notes: Iterable[str]) -> "Visit":
        notes = tuple(notes)
        return replace(self, warnings=(*self.warnings, *notes), notes=(*self.notes, *notes))

    def limited_to(self, modalities: Sequence[str]) -> "Visit":
        """Without its other images, but on the same grid and with all that is known of it."""
        kept = [n for n, modality in enumerate(self.modalities) if modality in modalities]
        if len(kept) == len(self.modalities):
            return self
        volumes = [self.volumes[n] for n in kept]
        if not volumes[0].grid.matches(self.grid):
            volumes[0] = Volume(resample(volumes[0], self.grid), self.grid)
        names, used = [self.names[n] for n in kept], tuple(self.modalities[n] for n in kept)
        return replace(self, volumes=volumes, names=names, modalities=used)

    def tissues(self, priors: Tissues | None = None, *, progress: Progress) -> Tissues:
        """The user's own, or else the segmentation's, or else those that EM finds with any `priors`."""
        if known := self.own_tissues or (self.segmentation and self.segmentation.tissues):
            return known
        return segment_em(self.image, self.modalities, priors, progress=progress).tissues

    @property
    def source(self) -> str:
        """Where `tissues` come from: given, network or em."""
        return "given" if self.own_tissues else "network" if self.segmentation else "em"

    def label_maps(self) -> dict[str, Volume]:
        """The segmentation's tissues and structures on the user's grid, by role."""
        found = self.segmentation
        assert found is not None
        structures = LabelMap(found.structures, self.box, found.names, whole=self.grid)
        return {"labels": self.label_map(found.tissues.labels), "structures": structures}

    def unrecognised(self, instead: str) -> Iterator[str]:
        """A warning that says what was done `instead`, if the network looked for a brain in vain."""
        if self.segmentation is None and self.location is not None and not self.location.is_recognisable:
            yield f"The network recognised no infant's brain in {self.names[0]}, so {instead}."


def steps_of(*scans: Scan) -> list[str]:
    """What was done to any of the scans, for the report's methods."""
    done: set[str] = set()
    for scan in scans:
        found = scan.segmentation if isinstance(scan, Visit) else None
        known = {
            "mask": scan.outline == "image" and found is None,
            "references": scan.outline == "references",
            "aligned": "moved_mm" in scan.steps,
            "bias": "bias_ratio" in scan.steps,
            "network": found is not None,
            "together": found is not None and found.helped,
            "edited": isinstance(scan, Visit) and bool(scan.edited),
        }
        done |= {step for step, was in known.items() if was}
    return sorted(done)


def isointense_warnings(name: str, months: float) -> Iterator[str]:
    if ISOINTENSE_MONTHS[0] < months < ISOINTENSE_MONTHS[1]:
        yield (
            f"At {months:.3g} months, grey and white matter look much alike in {name}: "
            "their volumes and their growth may be wrong by 10%."
        )
