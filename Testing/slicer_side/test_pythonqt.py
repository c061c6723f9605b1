"""The proxy against PythonQt's known behaviour, and the stand-ins against the .ui files."""

from pathlib import Path
from xml.etree import ElementTree

import pytest

from Testing.slicer_side.pythonqt import make_qt
from Testing.slicer_side.widgets import STAND_INS

ROOT = Path(__file__).resolve().parents[2]


@pytest.fixture
def qt(qt_application):
    return make_qt(STAND_INS)


def test_properties_are_values(qt):
    box = qt.QComboBox()
    box.addItems(["a", "b"])
    assert (qt.QLineEdit("x").text, box.count, box.currentText) == ("x", 2, "a")


@pytest.mark.parametrize(
    ("kind", "name"), [("QLineEdit", "text"), ("QSpinBox", "value"), ("QTableWidget", "rowCount")]
)
def test_properties_cannot_be_called(qt, kind, name):
    with pytest.raises(TypeError):
        getattr(getattr(qt, kind)(), name)()


def test_assignment_and_setters_set_the_property(qt):
    spin = qt.QSpinBox()
    spin.enabled, spin.value = False, 3
    assert (spin.isEnabled(), spin.text) == (False, "3")
    spin.setValue(4)
    assert spin.value == 4


@pytest.mark.parametrize(("name", "value"), [("foo", 1), ("count", 1), ("currentIndex", "first")])
def test_unknown_read_only_and_mistyped_properties_are_refused(qt, name, value):
    with pytest.raises(AttributeError):
        setattr(qt.QComboBox(), name, value)


def test_signals_connect_by_signature_and_by_name(qt):
    button, calls = qt.QPushButton(), []
    assert button.connect("clicked(bool)", lambda checked: calls.append(checked))
    assert button.connect("clicked(bool)", lambda: calls.append("fewer"))
    assert button.connect("clicked()", lambda *arguments: calls.append(arguments))
    assert button.clicked.connect(lambda *arguments: calls.append(arguments))
    button.click()
    assert sorted(calls, key=str) == [(), (False,), False, "fewer"]


@pytest.mark.parametrize("signature", ["clickd()", "clicked(int)", "clicked"])
def test_a_misspelt_signal_returns_false(qt, signature):
    assert qt.QPushButton().connect(signature, print) is False


def test_signals_cannot_be_indexed(qt):
    with pytest.raises(TypeError):
        qt.QSpinBox().valueChanged[int]


@pytest.mark.parametrize("path", sorted(ROOT.glob("*/Resources/UI/*.ui")), ids=lambda path: path.name)
def test_ui_files_set_only_real_properties(qt, path):
    """QUiLoader silently accepts any name."""
    stand_ins = {kind.__name__: kind for kind in STAND_INS}
    for element in ElementTree.parse(path).iter("widget"):
        widget = (stand_ins.get(element.get("class")) or getattr(qt, element.get("class")))()
        meta = getattr(widget, "_target", widget).metaObject()
        names = [item.get("name") for item in element.findall("property")]
        assert [name for name in names if meta.indexOfProperty(name) < 0] == []
