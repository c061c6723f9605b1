"""A segmented scan's anatomy, kept in the scene so that a later run need not segment it again."""

import base64
import gzip
import json
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import slicer

from infantbrain.domain.modalities import MODALITY_NAMES
from infantbrain.io.results.record import RECORD_NAME, Record, read_record
from InfantBrainLib.scene.folder import Folder
from InfantBrainLib.scene.nodes import nodes_of
from InfantBrainLib.scene.outputs import unreadable
from InfantBrainLib.scene.snapshot import Snapshot

_OF = "InfantBrain.AnatomyOf"  # the text node's attribute that says what it was made from
_FILES = {"anatomy": "anatomy.npz", "structures": "corrected structures.nii.gz"}
# The arguments that change an anatomy, and the values that leave it as it usually is.
_SETTINGS = "preset brain_extraction align bias_correction passes segmentation brain_reference library_mask"
_USUAL = ("default", "auto", False, None)


def read_anatomy(path: Path) -> slicer.vtkMRMLTextNode:
    """The core's file, and any corrected structures, as a text node, which is saved with the scene."""
    folder = next(parent for parent in path.parents if (parent / RECORD_NAME).exists())
    record = read_record(folder)
    try:
        files = {"anatomy": path.read_bytes()}
        if "structures" in record.measures["edited"]:
            # The core takes a label map that another program has packed for a correction.
            packed = (folder / record.outputs["structures"]).read_bytes()
            files["structures"] = gzip.compress(gzip.decompress(packed), 1)
    except (OSError, EOFError) as error:
        raise unreadable(path) from error
    texts = {role: base64.b64encode(content).decode() for role, content in files.items()}
    node = slicer.vtkMRMLTextNode()
    node.SetForceCreateStorageNode(node.CreateStorageNodeAlways)
    node.SetText(json.dumps({"digests": record.measures["digests"], **texts}))
    return node


def origin_of(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """What the arguments of `segment` make an anatomy from."""
    first = next(arguments[key] for key in MODALITY_NAMES if key in arguments)
    images = [first, *([arguments["mask"]] if "mask" in arguments else [])]
    return {"images": [image.fingerprint() for image in images], "settings": _settings(arguments)}


def add_anatomy(folder: Folder, node: slicer.vtkMRMLTextNode, origin: Mapping[str, Any]) -> None:
    node.SetAttribute(_OF, json.dumps(origin))
    folder.add("stored anatomy", node)


class EarlierAnatomies:
    """The newest anatomy in the scene of each of a run's scans, if it was made with the run's settings.

    The core has the last word: it makes one anew if the age or the second image differs.
    """

    def __init__(
        self, scene: slicer.vtkMRMLScene, inputs: Iterable[Snapshot], arguments: Mapping[str, Any]
    ) -> None:
        nodes = [node for node in nodes_of(scene, "vtkMRMLTextNode") if node.GetAttribute(_OF)]
        given = {each.fingerprint() for each in (inputs if nodes else ())} - {None}
        newest = {}
        for node in nodes:
            origin = json.loads(node.GetAttribute(_OF))
            if origin["settings"] == _settings(arguments) and given.issuperset(origin["images"]):
                newest[origin["images"][0]] = Folder.around(node).prefix, node.GetText() or ""
        self._runs = list(newest.values())
        self._written: dict[Path, str] = {}  # each folder, to the name of its run

    def __bool__(self) -> bool:
        return bool(self._runs)

    def write(self, top: Path) -> Iterator[None]:
        """As a folder of derivatives. One that is damaged is left for the core to make anew."""
        for number, (name, text) in enumerate(self._runs):
            (folder := top / f"{number}-earlier-run").mkdir(parents=True)
            digests = {}
            with suppress(ValueError, KeyError, TypeError):
                stored = json.loads(text)
                for role in _FILES.keys() & stored.keys():
                    (folder / _FILES[role]).write_bytes(base64.b64decode(stored[role]))
                digests, self._written[folder] = stored["digests"], name
            record = Record(
                command="segment",
                parameters={},
                inputs={},
                outputs=_FILES,
                measures={"digests": digests},
                warnings=[],
                seconds=0,
            )
            (folder / RECORD_NAME).write_text(record.to_json(), encoding="utf-8")
            yield

    def sorted_out(self, warnings: list[str]) -> tuple[list[str], list[str]]:
        """The core's warnings, less those that only say that it segmented a scan; and what it did use."""
        anew = [text for text in warnings if self and "made anew" in text]
        used = [name for folder, name in self._written.items() if not any(str(folder) in t for t in anew)]
        others = [text for text in warnings if text not in anew]
        for folder, name in self._written.items():
            others = [text.replace(str(folder / _FILES["structures"]), f'"{name}"') for text in others]
        return others, [f'The anatomy was taken from "{name}".' for name in used]


def _settings(arguments: Mapping[str, Any]) -> dict[str, str]:
    return {key: str(arguments[key]) for key in _SETTINGS.split() if arguments.get(key) not in _USUAL}
