"""The insides of the InfantDBM module. The names in `__all__` are public and need no Qt."""

from InfantDBMLib.growth_nodes import GrowthNodes
from InfantDBMLib.logic import InfantDBMLogic

__all__ = ["GrowthNodes", "InfantDBMLogic"]
