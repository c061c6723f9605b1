"""A registration of two scans, measured on the grid on which the user gave the fixed one."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from infantbrain.geometry.grid import Volume
from infantbrain.geometry.resample import Interpolation, resample
from infantbrain.preprocessing.scans import Scan
from infantbrain.registration.pairwise import Registration
from infantbrain.registration.quality import Quality, assess


@dataclass(frozen=True, eq=False)
class Alignment:
    fixed: Scan
    moving: Scan
    registration: Registration
    jacobian: Volume
    quality: Quality

    @classmethod
    def of(cls, fixed: Scan, moving: Scan, registration: Registration) -> "Alignment":
        jacobian = registration.fixed_to_moving.jacobian_determinant(fixed.grid)
        quality = assess(registration, jacobian[fixed.mask])
        return cls(fixed, moving, registration, Volume(jacobian, fixed.grid), quality)

    @property
    def volume_ratio(self) -> float:
        """Of the moving brain to the fixed one."""
        return float(np.mean(self.jacobian.values[self.fixed.mask]))

    @property
    def measures(self) -> dict[str, Any]:
        recipe = self.registration.recipe
        return {**asdict(self.quality), **({"recipe": recipe.name} if recipe else {})}

    def warped(self, image: Volume, interpolation: Interpolation = "linear") -> Volume:
        """An image of the moving scan, on the fixed grid."""
        grid = self.fixed.grid
        return Volume(
            resample(image, grid, self.registration.fixed_to_moving, interpolation=interpolation), grid
        )
