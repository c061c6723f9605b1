"""The part of the panel that steps through a study's scans."""

import zlib
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import slicer
from vtk.util.numpy_support import vtk_to_numpy

from infantbrain.errors import InputError
from infantbrain.io.cohorts.exclusions import RATINGS
from InfantBrainLib.arguments import whole_path
from InfantBrainLib.scene.view import open_in_editor, show_layers
from InfantBrainLib.widgets.fitting import set_lines
from InfantBrainLib.widgets.panel import Panel
from InfantDBMLib.study_scans import StudyScan, add_scan, rate, ratings_of, save_correction, scans_in

_ROLES = ("reviewImage", "reviewStructures")


class ReviewSection:
    def __init__(self, panel: Panel) -> None:
        self._panel, ui = panel, panel.ui
        self._study, self._scans, self._ratings = (
            Path(),
            dict[str, StudyScan](),
            dict[tuple[str, str | None], str](),
        )
        self._shown: StudyScan | None = None
        self._saved = 0  # the checksum of the structures as they are in their file
        panel.bind_folder("resultsFolder", ui.resultsEdit)
        self._key = panel.bind_list("reviewed", ui.scanBox, self._titles, self._show)
        self._buttons: list[tuple[Any, Callable[[], None]]] = [
            (ui.previousButton, partial(self._step, -1)),
            (ui.nextButton, partial(self._step, 1)),
            *((getattr(ui, f"{rating}Button"), partial(self._rate, rating)) for rating in RATINGS),
            (ui.editScanButton, self._edit),
            (ui.saveScanButton, self._save),
        ]
        for button, act in [*self._buttons, (ui.reviewButton, self._open)]:
            panel.bind_action(button, act)
        panel.bind_view(self._draw)

    def _titles(self) -> dict[str, str]:
        titles = {}
        for key, scan in self._scans.items():
            quality = None if scan.quality is None else f"quality {scan.quality:.2f}"
            titles[key] = ", ".join(
                filter(None, (scan.name, quality, self._ratings.get((scan.subject, scan.session))))
            )
        return titles

    def _draw(self) -> None:
        for button, _ in self._buttons:
            button.enabled = bool(self._scans)
        scan = self._scans.get(self._key())
        set_lines(
            self._panel.ui.scanLabel, [f"Warning: {text}" for text in scan.record.warnings] if scan else []
        )

    def _open(self) -> None:
        study = whole_path(self._panel.state.required_path("resultsFolder", "folder of a study's results"))
        scans, self._ratings = scans_in(study), ratings_of(study)
        self._study, self._scans = study, {str(scan.folder): scan for scan in scans}
        self._go(next(iter(self._scans)))

    def _step(self, by: int) -> None:
        keys = list(self._scans)
        self._go(keys[min(max(keys.index(self._key()) + by, 0), len(keys) - 1)])

    def _go(self, key: str) -> None:
        self._panel.state.set("reviewed", key)
        self._panel.state.node.Modified()  # the list may have changed, even if the choice has not
        self._show()

    def _rate(self, rating: str) -> None:
        rate(self._study, self._scans[self._key()], rating)
        self._ratings = ratings_of(self._study)
        self._step(1)

    def _nodes(self) -> list[slicer.vtkMRMLNode]:
        return [node for role in _ROLES if (node := self._panel.state.get_node(role))]

    def _show(self) -> None:
        """The last scan leaves the scene, unless it has edits that were not saved."""
        scan, nodes = self._scans[self._key()], self._nodes()
        if scan == self._shown and len(nodes) == len(_ROLES):
            return
        unsaved = len(nodes) == len(_ROLES) and _checksum(nodes[1]) != self._saved
        for node in nodes:
            node.SetDisplayVisibility(False) if unsaved else slicer.mrmlScene.RemoveNode(node)
        self._shown = None
        self._panel.say()
        image, structures = add_scan(slicer.mrmlScene, scan)
        for role, node in zip(_ROLES, (image, structures), strict=True):
            self._panel.state.set_node(role, node)
        self._shown, self._saved = scan, _checksum(structures)
        show_layers(image, [structures])
        if unsaved:
            raise InputError(
                f'"{nodes[1].GetName()}" has edits that were not saved, so it stays in the scene.'
            )

    def _edit(self) -> None:
        self._show()
        open_in_editor(*self._nodes()[::-1])

    def _save(self) -> None:
        self._show()
        image, structures = self._nodes()
        save_correction(self._scans[self._key()], image, structures)
        self._saved = _checksum(structures)
        self._panel.say("The correction is saved. Run the study's command again to measure it.")


def _checksum(node: slicer.vtkMRMLSegmentationNode) -> int:
    segmentation = node.GetSegmentation()
    found = zlib.crc32(" ".join(segmentation.GetSegmentIDs()).encode())
    for layer in map(segmentation.GetLayerDataObject, range(segmentation.GetNumberOfLayers())):
        if (voxels := layer.GetPointData().GetScalars()) is not None:
            found = zlib.crc32(vtk_to_numpy(voxels), found)
    return found
