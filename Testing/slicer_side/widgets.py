"""Stand-ins for Slicer's and CTK's widgets. Every public member is in the real widget's header."""

from typing import ClassVar

import vtk
from PySide6 import QtCore, QtGui, QtWidgets


def _stored(kind, name):
    return QtCore.Property(
        kind, lambda self: self._values[name], lambda self, value: self._values.__setitem__(name, value)
    )


class qMRMLNodeComboBox(QtWidgets.QWidget):
    """Like the real one, it moves to a neighbour when its node is deleted, and signals that.

    It ignores the scene while that is loaded or closed. Afterwards it is emptied, which it signals too,
    and filled again.
    """

    currentNodeIDChanged = QtCore.Signal(str)
    nodeTypes = _stored("QStringList", "nodeTypes")
    showChildNodeTypes = _stored(bool, "showChildNodeTypes")
    noneEnabled = _stored(bool, "noneEnabled")
    noneDisplay = _stored(str, "noneDisplay")
    addEnabled = _stored(bool, "addEnabled")
    removeEnabled = _stored(bool, "removeEnabled")

    def __init__(self, parent=None):
        super().__init__(parent)
        self._values = {"nodeTypes": [], "noneEnabled": False, "noneDisplay": "None"}
        self._values |= dict.fromkeys(("showChildNodeTypes", "addEnabled", "removeEnabled"), True)
        self._required = {}
        self._scene, self._box = None, QtWidgets.QComboBox(self)
        layout = QtWidgets.QHBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self._box)
        self._box.currentIndexChanged.connect(
            lambda: self.currentNodeIDChanged.emit(self._box.currentData() or "")
        )
        self.setEnabled(False)

    def setMRMLScene(self, scene):
        @vtk.calldata_type(vtk.VTK_OBJECT)
        def removing(_scene, _event, node):
            if not scene.IsClosing():
                self._box.removeItem(self._box.findData(node.GetID()))

        @vtk.calldata_type(vtk.VTK_OBJECT)
        def added(_scene, _event, node):
            if not scene.IsImporting():
                self._offer(node)

        self._scene = scene
        if self.noneEnabled:
            self._box.addItem(self.noneDisplay, "")
        self._refill()
        scene.AddObserver(scene.NodeAddedEvent, added, 10.0)
        scene.AddObserver(scene.NodeAboutToBeRemovedEvent, removing, -10.0)
        for event in (scene.EndImportEvent, scene.EndCloseEvent):
            scene.AddObserver(event, self._refill)
        self.setEnabled(True)

    def addAttribute(self, node_type, name):
        if node_type in self.nodeTypes:
            self._required[node_type] = name

    def currentNode(self):
        return self._scene.GetNodeByID(self._box.currentData()) if self._box.currentData() else None

    def setCurrentNode(self, node):
        index = self._box.findData(node.GetID()) if node else -1
        self._box.setCurrentIndex(max(index, 0) if self.noneEnabled else index)

    def nodeCount(self):
        return self._box.count() - self.noneEnabled

    def _refill(self, *_):
        self._box.model().removeRows(int(self.noneEnabled), self.nodeCount())
        for node in self._scene.GetNodes():
            self._offer(node)

    def _offer(self, node):
        types = self._values["nodeTypes"]
        kind = node.GetClassName()
        if kind in types or (self._values["showChildNodeTypes"] and any(map(node.IsA, types))):
            attribute = self._required.get(kind)
            if not node.GetHideFromEditors() and not (attribute and node.GetAttribute(attribute) is None):
                self._box.addItem(node.GetName(), node.GetID())


