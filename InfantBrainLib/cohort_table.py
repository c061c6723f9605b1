"""A cohort kept in the scene: a table node with a row for each scan, whose cells name volumes."""

import hashlib
import re
from dataclasses import dataclass
from itertools import chain, count
from typing import Any, Self

import slicer
import vtk

from infantbrain.errors import InputError
from infantbrain.io.ages import parse_age
from infantbrain.io.modalities import MODALITY_NAMES
from InfantBrainLib.folder import RESULT
from InfantBrainLib.scene import nodes_of

COHORT = "InfantBrain.Cohort"  # the attribute of the tables that a panel offers
NODE_COLUMNS = (*MODALITY_NAMES, "labels", "mask")

_FIRST_COLUMNS = ("subject", "age", "group", *NODE_COLUMNS)
_SPELLINGS = {"t1": "t1w", "t2": "t2w", "brain_mask": "mask", "brain mask": "mask"}
_LINK = "InfantBrainCell"
_SUBJECT = re.compile(r"(?<![a-z0-9])sub-[a-z0-9]+", re.IGNORECASE)
_AGE = re.compile(
    r"(?<![a-z0-9.])\d+(\.\d+)?(days?|wk|weeks?|mo|months?|yr?|years?|pma)(?![a-z0-9])", re.IGNORECASE
)
_VISIT = re.compile(r"(?<![a-z0-9])ses-[a-z0-9.]+", re.IGNORECASE)
_T2W = re.compile(r"(?<![a-z0-9])t2w?(?![a-z0-9])", re.IGNORECASE)


def column_name(heading: str) -> str:
    heading = " ".join(heading.lower().split())
    return _SPELLINGS.get(heading, heading)


