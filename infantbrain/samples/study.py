"""A small simulated study: children of their own size, shape and pace, painted from the built-in atlas."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from infantbrain.geometry.grid import Grid, Volume
from infantbrain.geometry.lattice import lattice_over
from infantbrain.geometry.resample import resample
from infantbrain.geometry.transforms import Affine, BSpline
from infantbrain.io.images.reading import read_volume
from infantbrain.preprocessing.plausibility import usual_volume
from infantbrain.samples.anatomical import sample_scan

CHILDREN = 8
PACES = {"control": 1.0, "faster": 1.25}  # of the logarithm of the volume

_VISITS, _VOXEL_MM, _WIDTH_MM = (1.0, 14.0), 1.5, 192.0
_SHAPE_MM, _SHAPE_SPACING_MM = 3.0, 30.0


@dataclass(frozen=True, eq=False)
class SampleVisit:
    subject: str
    group: str
    session: str
    age: float
    images: dict[str, Volume]
    brain_ml: float  # the true volume


def sample_visits() -> Iterator[SampleVisit]:
    grid = Grid.of([round(_WIDTH_MM / _VOXEL_MM)] * 3, _VOXEL_MM, [-_WIDTH_MM / 2] * 3)
    lattice = lattice_over(grid, _SHAPE_SPACING_MM)
    for child in range(CHILDREN):
        random, group = np.random.default_rng(child), list(PACES)[child % len(PACES)]
        shape = BSpline(random.normal(0, _SHAPE_MM, (3, *lattice.shape)).astype(np.float32), lattice)
        level, pace = random.normal(0, 0.04), PACES[group] * random.normal(1, 0.04)
        for number, planned in enumerate(_VISITS, 1):
            age = round(planned + random.uniform(-1, 1) * (0.7 + 0.15 * planned), 1)
            size = np.exp(level) * (usual_volume(age) / usual_volume(_VISITS[0])) ** (pace - 1)
            made = sample_scan(age)
            # Its shape belongs to the child, and grows with it.
            to_birth = Affine.of(np.eye(3) * np.cbrt(usual_volume(0) / usual_volume(age) / size))
            route = to_birth.then(shape).then(
                Affine.of(np.eye(3) * np.cbrt(usual_volume(age) / usual_volume(0)))
            )
            brain = resample(read_volume(made.labels), grid, route, interpolation="nearest") > 0
            images = {
                name: Volume(
                    np.rint(resample(read_volume(image), grid, route, where=brain)).astype(np.int16), grid
                )
                for name, image in (("t1w", made.t1w), ("t2w", made.t2w))
            }
            millilitres = float(np.count_nonzero(brain) * grid.voxel_volume / 1000)
            yield SampleVisit(f"sub-{child + 1:02}", group, f"ses-{number}", age, images, millilitres)
