"""How far the level sets should be trusted, as tried on the library's own scans, each left out in turn.

They help where the labels follow the intensities, and harm where the labels follow an expert's rules.
"""

import numpy as np

from infantbrain.domain.tissues import CSF
from infantbrain.methods.joint.atlases import Atlases
from infantbrain.progress import Progress, each_of
from infantbrain.segmentation.fusion import fuse_tissues
from infantbrain.segmentation.level_sets import refine_by_level_sets
from infantbrain.segmentation.overlap import tissue_dice
from infantbrain.segmentation.patches import Coding, patch_centres, sparse_code
from infantbrain.segmentation.tissues import Tissues

_STRENGTHS = (0.0, 0.25, 0.5, 0.75, 1.0)
_HEIGHTS, _SLICES = (0.5, 0.25, 0.75), 10  # each trial is of one slab, with that share of the brain below it


def level_set_strength(atlases: Atlases, coding: Coding, progress: Progress) -> float:
    """The share of the level sets' result that gives the best Dice. A single atlas cannot show any."""
    count = len(atlases.entries)
    if count < 2:
        return 0.0
    below = np.cumsum(atlases.mask.sum(axis=(1, 2))) / atlases.mask.sum()
    trials = [
        _trial(atlases, number % count, int(np.searchsorted(below, height)), coding, part)
        for (number, height), part in each_of(list(enumerate(_HEIGHTS)), progress)
    ]

    def dice(strength: float) -> float:
        found = [blended(fused, refined, truth > 0, strength).labels for fused, refined, truth in trials]
        return tissue_dice(np.concatenate(found), np.concatenate([truth for *_, truth in trials]))["mean"]

    return max(_STRENGTHS, key=dice)


def blended(fused: Tissues, refined: Tissues, mask: np.ndarray, strength: float) -> Tissues:
    """The brain `mask` has the last word: what lies within it and is no tissue is CSF."""
    shares = (fused.shares + np.float32(strength) * (refined.shares - fused.shares)) * mask
    shares[CSF - 1] += np.maximum(mask - shares.sum(axis=0), 0)
    return Tissues(shares, fused.grid)


def _trial(
    atlases: Atlases, left_out: int, middle: int, coding: Coding, progress: Progress
) -> tuple[Tissues, Tissues, np.ndarray]:
    """One atlas's slab as the others' patches label it, as the level sets refine that, and as it truly is."""
    subjects, margin = [entry.subject for entry in atlases.entries], coding.margin
    others = [n for n, subject in enumerate(subjects) if subject != subjects[left_out]]
    others = others or [n for n in range(len(subjects)) if n != left_out]
    first = max(middle - _SLICES // 2 - margin, 0)
    slab, inner = slice(first, first + _SLICES + 2 * margin), slice(margin, -margin)
    image, truth = atlases.images[left_out, :, slab], atlases.tissues[left_out, slab] * atlases.mask[slab]
    centres = patch_centres(truth > 0, coding)
    code = sparse_code(image, atlases.images[others, :, slab], centres, coding, progress=progress)
    shares = fuse_tissues(code, coding, atlases.tissues[others, slab])[1:, inner]
    fused = Tissues(shares, atlases.grid.window([0, 0, first + margin], shares.shape[:0:-1]))
    refined = refine_by_level_sets(image[:, inner], truth[inner] > 0, fused, progress=Progress())
    return fused, refined, truth[inner]