@dataclass(frozen=True)
class CohortTable:
    """The columns are those of a cohort file, but `t1w`, `t2w`, `labels` and `mask` hold names of nodes.

    A cell that `add_scan` filled keeps its node, even if that is renamed or has a namesake. A name
    that was typed must be that of exactly one node.
    """

    node: slicer.vtkMRMLTableNode

    @classmethod
    def new(cls, scene: slicer.vtkMRMLScene, name: str = "Cohort") -> Self:
        node = slicer.vtkMRMLTableNode()
        node.SetName(scene.GenerateUniqueName(name))
        node.SetAttribute(COHORT, "true")
        node.SetUseColumnTitleAsColumnHeader(True)
        table = cls(scene.AddNode(node))
        # From its default, TSV, Slicer loads a row that starts with empty cells shifted to the left.
        node.AddDefaultStorageNode()
        node.GetStorageNode().SetDefaultWriteFileExtension("csv")
        for column in _FIRST_COLUMNS:
            table.add_column(column)
        return table

    @property
    def columns(self) -> list[str]:
        return [column_name(self.node.GetColumnName(n) or "") for n in range(self.node.GetNumberOfColumns())]

    def add_column(self, name: str) -> None:
        if not (name := column_name(name)):
            raise InputError("Type a name for the new column, such as sex.")
        if name in self.columns:
            raise InputError(f'"{self.node.GetName()}" already has a column {name}.')
        column = vtk.vtkStringArray()
        column.SetName(name)
        self.node.AddColumn(column)

    def add_scan(self, subject: str, age: str | float, **cells: Any) -> None:
        """Add a row. Keywords are columns, which are added as needed: `t1w=node, group="preterm"`."""
        cells = {"subject": subject, "age": age if isinstance(age, str) else f"{age:g}mo", **cells}
        cells = {column_name(column): value for column, value in cells.items() if value is not None}
        with slicer.util.NodeModify(self.node):
            self._unlink_unused()
            for column in cells:
                if column not in self.columns:
                    self.add_column(column)
            row = self.node.AddEmptyRow()
            for column, value in cells.items():
                text = self._link(value) if isinstance(value, slicer.vtkMRMLNode) else str(value)
                self.node.SetCellText(row, self.columns.index(column), " ".join(text.split()))

    def add_volumes(self) -> int:
        """Add the scene's scans that are not listed yet, and give the number of new rows.

        Names such as `sub-01_ses-12mo_T2w` give the subject, the age and the contrast, and put the
        two contrasts of a visit into one row. Whatever a name does not say is left empty.
        """
        texts = self._node_cells()
        listed = {node for text in texts for node in self._nodes_named(text)}
        rows: list[tuple[tuple[str, str, str], dict[str, Any]]] = []
        for node in sorted(self._images(), key=lambda node: node.GetName() or ""):
            if (
                node.GetClassName() != "vtkMRMLScalarVolumeNode"
                or node.GetAttribute(RESULT)
                or node in listed
            ):
                continue
            name = node.GetName() or ""
            visit = (_found(_SUBJECT, name), _age_in(name), _found(_VISIT, name))
            column = "t2w" if _T2W.search(name) else "t1w"
            known = visit[0] and any(visit[1:])
            cells = next((row for key, row in rows if known and key == visit and column not in row), None)
            if cells is None:
                rows.append((visit, cells := {}))
            cells[column] = node
        with slicer.util.NodeModify(self.node):
            for (subject, age, _), cells in rows:
                self.add_scan(subject, age, **cells)
        return len(rows)

    def rows(self) -> list[dict[str, Any]]:
        """Each row's cells by column, with nodes in place of their names, less any empty rows at the end."""
        columns = self.columns
        if twice := next((column for column in columns if columns.count(column) > 1), None):
            raise InputError(f'"{self.node.GetName()}" has two columns for {twice}: rename or remove one.')
        rows: list[dict[str, Any]] = list(self._texts())
        while rows and not any(rows[-1].values()):
            rows.pop()
        for number, row in enumerate(rows, 1):
            for column in (column for column in NODE_COLUMNS if column in row):
                place = f'Row {number} of "{self.node.GetName()}", column {column}'
                row[column] = self._only_node(row[column], place) if row[column] else None
        return rows

    def _texts(self) -> list[dict[str, str]]:
        columns = self.columns
        return [
            {column: self.node.GetCellText(row, index).strip() for index, column in enumerate(columns)}
            for row in range(self.node.GetNumberOfRows())
        ]

    def _node_cells(self) -> set[str]:
        return {row[column] for row in self._texts() for column in NODE_COLUMNS if row.get(column)}

    def _images(self) -> list[slicer.vtkMRMLNode]:
        if (scene := self.node.GetScene()) is None:
            raise InputError(f'"{self.node.GetName()}" is not in the scene: choose another table.')
        kinds = ("vtkMRMLScalarVolumeNode", "vtkMRMLSegmentationNode")
        return [node for kind in kinds for node in nodes_of(scene, kind) if not node.GetHideFromEditors()]

    def _nodes_named(self, text: str) -> list[slicer.vtkMRMLNode]:
        if self.node.GetAttribute(role := _role(text)):
            return [node] if (node := self.node.GetNodeReference(role)) else []
        return [node for node in self._images() if (node.GetName() or "").strip() == text]

    def _only_node(self, text: str, place: str) -> slicer.vtkMRMLNode:
        nodes = self._nodes_named(text)
        if len(nodes) > 1:
            raise InputError(f'{place}: several nodes are named "{text}". Rename all but one.')
        if not nodes and self.node.GetAttribute(_role(text)):
            raise InputError(f'{place}: "{text}" has been deleted. Remove the row, and add the scan again.')
        if not nodes:
            raise InputError(f'{place}: no volume or segmentation is named "{text}". Correct the cell.')
        return nodes[0]

    def _link(self, node: slicer.vtkMRMLNode) -> str:
        """A text that stands for `node` alone. The link is by reference, since loading may change IDs."""
        if node.GetScene() is not self.node.GetScene():
            raise InputError(
                f'"{node.GetName()}" is not in the scene of "{self.node.GetName()}": add it first.'
            )
        # Slicer drops double quotes when it loads a table.
        name, used = (
            " ".join((node.GetName() or "").replace('"', "'").split()) or "unnamed",
            self._node_cells(),
        )
        texts = chain([name], (f"{name} ({number})" for number in count(2)))
        text = next(text for text in texts if text not in used or self._nodes_named(text) == [node])
        self.node.SetAttribute(_role(text), "true")  # this outlasts the node, which the reference does not
        self.node.SetNodeReferenceID(_role(text), node.GetID())
        return text

    def _unlink_unused(self) -> None:
        used = set(map(_role, self._node_cells()))
        for role in self.node.GetAttributeNames():
            if role.startswith(_LINK) and role not in used:
                self.node.RemoveAttribute(role)
                self.node.RemoveNodeReferenceIDs(role)


def _role(text: str) -> str:
    return _LINK + hashlib.sha256(text.encode()).hexdigest()[:16]


def _found(pattern: re.Pattern[str], name: str) -> str:
    return match[0] if (match := pattern.search(name)) else ""


def _age_in(name: str) -> str:
    age = _found(_AGE, _SUBJECT.sub("", name))
    try:
        parse_age(age)
    except InputError:
        return ""
    return age
