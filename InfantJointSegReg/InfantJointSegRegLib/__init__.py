"""The insides of the InfantJointSegReg module. The names in `__all__` are public and need no Qt."""

from InfantBrainLib import CohortTable, Library
from InfantBrainLib.worker.library_building import BuiltLibrary
from InfantJointSegRegLib.joint_nodes import JointNodes, SegmentNodes, TissueNodes
from InfantJointSegRegLib.logic import InfantJointSegRegLogic

__all__ = [
    "BuiltLibrary",
    "CohortTable",
    "InfantJointSegRegLogic",
    "JointNodes",
    "Library",
    "SegmentNodes",
    "TissueNodes",
]
