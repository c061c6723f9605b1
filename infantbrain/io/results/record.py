"""result.json, the record of a run. Slicer imports this module: standard library only."""

import json
import os
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import Any

from infantbrain._version import VERSION
from infantbrain.domain.modalities import MODALITY_NAMES
from infantbrain.errors import InputError
from infantbrain.io.integrity import lies_within
from infantbrain.io.limits import read_json
from infantbrain.io.lock import HOME_NAME

FORMAT = 1
RECORD_NAME = "result.json"


@dataclass(frozen=True, kw_only=True)
class Record:
    format: int = FORMAT
    version: str = VERSION
    command: str
    parameters: dict[str, Any]
    inputs: dict[str, Any]
    outputs: dict[str, str] = field(default_factory=dict)  # role to a path relative to the record
    measures: dict[str, Any]
    warnings: list[str]
    seconds: float

    def to_json(self) -> str:
        return json.dumps(asdict(self), indent=2, allow_nan=False) + "\n"


def read_record(folder: Path) -> Record:
    path = folder / RECORD_NAME
    try:
        content = read_json(path)
        newer = content["format"] > FORMAT
        if not newer:
            record = Record(**{item.name: content[item.name] for item in fields(Record)})
            outside = [name for name in record.outputs.values() if not lies_within(folder, name)]
    except OSError as error:
        raise InputError(
            f"Cannot read {path}: {error.strerror}. Choose the folder of a finished run."
        ) from error
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(
            f"{path} is damaged or is not an InfantBrain result: run the command again."
        ) from error
    if newer:
        raise InputError(f"{path} has format {content['format']}, newer than {FORMAT}: update InfantBrain.")
    if outside:
        raise InputError(
            f"{path} names {outside[0]!r}, which lies outside its folder. "
            "Copy the results with files in place of links, or run the command again."
        )
    return record


def record_in(folder: Path) -> Record | None:
    """None if there is none that can be read."""
    try:
        return read_record(folder)
    except InputError:
        return None


def scan_folders(study: Path) -> list[Path]:
    """Those in a study's folder that hold a scan's record, relative to it."""
    found = {path.parent.relative_to(study) for path in study.glob(f"[!.]*/*/{RECORD_NAME}")}
    alone = {path.parent.relative_to(study) for path in study.glob(f"sub-*/{RECORD_NAME}")}
    return sorted(
        path
        for path in found | (alone - {path.parent for path in found})
        if path.parts[0] not in ("atlas", "work")
    )


def images_of(record: Record) -> dict[str, str]:
    """The images of one scan's record, by modality."""
    inputs = record.inputs.get("scan") or record.inputs.get("moving") or record.inputs
    return {name: str(inputs[name]) for name in MODALITY_NAMES if isinstance(inputs, dict) and name in inputs}


def absent_images(record: Record) -> dict[str, str]:
    """Those whose files are no longer where they were."""
    paths = images_of(record).items()
    return {name: path for name, path in paths if Path(path).is_absolute() and not os.path.exists(path)}  # noqa: PTH110 (Path raises without permission)


def check_not_anothers(folder: Path, command: str | None) -> None:
    """A cohort's results, a library or a model are replaced only by the `command` that made them.

    The run of one scan has no such command.
    """
    record, held = record_in(folder), None
    if (
        record
        and record.command != command
        and isinstance(record.measures, dict)
        and "scans" in record.measures
    ):
        held = f"the results of `{record.command}`"
    elif command is None and record and any(name.startswith("anat/") for name in record.outputs.values()):
        held = "the results of a study's scan"
    elif command is None and any((folder / HOME_NAME).glob("*.json")):
        held = "a study that is not finished"
    if held:
        raise InputError(
            f"Cannot write into {folder}: it holds {held}, which would be lost. "
            "Choose another output, or delete that folder."
        )
