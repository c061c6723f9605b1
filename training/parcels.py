"""The atlas's parcels: a vote of the young brains, once their folds are aligned with the template's."""

from collections.abc import Sequence

import numpy as np

from infantbrain.domain.parcels import LEFT, NUMBERED
from infantbrain.domain.structures import PARTS_OF_TISSUE
from infantbrain.geometry.grid import Grid, Volume
from infantbrain.geometry.resample import resample
from infantbrain.geometry.separable import smooth
from infantbrain.segmentation.builtin.placing import align_folds
from training.maps import LabelMap, nearest


def parcel_atlas(maps: Sequence[LabelMap], template: Volume, grid: Grid) -> np.ndarray:
    """The parcel that each voxel of the symmetric `grid` lies in or under. The maps are in the frame."""
    numbers = np.array(list(NUMBERED), np.uint8)
    votes = np.zeros((len(numbers), *grid.shape), np.float32)
    for each in maps:
        codes, parts = each.codes, each.parts
        tissues = np.array([np.isin(parts.values, group) for group in PARTS_OF_TISSUE.values()], np.float32)
        to_map = align_folds(Volume(tissues, parts.grid), template).inverse()
        under = Volume(nearest(codes.values % LEFT, codes.values > LEFT), codes.grid)
        votes += numbers[:, None, None, None] == resample(under, grid, to_map, interpolation="label")
    votes = smooth(votes + votes[..., ::-1], 0.8)
    return nearest(numbers[votes.argmax(axis=0)], votes.max(axis=0) > 0.5)
