"""What a scan needs before a method sees it: a brain mask, aligned channels, and no bias field."""

from dataclasses import dataclass, field, replace

import numpy as np

from infantbrain.errors import InputError
from infantbrain.geometry.grid import Grid, Volume
from infantbrain.geometry.resample import resample
from infantbrain.parameters import InputParameters
from infantbrain.preprocessing.bias import bias_field, is_strongly_biased, spread
from infantbrain.preprocessing.extraction import Reference, brain_by_references
from infantbrain.preprocessing.foreground import constant_background, find_foreground
from infantbrain.preprocessing.head import shows_head
from infantbrain.preprocessing.outline import rough_brain
from infantbrain.preprocessing.plausibility import age_warnings, outline_warnings
from infantbrain.preprocessing.recognition import holds_smaller_brain, is_too_large, locate_in_head, mask_of
from infantbrain.preprocessing.scans import Scan
from infantbrain.progress import Progress
from infantbrain.registration.affine import register_rigid
from infantbrain.segmentation.builtin.locating import Location

_MOVED_MM = 0.5  # less may be no more than how the two contrasts draw an edge
_MOVED_VOXELS = 0.3
_SAME_OUTLINE = 0.999


@dataclass(frozen=True)
class Preparation:
    """`references` find the brain in place of the network, and `spare` ones where it recognises none."""

    parameters: InputParameters = field(default_factory=InputParameters)
    references: tuple[Reference, ...] = ()
    spare: tuple[Reference, ...] = ()

    def needs_extraction(self, scan: Scan) -> bool:
        wanted = self.parameters.brain_extraction
        if scan.outline not in ("none", "stripped") or wanted == "no":
            return False
        return wanted == "yes" or scan.outline == "none" or scan.shows_head

    def __call__(self, scan: Scan, progress: Progress) -> Scan:
        extracting, aligning, correcting = progress.stages(extracting=6, aligning=1, correcting=1)
        unsure = scan.outline == "stripped" and self.parameters.brain_extraction == "auto"
        if (is_head := self.needs_extraction(scan)) or (unsure and is_too_large(scan)):
            location = locate_in_head(scan, extracting)
            if is_head or (location.is_recognisable and holds_smaller_brain(scan, location)):
                scan = self._extracted(scan, location, extracting)
        for channel in range(1, len(scan.volumes)) if self.parameters.align != "no" else ():
            scan = _aligned(scan, channel, self.parameters.align == "yes", aligning)
        if self.parameters.bias_correction != "no":
            scan = bias_corrected(
                scan, self.parameters.bias_correction == "yes" or scan.extracted, correcting
            )
        return scan.warned(
            [*outline_warnings(scan), *(() if scan.age is None else age_warnings(scan, scan.age))]
        )

    def _extracted(self, head: Scan, location: Location, progress: Progress) -> Scan:
        found = location.is_recognisable
        mask = mask_of(location, head) if found else rough_brain(head.volumes[0], head.mask)
        if not mask.any():
            raise InputError(f"No brain was found in {head.names[0]}: check it, or give a brain mask.")
        brain = head.outlined(mask, "image", location if found else None)
        if references := self.references or (() if found else self.spare):
            mask, warnings = brain_by_references(brain, references, progress)
            return brain.outlined(mask, "references", brain.location).warned(warnings)
        doubt = (
            f"The brain in {head.names[0]} was not recognised, so its outline is rough: "
            "check the mask, or give one or --brain-reference."
        )
        return brain if found else brain.warned([doubt])


def _aligned(given: Scan, channel: int, always: bool, progress: Progress) -> Scan:
    """With that channel resampled onto the first, if the head lay differently in it."""
    image = given.volumes[channel]
    background = constant_background(image.values)
    if not always and background is not None and given.outline != "none" and image.grid.matches(given.grid):
        first, shown = given.volumes[0].values, image.values != background
        theirs = first != constant_background(first)
        if np.count_nonzero(shown & theirs) > _SAME_OUTLINE * np.count_nonzero(shown | theirs):
            return given  # one mask stripped both
    inside = find_foreground(image, background)
    if not inside.any():
        raise InputError(f"Cannot use {given.names[channel]}: it is blank. Give an MR image of a brain.")
    if given.has_outline and (background is None or shows_head(image, inside)):
        brain = rough_brain(image, inside)
        inside = brain if brain.any() else inside
    fixed = given.channel(0).cropped(strip=False)
    other = replace(given.channel(channel), mask=inside)
    motion = register_rigid(fixed, other.cropped(strip=False), progress=progress)
    moved = float(np.linalg.norm(motion.map_points(fixed.points) - fixed.points, axis=1).mean())
    if not always and moved < max(_MOVED_MM, _MOVED_VOXELS * float(given.grid.spacing.min())):
        return given
    volumes = list(given.volumes)
    volumes[channel] = Volume(
        image.values, Grid(image.grid.shape, motion.inverse().matrix @ image.grid.to_world)
    )
    steps = {**given.steps, "moved_mm": max(moved, given.steps.get("moved_mm", 0.0))}
    return replace(given, volumes=volumes, steps=steps)


def bias_corrected(given: Scan, always: bool, progress: Progress) -> Scan:
    volumes, fields, ratios = list(given.volumes), {}, []
    for number, image in enumerate(given.volumes):
        mask = given.mask
        if not image.grid.matches(given.grid):
            mask = resample(Volume(mask, given.grid), image.grid, interpolation="nearest")
        if mask.any() and (always or (given.has_outline and is_strongly_biased(image, mask))):
            progress.report(number / len(volumes), "Correcting the bias field")
            low = high = 1.0
            if (found := bias_field(image, mask)) is not None:
                fields[number], bias = found, spread(found, image.grid)
                volumes[number] = Volume(image.values / bias, image.grid)
                low, high = np.percentile(bias[mask][::7], [1, 99])
            ratios.append(float(high / low))
    steps = {**given.steps, "bias_ratio": max(ratios)} if ratios else given.steps
    return replace(given, volumes=volumes, bias=fields, steps=steps)
