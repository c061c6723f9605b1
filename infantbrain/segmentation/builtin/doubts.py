"""From the evidence to warnings, each of which names its cause."""

from collections.abc import Iterator, Mapping

from infantbrain.domain.modalities import MODALITY_NAMES
from infantbrain.segmentation.builtin.acquisition import Acquisition
from infantbrain.segmentation.builtin.coverage import WHOLE
from infantbrain.segmentation.builtin.evidence import LEAST_EXPLAINED, Evidence
from infantbrain.segmentation.builtin.locating import RECOGNISABLE

YOUNGEST_MONTHS, OLDEST_MONTHS = -1.0, 25.0  # a baby at term may be a little under 40 weeks

# Each lies between what sound and spoilt real scans give.
_MOST_UNCERTAIN, _CLEAR_FLUID, _SURE_DICE = 0.45, 0.1, 0.815
_MOST_NOISE, _MOST_GHOSTING, _MOST_SHIFT_MM = 0.1, 0.25, 0.35
_THICKEST_MM, _LEAST_EVEN, _MOST_STRETCH = 2.35, 0.45, 1.25
_MOST_ASYMMETRIC, _MOST_DEGREES, _WIDEST_VENTRICLES, _MOST_FOREIGN_ML = 0.15, 70.0, 0.05, 1.5
_DOUBTFUL = "The segmentation is doubtful:"


def doubts(evidence: Evidence, names: Mapping[str, str], months: float) -> Iterator[str]:
    """The warnings. `names` says what to call the image of each modality."""
    name = next(iter(names.values()))
    if not YOUNGEST_MONTHS <= months <= OLDEST_MONTHS:
        yield (
            f"The segmentation was made for birth to 24 months, and this scan is of {months:.3g} months: "
            "check the result with care."
        )
    swapped = [modality for modality, fluid in evidence.fluid.items() if _contradicts(modality, fluid)]
    for modality in swapped:
        (other,) = (each for key, each in MODALITY_NAMES.items() if key != modality)
        yield (
            f"{_DOUBTFUL} the contrast of {names[modality]} is that of {other}, "
            f"not {MODALITY_NAMES[modality]}. Were they swapped?"
        )
    yield from _of_extent(evidence, names)
    if evidence.likeness < RECOGNISABLE:
        yield f"{_DOUBTFUL} {name} is hardly like an infant's brain. Check the image."
        return
    faults = [
        text for each in evidence.fluid if each not in swapped for text in _of_image(evidence, each, names)
    ]
    yield from faults
    if evidence.uncertainty > _MOST_UNCERTAIN and not faults:
        yield f"{_DOUBTFUL} grey and white matter can hardly be told apart in {name}. Check the image."
    yield from _of_slices(evidence, name)
    if not swapped:
        yield from _of_anatomy(evidence, name)
    if evidence.degrees_turned > _MOST_DEGREES:
        yield (
            f"The head in {name} is turned {evidence.degrees_turned:.0f}° from how its header places it. "
            "If the header is wrong, left and right are unknown, and the structures' sides may be swapped."
        )


def _of_extent(evidence: Evidence, names: Mapping[str, str]) -> Iterator[str]:
    if evidence.cuts:
        sides = " and ".join(f"of {area:.0f} cm² at the {side}" for side, area in evidence.cuts.items())
        yield (
            f"The brain in {next(iter(names.values()))} looks cropped, with a flat side {sides}: the field "
            "of view, wrap-around or defacing has cut it off. "
            "Its volumes will be too low, and its growth wrong."
        )
    for modality, share in evidence.coverage.items():
        if share < WHOLE * max(evidence.coverage.values()):
            yield (
                f"Only {share:.0%} of the brain is covered by {names[modality]}. "
                "The rest was segmented from the other image alone."
            )


def _of_image(evidence: Evidence, modality: str, names: Mapping[str, str]) -> Iterator[str]:
    """Noise and ghosts count only if they have left the network unsure."""
    found = Acquisition(**evidence.acquisition.get(modality, {"slice_mm": 0.0}))
    name, unsure = names[modality], evidence.expected_dice < _SURE_DICE
    # The tissues explain little of a sound image, too, at the age when they look alike in it.
    vague = evidence.explained[modality] < (LEAST_EXPLAINED if unsure else LEAST_EXPLAINED / 2)
    harmed = vague or unsure
    if found.slice_shift_mm > _MOST_SHIFT_MM:
        yield f"{_DOUBTFUL} the slices of {name} do not line up. The child has probably moved between them."
    elif harmed and found.noise > _MOST_NOISE:
        yield f"{_DOUBTFUL} {name} is so noisy that the white matter's finer branches are lost."
    elif harmed and found.ghosting > _MOST_GHOSTING:
        yield f"{_DOUBTFUL} {name} has the rings or ghosts of motion. Its cortex will read too thick."
    elif vague and evidence.coverage.get(modality, 1.0) > 1 - WHOLE:
        yield (
            f"{_DOUBTFUL} {name} shows too little of the anatomy. "
            "It may be blank or noisy, or the child may have moved."
        )


def _of_slices(evidence: Evidence, name: str) -> Iterator[str]:
    """One fine image is enough."""
    found = [Acquisition(**each) for each in evidence.acquisition.values()]
    if found and all(each.slice_mm > _THICKEST_MM or each.evenness < _LEAST_EVEN for each in found):
        finest = min(each.slice_mm for each in found)
        cause = (
            f"has slices of {finest:.2g} mm" if finest > _THICKEST_MM else "looks resampled from thick slices"
        )
        yield f"The cortex will read too thick, since {name} {cause}. Compare it only with like scans."
    if not evidence.cuts and not 1 / _MOST_STRETCH < evidence.stretch < _MOST_STRETCH:
        yield (
            f"The brain in {name} is out of proportion: along one axis it is {evidence.stretch:.0%} of the "
            "usual length. Check the voxel size, which must include any gap between slices."
        )


def _of_anatomy(evidence: Evidence, name: str) -> Iterator[str]:
    if evidence.foreign_ml > _MOST_FOREIGN_ML:
        yield (
            f"About {evidence.foreign_ml:.0f} ml at the {evidence.foreign_place} of the brain in {name} "
            "fit no known tissue, yet have a tissue's label. Look at the image there."
        )
    if evidence.ventricles > _WIDEST_VENTRICLES:
        yield (
            f"The ventricles in {name} take up {evidence.ventricles:.0%} of the brain, far more than the "
            "atlas's. Check their outline and the structures beside them."
        )
    if evidence.asymmetry > _MOST_ASYMMETRIC and not evidence.cuts:
        yield (
            f"{_DOUBTFUL} the hemispheres in {name} differ in volume by "
            f"{evidence.asymmetry:.0%}. Check whether the image shows both whole."
        )


def _contradicts(modality: str, fluid: float) -> bool:
    """At any age, CSF is darker than the brain on T1w and brighter on T2w."""
    return fluid > _CLEAR_FLUID if modality == "t1w" else fluid < -_CLEAR_FLUID
