"""A panel's choices, kept in the scene so that they are saved and loaded with it."""

import json
from typing import Any

import slicer


class State:
    """Node references and JSON values in a module's singleton vtkMRMLScriptedModuleNode."""

    def __init__(self, scene: slicer.vtkMRMLScene, module_name: str) -> None:
        self.node = scene.GetSingletonNode(module_name, "vtkMRMLScriptedModuleNode")
        if self.node is None:
            node = slicer.vtkMRMLScriptedModuleNode()
            node.SetSingletonTag(module_name)
            node.SetName(module_name)
            self.node = scene.AddNode(node)
        self.node.SetAttribute("ModuleName", module_name)  # closing the scene clears it

    def get(self, key: str, default: Any) -> Any:
        """The stored value, or `default` if there is none of its type."""
        try:
            value = json.loads(self.node.GetParameter(key))
        except ValueError:
            return default
        return value if isinstance(value, type(default)) else default

    def set(self, key: str, value: Any) -> None:
        self.node.SetParameter(key, json.dumps(value))

    def get_node(self, role: str) -> slicer.vtkMRMLNode | None:
        return self.node.GetNodeReference(role)

    def set_node(self, role: str, node: slicer.vtkMRMLNode | None) -> None:
        self.node.SetNodeReferenceID(role, None if node is None else node.GetID())
