"""What every measure offers."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from infantbrain.registration.level import Level


class Metric(ABC):
    # Roughly how much the cost rises for a misalignment of one voxel. It lets one
    # regularisation weight, and one first step, suit every measure.
    scale: ClassVar[float]

    def __init__(self, level: Level) -> None:
        self.level = level
        self.derivative = np.zeros(level.fixed.shape, np.float32)

    @abstractmethod
    def cost(self, warped: np.ndarray) -> float:
        """Lower is better; a mean over channels. Fills `derivative`, by each voxel of `warped`."""
