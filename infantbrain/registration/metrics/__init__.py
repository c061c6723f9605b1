"""Similarity measures. Each knows the fixed image, and nothing of transforms."""

from infantbrain.registration.metrics.base import Metric
from infantbrain.registration.metrics.blend import CorrelationAndSquares
from infantbrain.registration.metrics.correlation import LocalCorrelation
from infantbrain.registration.metrics.information import MutualInformation
from infantbrain.registration.metrics.squares import SquaredDifferences

__all__ = [
    "METRICS",
    "CorrelationAndSquares",
    "LocalCorrelation",
    "Metric",
    "MutualInformation",
    "SquaredDifferences",
]

METRICS: dict[str, type[Metric]] = {
    "lcc": LocalCorrelation,
    "nmi": MutualInformation,
    "ssd": SquaredDifferences,
}
