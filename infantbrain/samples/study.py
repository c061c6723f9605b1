"""A small simulated study, in which one group of children grows faster."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from infantbrain.domain.modalities import MODALITY_NAMES
from infantbrain.geometry.grid import Volume
from infantbrain.io.images.reading import read_volume
from infantbrain.samples.children import SampleChild

CHILDREN = 8
PACES = {"control": 1.0, "faster": 1.25}  # of the logarithm of the volume

_VISITS = (1.0, 14.0)


@dataclass(frozen=True, eq=False)
class SampleVisit:
    subject: str
    group: str
    session: str
    age: float
    images: dict[str, Volume]
    brain_ml: float  # the true volume


def sample_visits() -> Iterator[SampleVisit]:
    for seed in range(CHILDREN):
        random, group = np.random.default_rng(seed), list(PACES)[seed % len(PACES)]
        child = SampleChild(seed, pace=PACES[group] * random.normal(1, 0.04))
        for number, planned in enumerate(_VISITS, 1):
            age = round(planned + random.uniform(-1, 1) * (0.7 + 0.15 * planned), 1)
            made = child.scan(age)
            images, labels = (
                {m: read_volume(getattr(made, m)) for m in MODALITY_NAMES},
                read_volume(made.labels),
            )
            millilitres = float(np.count_nonzero(labels.values) * labels.grid.voxel_volume / 1000)
            yield SampleVisit(f"sub-{seed + 1:02}", group, f"ses-{number}", age, images, millilitres)
