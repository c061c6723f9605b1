"""Charts of y against x. Each series has a table of its own."""

from collections.abc import Sequence

import numpy as np
import slicer
import vtk
from numpy.typing import ArrayLike

from InfantBrainLib.scene.display import Colour
from InfantBrainLib.scene.folder import Folder


def add_chart(folder: Folder, name: str, *, x_title: str, y_title: str) -> slicer.vtkMRMLPlotChartNode:
    chart = slicer.vtkMRMLPlotChartNode()
    chart.SetXAxisTitle(x_title)
    chart.SetYAxisTitle(y_title)
    chart.SetTitleFontSize(14)
    chart.SetAxisTitleFontSize(13)
    chart.SetLegendFontSize(11)
    chart.SetEnablePointMoveAlongX(False)
    chart.SetEnablePointMoveAlongY(False)
    return folder.add(name, chart)


def add_series(
    chart: slicer.vtkMRMLPlotChartNode, folder: Folder, name: str, colour: Colour, *, line: bool
) -> slicer.vtkMRMLTableNode:
    """Add an empty series, drawn as a line or as dots, and give its table for `set_points`."""
    table = slicer.vtkMRMLTableNode()
    for column, title in (("x", chart.GetXAxisTitle()), ("y", chart.GetYAxisTitle())):
        values = vtk.vtkDoubleArray()
        values.SetName(column)
        table.GetTable().AddColumn(values)
        table.SetColumnTitle(column, title)
    table.SetUseColumnTitleAsColumnHeader(True)
    table.SetLocked(True)
    folder.add(f"{name} values", table)

    series = folder.add(name, slicer.vtkMRMLPlotSeriesNode())
    series.SetName(name)  # the legend shows it
    series.SetPlotType(series.PlotTypeScatter)
    series.SetAndObserveTableNodeID(table.GetID())
    series.SetXColumnName("x")
    series.SetYColumnName("y")
    series.SetColor(*colour)
    series.SetLineStyle(series.LineStyleSolid if line else series.LineStyleNone)
    series.SetMarkerStyle(series.MarkerStyleNone if line else series.MarkerStyleCircle)
    series.SetMarkerSize(10)
    chart.AddAndObservePlotSeriesNodeID(series.GetID())
    return table


def add_dots(
    chart: slicer.vtkMRMLPlotChartNode,
    folder: Folder,
    name: str,
    colour: Colour,
    dots: Sequence[tuple[float, float, str]],
) -> None:
    """Add a series of (x, y, label). The plot view shows a dot's label under the pointer."""
    table, labels = add_series(chart, folder, name, colour, line=False), vtk.vtkStringArray()
    set_points(table, [dot[0] for dot in dots], [dot[1] for dot in dots])
    labels.SetName("label")
    for dot in dots:
        labels.InsertNextValue(dot[2])
    table.AddColumn(labels)
    chart.GetNthPlotSeriesNode(chart.GetNumberOfPlotSeriesNodes() - 1).SetLabelColumnName("label")


def set_points(table: slicer.vtkMRMLTableNode, x: ArrayLike, y: ArrayLike) -> None:
    """The columns stay the same objects, so a plot view never finds one missing."""
    table.GetTable().SetNumberOfRows(np.size(x))
    for column, values in (("x", x), ("y", y)):
        slicer.util.arrayFromTableColumn(table, column)[:] = values
    for column in ("x", "y"):
        slicer.util.arrayFromTableColumnModified(table, column)
