"""Parcels and lobes, from the built-in atlas once its folds are aligned with a brain's."""

from dataclasses import dataclass

import numpy as np

from infantbrain.domain.parcels import LOBES
from infantbrain.domain.structures import Part
from infantbrain.geometry.grid import Volume
from infantbrain.geometry.resample import sample
from infantbrain.geometry.separable import smooth
from infantbrain.geometry.transforms import Affine, Transform
from infantbrain.segmentation.builtin.atlas import builtin_atlas
from infantbrain.segmentation.builtin.frame import moved
from infantbrain.segmentation.builtin.painting import template_tissues
from infantbrain.segmentation.builtin.placing import align_folds
from infantbrain.segmentation.tissues import Tissues

WHITE_REGIONS = (*LOBES, "deep tracts", "corpus callosum")

_NUCLEI = (Part.THALAMUS, Part.CAUDATE, Part.PUTAMEN, Part.PALLIDUM)
_NEAR_MM, _AMONG_NUCLEI, _BY_CORTEX = 5.0, 0.1, 0.25  # the shares that they fill of what lies so near
_CALLOSUM_MM = 10.0  # from the midline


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

    def white_regions_at(self, points: np.ndarray) -> np.ndarray:
        """The place in WHITE_REGIONS of each point of white matter, or -1 for no cerebrum."""
        table, priors = np.zeros(256, np.intp), builtin_atlas().priors
        for place, parcels in enumerate(LOBES.values()):
            table[list(parcels)] = place
        mantle = priors.values[Part.CORTEX] + priors.values[Part.WHITE_MATTER]
        nuclei, cortex = (
            smooth(priors.values[list(parts)].sum(axis=0), _NEAR_MM / priors.grid.spacing)
            for parts in (_NUCLEI, [Part.CORTEX])
        )
        # The only cerebral white matter that crosses the midline is the corpus callosum, with the fornix.
        midline = priors.values[Part.WHITE_MATTER, ..., mantle.shape[-1] // 2, None]
        maps = Volume(np.array([mantle, nuclei, cortex, np.broadcast_to(midline, mantle.shape)]), priors.grid)
        places, lobes = self.to_atlas.map_points(points), table[self.numbers_at(points)]
        in_mantle, by_nuclei, by_cortex, crossing = sample(maps, places)
        callosal = (crossing > 0.5) & (np.abs(places[:, 0]) < _CALLOSUM_MM) & (in_mantle > 0.5)
        # The insula is the nearest cortex to the capsules and to the corona radiata above them.
        central = (by_nuclei > _AMONG_NUCLEI) | (lobes == WHITE_REGIONS.index("insula"))
        deep = central & (by_cortex < _BY_CORTEX)
        own = [WHITE_REGIONS.index(name) for name in ("corpus callosum", "deep tracts")]
        return np.select([callosal, deep, in_mantle > 0.5], [*own, lobes], -1)