class qMRMLTableView(QtWidgets.QTableView):
    def __init__(self, parent=None):
        super().__init__(parent)
        self._node = self._observer = None

    def mrmlTableNode(self):
        return self._node

    def setMRMLTableNode(self, node):
        if self._node is not None:
            self._node.RemoveObserver(self._observer)
        self._node = node
        self._observer = node and node.AddObserver(vtk.vtkCommand.ModifiedEvent, self._fill)
        self._fill()
        self.resizeColumnsToContents()

    def deleteRow(self):
        for row in sorted({index.row() for index in self.selectedIndexes()}, reverse=True):
            self._node.RemoveRow(row)

    def _fill(self, *_):
        node, model = self._node, QtGui.QStandardItemModel(self)
        for column in range(node.GetNumberOfColumns() if node else 0):
            name = node.GetColumnName(column)
            model.setHorizontalHeaderItem(column, QtGui.QStandardItem(node.GetColumnTitle(name) or name))
            for row in range(node.GetNumberOfRows()):
                model.setItem(row, column, QtGui.QStandardItem(node.GetCellText(row, column)))
        self.setModel(model)


class ctkPathLineEdit(QtWidgets.QWidget):
    """Like the real one once it has `filters`, it takes an empty path for invalid and does not send it."""

    Dirs = 1
    currentPathChanged = QtCore.Signal(str)
    validInputChanged = QtCore.Signal(bool)
    filters = _stored(int, "filters")
    showHistoryButton = _stored(bool, "showHistoryButton")
    currentPath = QtCore.Property(
        str, lambda self: self._edit.text(), lambda self, path: self._edit.setText(path)
    )

    def __init__(self, parent=None):
        super().__init__(parent)
        self._values, self._valid = {"filters": 7, "showHistoryButton": True}, False
        self._edit, layout = QtWidgets.QLineEdit(), QtWidgets.QHBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self._edit)
        layout.addWidget(QtWidgets.QToolButton(text="..."))
        self._edit.textChanged.connect(self._changed)

    def _changed(self, path):
        was_valid, self._valid = self._valid, bool(path)
        if path:
            self.currentPathChanged.emit(path)
        if self._valid != was_valid:
            self.validInputChanged.emit(self._valid)


class ctkCollapsibleButton(QtWidgets.QAbstractButton):
    _BAR = 24

    def __init__(self, parent=None):
        super().__init__(parent)
        self._collapsed = False
        self.setContentsMargins(0, self._BAR, 0, 0)

    def _collapse(self, collapsed):
        self._collapsed = collapsed
        self.setMaximumHeight(self._BAR if collapsed else 16777215)

    collapsed = QtCore.Property(bool, lambda self: self._collapsed, _collapse)

    def paintEvent(self, _event):
        bar = QtCore.QRect(0, 0, self.width(), self._BAR)
        with QtGui.QPainter(self) as painter:
            painter.fillRect(bar, self.palette().midlight())
            painter.drawText(bar, QtCore.Qt.AlignVCenter, f" {'▸' if self._collapsed else '▾'} {self.text()}")


class ctkMessageBox(QtWidgets.QMessageBox):
    """It answers in the user's place, with the next of `answers`, and adds its text to `asked`."""

    answers: ClassVar[list[bool]] = []
    asked: ClassVar[list[str]] = []

    def exec_(self):
        assert self.textFormat() == QtCore.Qt.PlainText
        assert self.answers, f"Unexpected question: {self.text()}"
        self.asked.append(self.text())
        return self.StandardButton.Ok if self.answers.pop(0) else self.StandardButton.Cancel


class _IgnoringWrappedText(QtWidgets.QVBoxLayout):
    def hasHeightForWidth(self):
        return False


class qSlicerModulePanel(QtWidgets.QScrollArea):
    """Like the real one on a small screen. It never scrolls sideways, nor makes room for wrapped text."""

    def __init__(self, module):
        super().__init__(widgetResizable=True)
        self.setHorizontalScrollBarPolicy(QtCore.Qt.ScrollBarAlwaysOff)
        self.setFrameShape(QtWidgets.QFrame.NoFrame)
        contents = QtWidgets.QWidget()
        layout = _IgnoringWrappedText(contents)
        for each in (layout, module.layout()):
            each.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(module)
        self.setWidget(contents)
        self.resize(500, 630)


STAND_INS = (qMRMLNodeComboBox, qMRMLTableView, ctkCollapsibleButton, ctkMessageBox, ctkPathLineEdit)
