"""The insides of the InfantForestReg module. The names in `__all__` are public and need no Qt."""

from InfantBrainLib import Library
from InfantForestRegLib.forest_nodes import ForestNodes
from InfantForestRegLib.logic import InfantForestRegLogic
from InfantForestRegLib.model import ForestModel, TrainedModel

__all__ = ["ForestModel", "ForestNodes", "InfantForestRegLogic", "Library", "TrainedModel"]
