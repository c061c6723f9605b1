"""The parameters of a pair's growth."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar

from infantbrain.parameters import (
    SURFACE_GROWTH,
    THICKENING,
    EngineParameters,
    InputParameters,
    RegistrationParameters,
    SegmentingParameters,
)

_OF_A_PAIR = {each.name: each for each in fields(RegistrationParameters)}


@dataclass(frozen=True, kw_only=True)
class PairParameters(SegmentingParameters, InputParameters, EngineParameters):
    """`RegistrationParameters`, less `polish` and the method `hammer`, which are for label maps."""

    recipe: str = field(default="auto", metadata=_OF_A_PAIR["recipe"].metadata)
    surfaces: bool = field(default=True, metadata={"help": SURFACE_GROWTH})
    thickening: bool = field(default=False, metadata={"help": THICKENING})

    _PAPER: ClassVar[Mapping[str, Any]] = {**EngineParameters._PAPER, "segmentation": "em"}
