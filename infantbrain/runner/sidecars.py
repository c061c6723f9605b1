"""The JSON sidecars that BIDS asks of a task's images. They follow from the files, whatever the command."""

import json
from pathlib import Path
from typing import Any

from infantbrain._kernels import threaded
from infantbrain.domain.modalities import MODALITY_NAMES
from infantbrain.io.cohorts.bids_names import entities_of, stem_of, suffix_of
from infantbrain.io.images.reading import read_volume
from infantbrain.io.results.record import RECORD_NAME
from infantbrain.preprocessing.foreground import constant_background
from infantbrain.preprocessing.head import shows_head

_DESCRIBED = (*MODALITY_NAMES.values(), "mask", "dseg", "probseg")


def write_sidecars(stage: Path) -> None:
    paths = [path for path in stage.glob("*/**/anat/sub-*.nii.gz") if suffix_of(path.name) in _DESCRIBED]
    threaded(lambda start, stop: _describe(paths[start:stop]), len(paths))


def _describe(paths: list[Path]) -> None:
    for path in paths:
        if fields := _fields(path):
            sidecar = path.with_name(f"{stem_of(path.name)}.json")
            sidecar.write_text(json.dumps(fields, indent=2) + "\n", encoding="utf-8")


def _fields(path: Path) -> dict[str, Any]:
    entities, suffix = entities_of(path.name), suffix_of(path.name)
    fields: dict[str, Any] = {}
    if suffix in MODALITY_NAMES.values():
        fields["SkullStripped"] = _is_stripped(path)
    elif suffix == "mask":
        fields["Type"] = "ROI" if "label" in entities else "Brain"
    if space := entities.get("space"):
        fields["SpatialReference"] = _own_image(path, space) or _reference(path.parent.parent, space)
    return fields


def _is_stripped(path: Path) -> bool:
    """A warped image is whatever the user's was."""
    image = read_volume(path)
    if entities_of(path.name).get("desc") != "warped":
        return constant_background(image.values) is not None
    inside = image.values != 0
    return (
        bool(inside.any()) and constant_background(image.values) is not None and not shows_head(image, inside)
    )


def _own_image(path: Path, space: str) -> str | None:
    """The prepared image beside it, if that defines the space."""
    image = (
        next(path.parent.glob(f"*_desc-preproc_{space}.nii.gz"), None)
        if space in MODALITY_NAMES.values()
        else None
    )
    first = max(n for n, part in enumerate(path.parts[:-1]) if n == 0 or part.startswith("sub-"))
    return f"bids::{'/'.join(image.parts[first:])}" if image else None


def _reference(folder: Path, space: str) -> str:
    """The image, library or model that defines the space, as the folder's record names it."""
    record = folder / RECORD_NAME
    content = json.loads(record.read_text(encoding="utf-8")) if record.exists() else {}
    inputs, target = content.get("inputs", {}), content.get("measures", {}).get("target_session")
    scan = inputs.get("fixed") or inputs.get(target) or {}
    named = [*(scan.get(modality) for modality in MODALITY_NAMES), inputs.get("library"), inputs.get("model")]
    paths = [Path(text) for text in named if isinstance(text, str) and Path(text).is_absolute()]
    return paths[0].as_uri() if paths else "bids::atlas" if space == "atlas" else "orig"
