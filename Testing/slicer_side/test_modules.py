"""What every module offers: help, a citation, tooltips, sample data and a self-test."""

import re

import pytest
from InfantDBMLib import InfantDBMLogic
from PySide6 import QtWidgets

from infantbrain import InputError
from Testing.slicer_side.application import started
from Testing.slicer_side.panels import controls, opened
from Testing.slicer_side.pythonqt import unwrap

AUTHORS = {
    "InfantDBM": "Aljabar",
    "InfantForestReg": "Hu",
    "InfantJointSegReg": "Dong",
    "LongitudinalSSR": "Csapo",
}


@pytest.mark.parametrize("name", AUTHORS)
def test_it_cites_its_paper_its_help_names_real_controls_and_each_control_has_a_tooltip(load_module, name):
    module = load_module(name)
    description = started(module)
    assert f"method: {AUTHORS[name]} " in description.parent.acknowledgementText
    assert description.icon.is_file()
    with opened(getattr(module, f"{name}Widget")) as panel:
        texts = {button.text() for button in unwrap(panel.parent).findChildren(QtWidgets.QPushButton)}
        for tabs in unwrap(panel.parent).findChildren(QtWidgets.QTabBar):
            texts |= set(map(tabs.tabText, range(tabs.count())))
        assert {"Add sample data"} < set(re.findall("<b>(.*?)</b>", description.parent.helpText)) <= texts
        assert len(controls(panel)) > 40
        assert [control.objectName() for control in controls(panel) if not control.toolTip()] == []


@pytest.mark.parametrize("options", [{"ages": []}, {"ages": ["12mo", "9y"]}, {"spacing": 0.1}])
def test_a_sample_that_cannot_be_simulated_is_refused(scene, options):
    with pytest.raises(InputError, match="A sample"):
        InfantDBMLogic(scene).start_sample_child(**options)
