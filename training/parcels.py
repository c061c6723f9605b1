"""The atlas's parcels: a vote of the young brains, once their folds are aligned with the template's."""

from collections.abc import Sequence

import numpy as np

from infantbrain.domain.parcels import LEFT, NUMBERED
from infantbrain.domain.structures import PARTS_OF_TISSUE
from infantbrain.geometry.grid import Grid, Volume
from infantbrain.geometry.resample import resample
from infantbrain.geometry.separable import smooth
from infantbrain.progress import Progress
from infantbrain.registration.smoothness import Stiffness
from infantbrain.segmentation.builtin.placing import as_scan, bend_atlas
from training.maps import LabelMap, nearest


def parcel_atlas(maps: Sequence[LabelMap], template: Volume, grid: Grid) -> np.ndarray:
    """The parcel that each voxel of the symmetric `grid` lies in or under. The maps are in the frame."""
    numbers = np.array(list(NUMBERED), np.uint8)
    votes = np.zeros((len(numbers), *grid.shape), np.float32)
    for each in maps:
        codes, parts = each.codes, each.parts
        tissues = np.array([np.isin(parts.values, group) for group in PARTS_OF_TISSUE.values()], np.float32)
        to_map = bend_atlas(
            as_scan(Volume(tissues, parts.grid)),
            as_scan(template),
            spacings=(20.0, 10.0, 5.0),
            voxel_mm=2.0,
            stiffness=Stiffness(bending=0.15, stretching=0.004),
            progress=Progress(),
        ).inverse()
        under = Volume(nearest(codes.values % LEFT, codes.values > LEFT), codes.grid)
        votes += numbers[:, None, None, None] == resample(under, grid, to_map, interpolation="label")
    votes = smooth(votes + votes[..., ::-1], 0.8)
    return nearest(numbers[votes.argmax(axis=0)], votes.max(axis=0) > 0.5)
