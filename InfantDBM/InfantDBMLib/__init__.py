"""The insides of the InfantDBM module. The names in `__all__` are public and need no Qt."""

from InfantBrainLib import CohortTable
from InfantDBMLib.dbm_nodes import AtlasNodes, DBMNodes
from InfantDBMLib.growth_nodes import GrowthNodes
from InfantDBMLib.logic import InfantDBMLogic

__all__ = ["AtlasNodes", "CohortTable", "DBMNodes", "GrowthNodes", "InfantDBMLogic"]
