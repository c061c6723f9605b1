"""A panel's choices, kept in the scene so that they are saved and loaded with it."""

import json
import os
import re
from typing import Any

import slicer

from infantbrain.errors import InputError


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

    def text(self, key: str) -> str | None:
        """What was typed, without the spaces around it, or None if that leaves nothing."""
        return self.get(key, "").strip() or None

    def items(self, key: str, separator: str = "[,;]") -> list[str]:
        """A typed list."""
        return [part.strip() for part in re.split(separator, self.get(key, "")) if part.strip()]

    def ages(self, key: str) -> list[str]:
        """A typed list of ages. "12 mo" is one age, and "12mo 24mo" is two."""
        return self.items(key, r"[,;]|(?<=[a-zA-Z])\s")

    def path(self, key: str, name: str) -> str | None:
        """As `text`. A relative path would start from wherever Slicer happens to have been started."""
        path = self.text(key)
        if path is not None and not os.path.isabs(os.path.expanduser(path)):  # noqa: PTH111, PTH117
            raise InputError(f'The {name} is "{path}": give its whole path.')
        return path

    def required_path(self, key: str, name: str) -> str:
        if (path := self.path(key, name)) is None:
            raise InputError(f"Choose the {name}.")
        return path

    def set(self, key: str, value: Any) -> None:
        self.node.SetParameter(key, json.dumps(value))

    def get_node(self, role: str) -> slicer.vtkMRMLNode | None:
        return self.node.GetNodeReference(role)

    def set_node(self, role: str, node: slicer.vtkMRMLNode | None) -> None:
        self.node.SetNodeReferenceID(role, None if node is None else node.GetID())
