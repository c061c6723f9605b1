"""Simulated images of the built-in atlas: the template's own, and the sample scan."""

import numpy as np

from infantbrain.domain.ages import since_conception
from infantbrain.domain.structures import HINDBRAIN, Part
from infantbrain.geometry.grid import Volume
from infantbrain.geometry.lattice import evaluator
from infantbrain.geometry.separable import smooth
from infantbrain.segmentation.builtin.atlas import builtin_atlas
from infantbrain.segmentation.tissues import Tissues

# Beside the cortex: CSF, white matter with no myelin and with all of it, and how late the change shows.
_CONTRASTS = {"t1w": (0.3, 0.72, 1.45, 0.0), "t2w": (2.0, 1.42, 0.68, 0.3)}
_PACE = 0.55  # in the logarithm of the age since conception, as is the lateness
_MYELINATED = {Part.THALAMUS: 0.35, Part.PUTAMEN: 0.2, Part.PALLIDUM: 0.55, Part.VENTRAL_DIENCEPHALON: 0.6}


def template_tissues(*, hindbrain: bool = True) -> Tissues:
    """Without the `hindbrain`, it matches a scan of the cerebrum alone."""
    atlas = builtin_atlas()
    tissues, priors = atlas.tissues, atlas.priors
    if hindbrain:
        return tissues
    behind = priors.values[list(HINDBRAIN)].sum(axis=0)
    ahead = priors.values[Part.VENTRICLES :].sum(axis=0) - behind
    margin = evaluator(priors.grid, tissues.grid, cubic=False)(smooth(ahead - behind, 1.5))
    return Tissues(tissues.shares * (margin > 0), tissues.grid)


def painted(tissues: Tissues, modality: str, months: float) -> Volume:
    """The template's `tissues` with the contrast of an age, and no noise. The cortex is 1."""
    atlas, (fluid, bare, myelinated, late) = builtin_atlas(), _CONTRASTS[modality]
    ripeness = np.tanh(
        (np.log(since_conception(months) / (atlas.onset.values + since_conception(0))) - late) / _PACE
    )
    of_white = 1 + np.abs(ripeness) * (np.where(ripeness > 0, myelinated, bare) - 1)
    of_grey = 1 + (myelinated - 1) * sum(
        share * atlas.priors.values[part] for part, share in _MYELINATED.items()
    )
    levels = evaluator(atlas.priors.grid, tissues.grid, cubic=False)(np.array([of_grey, of_white]))
    return Volume(
        (tissues.shares[:2] * levels).sum(axis=0) + np.float32(fluid) * tissues.shares[2], tissues.grid
    )
