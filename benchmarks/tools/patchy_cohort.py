"""Write a third simulated cohort, whose cortex thickens in another way.

    patchy_cohort.py OUT [--spacing 1] [--subjects 2 5] [--ages 0.5 12]

It has the files of make_cohort.py, which moves the whole white surface inwards alike. Here the cortex grows
outwards into the CSF in some places and inwards in others, by amounts that vary over about 15 mm. Each
surface also drags less of its surroundings along.
"""

from pathlib import Path

import numpy as np
from scipy import ndimage

from benchmarks.tools import make_cohort as smooth
from benchmarks.tools.make_cohort import Subject, Volume, grid_points, smooth_noise
from benchmarks.tools.rough_cohort import chosen_arguments, write_cohort


class PatchySubject(Subject):
    def __init__(self, anatomy: Path, mirror: bool, seed: int, number: int) -> None:
        super().__init__(anatomy, mirror, seed, number)
        white, spacing = self.wm.values, self.wm.spacing
        voxels = grid_points(white.shape, spacing)
        inwards, outwards = (
            0.6 * (1 + np.tanh(smooth_noise(self.rng, 15).at(voxels))).reshape(white.shape) for _ in range(2)
        )

        def slope(share: np.ndarray, sigma: float, axis: int) -> np.ndarray:
            return np.gradient(ndimage.gaussian_filter(share, sigma / spacing), spacing[axis], axis=axis)

        for axis, old in enumerate(self.velocity):
            own = inwards * slope(white, 0.8, axis) - outwards * slope(white + self.gm.values, 0.8, axis)
            self.velocity[axis] = Volume(old.values - 3.0 * slope(white, 1.5, axis) + own, spacing)


if __name__ == "__main__":
    write_cohort(PatchySubject, smooth.ANATOMIES, chosen_arguments(__doc__, seed=2))
