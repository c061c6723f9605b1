"""A cohort kept in the scene: a table node with a row for each scan, whose cells name volumes."""

import hashlib
from dataclasses import dataclass
from itertools import chain, count
from typing import Any, Self

import slicer
import vtk

from infantbrain.domain.modalities import MODALITY_NAMES
from infantbrain.errors import InputError
from InfantBrainLib.scene.folder import RESULT
from InfantBrainLib.scene.known_ages import known_age
from InfantBrainLib.scene.nodes import nodes_of
from InfantBrainLib.scene.volume_names import Visit, column_of, owner_of

COHORT = "InfantBrain.Cohort"  # the attribute of the tables that a panel offers
NODE_COLUMNS = (*MODALITY_NAMES, "labels", "mask")

_FIRST_COLUMNS = ("subject", "age", "group", *NODE_COLUMNS)
_SPELLINGS = {"t1": "t1w", "t2": "t2w", "brain_mask": "mask", "brain mask": "mask"}
_LINK = "InfantBrainCell"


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
        """Add the scene's scans that are not listed yet, and give the number of new or completed rows.

        Names such as `sub-01_ses-12mo_T2w` give the subject, the age and the contrast, and put the
        two contrasts of a visit into one row. A scan from a BIDS folder gets the age in its tables. The
        rest is left empty. Labels and masks, such as `sub-01_ses-12mo_dseg`, go into the one row whose
        scan is named alike.
        """
        listed = {node for text in self._node_cells() for node in self._nodes_named(text)}
        nodes = [node for node in self._images() if not node.GetAttribute(RESULT) and node not in listed]
        columns = {node: column_of(node) for node in sorted(nodes, key=lambda node: node.GetName() or "")}
        rows: list[tuple[Visit, dict[str, Any]]] = []
        for node, column in columns.items():
            if column in MODALITY_NAMES:
                visit = Visit.of(node.GetName() or "")
                same = (row for key, row in rows if visit.is_known and key == visit and column not in row)
                if (cells := next(same, None)) is None:
                    rows.append((visit, cells := {}))
                cells[column] = node
        before = self.node.GetNumberOfRows()
        with slicer.util.NodeModify(self.node):
            for visit, cells in rows:
                age = known_age(next(iter(cells.values())))
                self.add_scan(visit.subject, age.text if age else "", **cells)
            completed = {
                self._attach(node, kind) for node, kind in columns.items() if kind in ("labels", "mask")
            }
        return len(rows) + len(completed.intersection(range(before)))

    def _attach(self, node: slicer.vtkMRMLNode, column: str) -> int | None:
        """Put labels or a mask into the row of their scan, if there is one such row and it has none."""
        owner, texts = owner_of(node.GetName() or ""), self._texts()
        scans = [next(filter(None, map(row.get, MODALITY_NAMES)), "") for row in texts]
        rows = [number for number, scan in enumerate(scans) if scan and owner_of(scan) == owner]
        if len(rows) != 1 or texts[rows[0]].get(column):
            return None
        if column not in self.columns:
            self.add_column(column)
        self.node.SetCellText(rows[0], self.columns.index(column), self._link(node))
        return rows[0]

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
