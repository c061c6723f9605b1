"""The insides of the LongitudinalSSR module. The names in `__all__` are public and need no Qt."""

from LongitudinalSSRLib.logic import LongitudinalSSRLogic
from LongitudinalSSRLib.ssr_nodes import SSRNodes

__all__ = ["LongitudinalSSRLogic", "SSRNodes"]
