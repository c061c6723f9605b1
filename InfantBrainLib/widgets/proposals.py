"""What a panel fills in by itself when a scan is chosen: the age, and whether it is the T1w or the T2w."""

from collections.abc import Mapping
from functools import partial

import qt
import slicer

from infantbrain.domain.modalities import MODALITY_NAMES
from InfantBrainLib.scene.folder import RESULT
from InfantBrainLib.scene.known_ages import known_age
from InfantBrainLib.scene.nodes import nodes_of
from InfantBrainLib.scene.volume_names import modality_of, owner_of
from InfantBrainLib.widgets.panel import Panel


class ScanProposals:
    """For one scan, whose images the state has under `roles`, by modality, and its age under `age_key`."""

    def __init__(self, panel: Panel, roles: Mapping[str, str], age_key: str) -> None:
        self._panel, self._roles, self._age_key = panel, roles, age_key
        self._offered: set[str] = set()

    def bind(self, selectors: Mapping[str, qt.QWidget]) -> None:
        """The selectors of the images, by the keys of `roles`."""
        for key, selector in selectors.items():
            self._panel.bind_node(self._roles[key], selector, partial(self._picked, key))

    def propose_newest(self) -> None:
        """While no image is chosen: the scan that was loaded last, if its name tells its modality.

        Its other modality comes with it. A scan is proposed only once.
        """
        state = self._panel.state
        if any(map(state.get_node, self._roles.values())):
            return
        volumes = nodes_of(slicer.mrmlScene, "vtkMRMLScalarVolumeNode")
        loaded = [node for node in volumes if node.GetStorageNode() and not node.GetAttribute(RESULT)]
        named = {node: modality for node in loaded if (modality := modality_of(node))}
        if not named or (newest := list(named)[-1]).GetID() in self._offered:
            return
        self._offered.add(newest.GetID())
        for node, modality in named.items():
            if owner_of(node.GetName()) == owner_of(newest.GetName()):
                state.set_node(self._roles[modality], node)
        self._picked(named[newest], None)

    def _picked(self, key: str, before: slicer.vtkMRMLNode | None) -> None:
        """An age that was typed stays. One that came with the scan `before` goes with it."""
        state, notes = self._panel.state, []
        node, typed = state.get_node(self._roles[key]), state.text(self._age_key)
        chosen = [node, *map(state.get_node, self._roles.values())]
        age, earlier = next(filter(None, map(known_age, chosen)), None), known_age(before)
        if typed is None or (earlier is not None and typed == earlier.text):
            state.set(self._age_key, age.text if age else "")
        if age is not None and age.text != typed:
            notes.append(age.note)
        if node is not None and key in MODALITY_NAMES and (named := modality_of(node) or key) != key:
            notes.append(
                f'"{node.GetName()}" is named like a {MODALITY_NAMES[named]}, '
                f"but is chosen as the {MODALITY_NAMES[key]}."
            )
        if self._panel.is_idle and (notes or node is not None):
            self._panel.say(" ".join(notes))
