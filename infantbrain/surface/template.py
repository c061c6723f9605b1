"""The template on the sphere: the mean folds and parcels of open label maps, placed as fsaverage is."""

import io
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from infantbrain.domain.parcels import NUMBERED
from infantbrain.geometry.mesh import Mesh
from infantbrain.segmentation.builtin.files import read_shipped
from infantbrain.surface.globe import globe, places_on

FOLDER, NAME = Path(__file__).with_name("data"), "template.npz"


@dataclass(frozen=True, eq=False)
class Template:
    """One hemisphere, at the globe's vertices."""

    features: np.ndarray  # what a sphere is registered by
    votes: np.ndarray  # for each parcel, in the order of NUMBERED

    def parcels_on(self, registered: Mesh) -> np.ndarray:
        """The number of each vertex's parcel, without a side."""
        votes = places_on(globe(), registered.points).of(self.votes)
        return np.array(list(NUMBERED), np.int32)[votes.argmax(axis=1)]


@cache
def template_of(side: str) -> Template:
    with np.load(io.BytesIO(read_shipped(NAME, FOLDER))) as stored:
        return Template(stored[f"features_{side}"].astype(float), stored[f"votes_{side}"])
