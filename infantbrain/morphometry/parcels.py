"""Parcels and lobes, from the built-in atlas once its folds are aligned with a brain's."""

from dataclasses import dataclass

import numpy as np

from infantbrain.domain.parcels import LOBES
from infantbrain.domain.structures import Part
from infantbrain.geometry.grid import Volume
from infantbrain.geometry.resample import sample
from infantbrain.geometry.transforms import Affine, Transform
from infantbrain.segmentation.builtin.atlas import builtin_atlas
from infantbrain.segmentation.builtin.frame import moved
from infantbrain.segmentation.builtin.painting import template_tissues
from infantbrain.segmentation.builtin.placing import align_folds
from infantbrain.segmentation.tissues import Tissues


@dataclass(frozen=True, eq=False)
class Parcellation:
    to_atlas: Transform  # from the scan's points

    @classmethod
    def of(cls, tissues: Tissues, to_frame: Affine, *, hindbrain: bool) -> "Parcellation":
        template = template_tissues(hindbrain=hindbrain)
        ours = moved(Volume(tissues.shares, tissues.grid), to_frame)
        return cls(to_frame.then(align_folds(ours, Volume(template.shares, template.grid))))

    def numbers_at(self, points: np.ndarray) -> np.ndarray:
        """Each point's nearest parcel, without a side."""
        parcels = builtin_atlas().parcels
        indices = np.clip(parcels.grid.indices_at(self.to_atlas.map_points(points)), 0, parcels.grid.size - 1)
        return sample(parcels, parcels.grid.points_at(indices), interpolation="label").astype(np.intp)

    def lobes_at(self, points: np.ndarray) -> np.ndarray:
        """The place in LOBES of the lobe that each point lies in or under, or -1 for no cerebrum."""
        table, priors = np.zeros(256, np.intp), builtin_atlas().priors
        for place, parcels in enumerate(LOBES.values()):
            table[list(parcels)] = place
        mantle = Volume(priors.values[Part.CORTEX] + priors.values[Part.WHITE_MATTER], priors.grid)
        return np.where(
            sample(mantle, self.to_atlas.map_points(points)) > 0.5, table[self.numbers_at(points)], -1
        )
