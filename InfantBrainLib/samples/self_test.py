"""The base of every module's self-test."""

from slicer.ScriptedLoadableModule import ScriptedLoadableModuleTest

from InfantBrainLib.logic import Logic
from InfantBrainLib.widgets.questions import may_install
from InfantBrainLib.worker.process import MissingPackages


class SelfTest(ScriptedLoadableModuleTest):
    """Runs the worker on simulated children. It adds nodes to the scene and removes none."""

    def runTest(self) -> None:
        try:
            super().runTest()
        except MissingPackages as missing:
            if not may_install(missing):
                raise
            self.delayDisplay("Installing the packages. Slicer pauses meanwhile.")
            Logic(worker=missing.worker).install_packages()
            super().runTest()
