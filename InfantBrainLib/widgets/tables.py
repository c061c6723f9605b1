"""How a table looks in a panel. Its node keeps every digit, and the core's codes."""

import math

import qt
import slicer

from infantbrain.domain.tissues import TISSUES
from InfantBrainLib.scene.display import TISSUE_LABELS

_MOST_ROWS = 14  # at a time
_WORDS = {code: TISSUE_LABELS[label][0] for code, label in TISSUES.items()}


def rounded(number: float) -> str:
    """To four digits, or three below 1, so that growth of 1.136 still differs from 1.14."""
    if math.isnan(number):
        return ""
    return f"{number:.0f}" if abs(number) >= 1000 else f"{number:.{4 if abs(number) >= 1 else 3}g}"


class _Numbers(qt.QStyledItemDelegate):
    def displayText(self, value: str, _locale: qt.QLocale) -> str:
        try:
            return rounded(float(value))
        except ValueError:
            return value


class _Regions(qt.QStyledItemDelegate):
    def displayText(self, value: str, _locale: qt.QLocale) -> str:
        return _WORDS.get(value, value)


class ResultTable:
    """A qMRMLTableView. A table that the user edits, which is not locked, is left as Slicer shows it."""

    def __init__(self, view: qt.QTableView) -> None:
        self._view, self._numbers, self._regions = view, _Numbers(view), _Regions(view)

    def show(self, node: slicer.vtkMRMLTableNode | None) -> None:
        view = self._view
        if view.mrmlTableNode() is not node:
            view.setMRMLTableNode(node)
            if node is not None and node.GetLocked():
                self._arrange(node)
        view.visible = node is not None

    def _arrange(self, node: slicer.vtkMRMLTableNode) -> None:
        view, rows = self._view, self._view.verticalHeader()
        for number in range(node.GetNumberOfColumns()):
            column = node.GetTable().GetColumn(number)
            words = self._regions if column.GetName() == "region" else None
            view.setColumnHidden(number, column.GetName() == "label")  # the region's name is beside it
            view.setItemDelegateForColumn(number, self._numbers if column.IsNumeric() else words)
        rows.visible = view.wordWrap = False
        rows.minimumSectionSize = rows.defaultSectionSize = height = view.fontMetrics().height() + 4
        view.resizeColumnsToContents()
        around = view.horizontalHeader().sizeHint.height() + view.horizontalScrollBar().sizeHint.height()
        view.setFixedHeight(min(node.GetNumberOfRows(), _MOST_ROWS) * height + around + 2 * view.frameWidth)
