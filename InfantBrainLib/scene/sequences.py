"""Sequences over age: taking a user's apart, and making ones that play."""

from collections.abc import Mapping

import slicer

from infantbrain.domain.ages import parse_age
from infantbrain.errors import InputError
from InfantBrainLib.scene.folder import Folder
from InfantBrainLib.scene.nodes import nodes_of


def items_of(sequence: slicer.vtkMRMLSequenceNode) -> list[slicer.vtkMRMLNode]:
    return [sequence.GetNthDataNode(number) for number in range(sequence.GetNumberOfDataNodes())]


def ages_of(sequence: slicer.vtkMRMLSequenceNode) -> list[float]:
    """In months, from the index values and their unit. A value may also carry a unit of its own."""
    values, unit = _index_values(sequence), sequence.GetIndexUnit()
    try:
        return [parse_age(value if value[-1:].isalpha() else f"{value} {unit}") for value in values]
    except InputError as error:
        raise InputError(
            f'The index of "{sequence.GetName()}" ({", ".join(values)}, in "{unit}") does not give ages: '
            "in the Sequences module, set its values, and its unit to days, weeks, months, years or pma."
        ) from error


def items_as_displayed(
    sequence: slicer.vtkMRMLSequenceNode, scratch: slicer.vtkMRMLScene
) -> list[slicer.vtkMRMLNode]:
    """Shallow copies of the items in `scratch`, each under the transforms that it has when it is played."""
    browsers = nodes_of(sequence.GetScene(), "vtkMRMLSequenceBrowserNode") if sequence.GetScene() else ()
    browser = next((each for each in browsers if each.GetProxyNode(sequence)), None)
    proxy = browser.GetProxyNode(sequence) if browser else None
    items = []
    for item, value in zip(items_of(sequence), _index_values(sequence), strict=True):
        items.append(child := _shallow_copy(item, scratch))
        child.SetName(f"{sequence.GetName()} [{value}]")
        parent = proxy
        while isinstance(parent, slicer.vtkMRMLTransformableNode) and (
            parent := parent.GetParentTransformNode()
        ):
            played = browser.GetSequenceNode(parent) if browser else None
            copy = _shallow_copy((played and played.GetDataNodeAtValue(value, False)) or parent, scratch)
            child.SetAndObserveTransformNodeID(copy.GetID())
            child = copy
    return items


def new_sequence(frames: Mapping[float, slicer.vtkMRMLNode]) -> slicer.vtkMRMLSequenceNode:
    """Copies of `frames`, by their age in months."""
    sequence = slicer.vtkMRMLSequenceNode()
    sequence.SetIndexName("age")
    sequence.SetIndexUnit("months")
    for age, frame in frames.items():
        frame.SetName(f"{age:g} months")
        sequence.SetDataNodeAtValue(frame, f"{round(age, 4):g}")
    return sequence


def add_played(
    browser: slicer.vtkMRMLSequenceBrowserNode,
    sequence: slicer.vtkMRMLSequenceNode,
    folder: Folder,
    name: str,
) -> slicer.vtkMRMLNode:
    """Add a sequence for `browser` to play, and give the proxy node that shows its current item."""
    folder.add(f"{name} sequence", sequence)
    proxy = sequence.GetNthDataNode(0).NewInstance()
    proxy.CopyContent(sequence.GetNthDataNode(0))
    browser.AddProxyNode(folder.add(name, proxy), sequence, False)
    browser.SetMissingItemMode(sequence, browser.MissingItemSetToDefault)  # blank, and not another age's
    return proxy


def _index_values(sequence: slicer.vtkMRMLSequenceNode) -> list[str]:
    return [sequence.GetNthIndexValue(number).strip() for number in range(sequence.GetNumberOfDataNodes())]


def _shallow_copy(node: slicer.vtkMRMLNode, scene: slicer.vtkMRMLScene) -> slicer.vtkMRMLNode:
    copy = node.NewInstance()
    copy.CopyContent(node, False)
    return scene.AddNode(copy)
