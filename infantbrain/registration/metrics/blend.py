"""Local correlation together with squared differences, for images given one contrast."""

import numpy as np

from infantbrain.registration.level import Level
from infantbrain.registration.metrics.correlation import LocalCorrelation
from infantbrain.registration.metrics.squares import SquaredDifferences

_SQUARES = np.float32(2 / SquaredDifferences.scale)


class CorrelationAndSquares(LocalCorrelation):
    """Correlation matches any edge with any other. The differences tell which tissue lies on each side."""

    def __init__(self, level: Level) -> None:
        super().__init__(level)
        self._squares = SquaredDifferences(level)

    def cost(self, warped: np.ndarray) -> float:
        cost = super().cost(warped) + float(_SQUARES) * self._squares.cost(warped)
        self._squares.derivative *= _SQUARES
        self.derivative += self._squares.derivative
        return cost
