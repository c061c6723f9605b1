"""The built-in atlas: an average of open label maps, which is the same on both sides."""

import io
from dataclasses import dataclass
from functools import cache

import numpy as np

from infantbrain.domain.structures import HINDBRAIN, Part
from infantbrain.geometry.grid import Volume
from infantbrain.registration.masked_image import MaskedImage
from infantbrain.segmentation.builtin.files import read_shipped
from infantbrain.segmentation.builtin.frame import Groups, centred_grid, grouped
from infantbrain.segmentation.builtin.placing import as_scan
from infantbrain.segmentation.tissues import Tissues

TEMPLATE_MONTHS = 12.0
LATERAL, THIRD, FOURTH = range(3)


@dataclass(frozen=True, eq=False)
class Atlas:
    priors: Volume  # each part's probability, at 2 mm
    ventricles: Volume  # which ventricle is nearest: LATERAL, THIRD or FOURTH
    parcels: Volume  # the number of the nearest Desikan-Killiany parcel
    onset: Volume  # the month in which white matter turns brighter than the cortex on T1w
    template: Volume  # sharp shares of GM, WM and CSF at 1 mm, as bytes

    def expected(self, *, hindbrain: bool) -> Volume:
        """The priors, with or without the cerebellum and the brainstem."""
        if hindbrain:
            return self.priors
        shares = self.priors.values.copy()
        shares[Part.BACKGROUND] += shares[list(HINDBRAIN)].sum(axis=0)
        shares[list(HINDBRAIN)] = 0
        return Volume(shares, self.priors.grid)

    def guide(self, groups: Groups, *, hindbrain: bool) -> MaskedImage:
        """What a brain's groups of parts are registered to."""
        return as_scan(Volume(grouped(self.expected(hindbrain=hindbrain).values, groups), self.priors.grid))

    @property
    def tissues(self) -> Tissues:
        return Tissues(self.template.values / np.float32(255), self.template.grid)


@cache
def builtin_atlas() -> Atlas:
    with np.load(io.BytesIO(read_shipped("atlas.npz"))) as halves:
        priors, ventricles, parcels, onset, template = (
            np.concatenate([halves[name][..., ::-1], halves[name]], axis=-1)
            for name in ("priors", "ventricles", "parcels", "onset", "template")
        )
    coarse, fine = centred_grid(onset.shape[::-1], 2.0), centred_grid(template.shape[:0:-1], 1.0)
    return Atlas(
        Volume(priors / np.float32(255), coarse),
        Volume(ventricles, coarse),
        Volume(parcels, coarse),
        Volume(onset.astype(np.float32), coarse),
        Volume(template, fine),
    )
