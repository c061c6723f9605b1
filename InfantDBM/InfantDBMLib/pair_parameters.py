"""The parameters of a pair's growth."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from infantbrain.parameters import EngineParameters, InputParameters, SegmentingParameters


@dataclass(frozen=True, kw_only=True)
class PairParameters(SegmentingParameters, InputParameters, EngineParameters):
    """`RegistrationParameters`, less `polish` and the method `hammer`, which are for label maps."""

    _PAPER: ClassVar[Mapping[str, Any]] = {**EngineParameters._PAPER, "segmentation": "em"}
