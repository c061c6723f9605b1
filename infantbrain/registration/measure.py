"""How two images are compared: what is done to their intensities first, and then the metric."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from infantbrain.geometry.transforms import Transform
from infantbrain.parameters import EngineParameters
from infantbrain.registration.contrast import matched_contrast, matched_histograms
from infantbrain.registration.level import Level
from infantbrain.registration.metrics import METRICS, Metric


def _unchanged(level: Level, estimate: Transform | None) -> Level:
    return level


@dataclass(frozen=True)
class Measure:
    metric: type[Metric]
    prepare: Callable[[Level, Transform | None], Level] = _unchanged  # given the estimate so far

    @classmethod
    def of(cls, parameters: EngineParameters) -> "Measure":
        metric, needs_one_scale = METRICS[parameters.metric], parameters.metric == "ssd"
        if parameters.match_contrast:
            return cls(metric, partial(matched_contrast, always=needs_one_scale))
        return cls(metric, matched_histograms) if needs_one_scale else cls(metric)
