"""One visit's tissues, and how far they can be trusted."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from infantbrain.domain.tissues import GM, WM
from infantbrain.geometry.grid import Volume
from infantbrain.geometry.resample import resample, sample
from infantbrain.geometry.separable import blurred
from infantbrain.registration.masked_image import MaskedImage
from infantbrain.segmentation.builtin.segmenting import Segmented
from infantbrain.segmentation.tissues import Tissues

_NEIGHBOURHOOD, _SHARPEST = 0.05, 0.001  # as shares of the brain's width
_POWER = 4.0


@dataclass(frozen=True, eq=False)
class Witness:
    tissues: Tissues
    months: float
    uncertainty: float = 0.0  # as in `Evidence`. The user's own labels have none

    @classmethod
    def of(cls, found: Segmented, months: float) -> Self:
        return cls(found.named.tissues, months, found.evidence.uncertainty)

    @cached_property
    def clarity(self) -> Volume:
        """It falls steeply with the width of the doubtful zone between grey and white matter nearby."""
        grid, grey, white = self.tissues.grid, self.tissues.share(GM), self.tissues.share(WM)
        width = float(np.cbrt(1000 * sum(self.tissues.millilitres.values())))
        slopes = np.gradient(white, *grid.spacing[::-1].astype(np.float32))
        edges = np.sqrt(slopes[0] ** 2 + slopes[1] ** 2 + slopes[2] ** 2)
        sigma = _NEIGHBOURHOOD * width
        sums = blurred(blurred(Volume(np.array([grey * white, edges]), grid), sigma / 4, sigma / 2), sigma)
        doubt, area = sums.values + np.float32(1e-3) * sums.values.mean(axis=(1, 2, 3), keepdims=True)
        return Volume(
            (_SHARPEST / np.maximum(doubt / (area + 1e-12) / width, _SHARPEST)) ** _POWER, sums.grid
        )

    def testimony(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The shares of grey and of white matter at the points, and the clarity there."""
        return sample(Volume(self.tissues.shares[:2], self.tissues.grid), points), sample(
            self.clarity, points
        )

    def beside(self, scan: MaskedImage) -> MaskedImage:
        """The scan with the share of white matter as a further channel."""
        white = resample(Volume(self.tissues.share(WM), self.tissues.grid), scan.grid)
        return replace(scan, channels=np.concatenate([scan.channels, white[None]]))
