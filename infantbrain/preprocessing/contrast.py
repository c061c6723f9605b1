"""Whether a scan's contrast is that of its stated modality and age. Only a clear contradiction counts."""

from collections.abc import Iterator, Sequence

import numpy as np

from infantbrain.domain.modalities import MODALITY_NAMES
from infantbrain.geometry.distance import signed_distance
from infantbrain.geometry.grid import Volume, bounding_box
from infantbrain.geometry.resample import resample
from infantbrain.geometry.separable import smooth
from infantbrain.preprocessing.recognition import fluid_contrast
from infantbrain.preprocessing.scans import Scan

_VOXELS_ACROSS = 64  # depths below are in these voxels: about 1.5 mm at one year
_NEWBORN_MONTHS, _MYELINATED_MONTHS = 2.0, 11.0


def contrast_warnings(
    given: Scan, modalities: Sequence[str], months: float | None, *, check_modality: bool = True
) -> Iterator[str]:
    if not given.has_outline:
        return
    brain = Volume(given.mask, given.grid).cropped(bounding_box(given.mask))
    grid = brain.grid.coarsened(10 * given.millilitres ** (1 / 3) / _VOXELS_ACROSS / brain.grid.spacing)
    grid = grid.window([-1] * 3, grid.size + 2)
    depth = signed_distance(resample(brain, grid, interpolation="nearest"), 17)
    inner = depth > 2
    if not (depth > 16).any():
        return
    weight = np.maximum(smooth(inner, 12.0), 1e-6)
    for channel, (modality, volume, name) in enumerate(
        zip(modalities, given.volumes, given.names, strict=True)
    ):
        image = resample(
            volume.cropped(bounding_box(given.mask)) if volume.grid is given.grid else volume, grid
        )
        low, high = np.percentile(image[inner], [0.5, 99.5])
        if high <= low:
            continue
        image = np.clip(image, low, high) - min(low - 0.1 * (high - low), 0)
        flat = image / np.maximum(smooth(image * inner, 12.0) / weight, 1e-6 * high)
        start = f"The contrast of {name} is that of"
        if _is_of_other_modality(flat, depth, modality):
            (other,) = (each for key, each in MODALITY_NAMES.items() if key != modality)
            # Large voxels can mislead that quick test, so the network has the last word.
            if check_modality and (
                (fluid := fluid_contrast(given, channel)) is None or (fluid > 0) == (modality == "t1w")
            ):
                yield f"{start} {other}, not {MODALITY_NAMES[modality]}: were they swapped?"
        elif months is not None and (
            looks := _other_age(flat if modality == "t1w" else -flat, depth, months)
        ):
            yield f"{start} {looks}, not of {months:.3g} months: check the age and its unit."


def ct_warnings(given: Scan) -> Iterator[str]:
    """On CT, all soft tissue has one value beside the step from air to it, and bone lies far above."""
    for volume, name in zip(given.volumes, given.names, strict=True):
        values = volume.values[tuple(slice(None, None, n // _VOXELS_ACROSS + 1) for n in volume.grid.shape)]
        dense, thin = values[values > values.mean()], values[values <= values.mean()]
        if min(dense.size, thin.size) < 1000:
            continue
        low, tissue, high, bone = np.percentile(dense, [25, 40, 55, 98])
        step = tissue - np.median(thin)
        if 0 < high - low < 0.035 * step and bone - tissue > 0.2 * step:
            yield f"The contrast of {name} is that of CT, not of MRI: its tissues cannot be told apart."


def _is_of_other_modality(flat: np.ndarray, depth: np.ndarray, modality: str) -> bool:
    """At any age, CSF gives T1w a dark tail and T2w a bright one, and T1w is brighter in the brain's core."""
    lowest, low, middle, high, highest = np.percentile(flat[depth > 2], [1, 10, 50, 90, 99])
    bright_tail = (highest + lowest - 2 * middle) / max(highest - lowest, 1e-6)
    core = np.median(flat[depth > 16]) - np.median(flat[(depth > 2) & (depth < 10)])
    like_t1w = core / max(high - low, 1e-6) - bright_tail
    return bool(bright_tail > 0.2 or like_t1w < -0.05 if modality == "t1w" else like_t1w > 0.35)


def _other_age(flat: np.ndarray, depth: np.ndarray, months: float) -> str | None:
    """`flat` has the sign of T1w, in which white matter starts darker than the cortex and ends brighter."""
    inner = depth > 2
    bright_shell = np.mean(flat[inner & (depth < 5)] > np.median(flat[(depth > 8) & (depth < 13)]))
    may_be_younger = months >= _MYELINATED_MONTHS and bright_shell > 0.5
    may_be_older = months <= _NEWBORN_MONTHS and bright_shell <= 0.35
    if not (may_be_younger or may_be_older):
        return None
    # A coil brightens the shell too, so the cortex is also compared with the white matter just under it.
    low, high = np.percentile(flat[inner], [10, 90])
    from_fluid = -signed_distance((depth < 0) | (flat < low), 3)
    cortex = flat[(from_fluid > 0.8) & (from_fluid < 1.6) & (depth < 8)]
    white = flat[(from_fluid > 2.6) & (depth > 5) & (depth < 13)]
    myelinated = white.size and cortex.size and np.median(white) - np.median(cortex) > 0.2 * (high - low)
    if may_be_younger:
        return None if myelinated else "a newborn"
    return "a child of a year or more" if myelinated else None
