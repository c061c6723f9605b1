"""Slicer's .seg.nrrd files, whose segments have names and may lie in several layers."""

import os
import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from infantbrain.io.images.header import Header, damaged
from infantbrain.io.labels.tissue_names import tissue_named
from infantbrain.io.limits import check_voxels

_LARGEST_HEADER = 16 << 20
_FIELD = re.compile(r"^Segment(\d{1,6})_(\w+):=(.*?)\r?$", re.MULTILINE)


@dataclass(frozen=True)
class Segment:
    name: str
    layer: int
    value: int  # in its layer
    label: int  # once the layers are merged: its value, unless two segments share one


def segments_of(source: object, name: str) -> list[Segment]:
    """The segments of a Slicer segmentation, in order. Any other image has none."""
    if not isinstance(source, str | os.PathLike) or Path(source).suffix.lower() not in (".nrrd", ".nhdr"):
        return []
    with Path(source).open("rb") as file:
        lines: list[bytes] = []
        while file.tell() < _LARGEST_HEADER and (line := file.readline(_LARGEST_HEADER)).strip():
            lines.append(line)
    fields: dict[int, dict[str, str]] = {}
    for number, key, text in _FIELD.findall(b"".join(lines).decode(errors="replace")):
        fields.setdefault(int(number), {})[key] = text
    found = []
    for number, each in sorted(fields.items()):
        # Before Slicer 4.11, each segment had a layer to itself.
        layer, value = each.get("Layer", str(number)).strip(), each.get("LabelValue", "1").strip()
        if not (re.fullmatch(r"[0-9]{1,6}", layer) and re.fullmatch(r"0*[1-9][0-9]{0,5}", value)):
            raise damaged(name, f"segment {number} has no possible layer and value")
        title = " ".join(each.get("Name", each.get("ID", "")).split()) or f"Segment {number}"
        found.append(Segment(title, int(layer), int(value), int(value)))
    if len({segment.value for segment in found}) < len(found):
        return [replace(segment, label=label) for label, segment in enumerate(found, 1)]
    return found


def as_one_layer(header: Header, source: object, name: str) -> Header:
    """A segmentation's header as that of a label map. Any other is left as it is."""
    if header.components == 1 or not (segments := segments_of(source, name)):
        return header
    if any(segment.layer >= header.components for segment in segments):
        raise damaged(name, "a segment's layer is missing")
    check_voxels((*header.size, header.components), name)

    def read() -> np.ndarray:
        layers = header.read()
        merged = np.zeros(layers.shape[1:], np.min_scalar_type(max(each.label for each in segments)))
        # One that names no tissue, such as the whole brain, hides none that does.
        for segment in sorted(segments, key=lambda each: bool(tissue_named(each.name))):
            merged[layers[segment.layer] == segment.value] = segment.label
        return merged

    return replace(header, components=1, read=read)


def hidden_segments(layers: np.ndarray, merged: np.ndarray, segments: list[Segment]) -> list[str]:
    """The names of those that lost voxels to another when the layers were merged."""
    return [s.name for s in segments if (merged[layers[s.layer] == s.value] != s.label).any()]
