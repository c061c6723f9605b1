"""Telling a label map or a mask that a person has saved from one that we wrote. Standard library only."""

from pathlib import Path

from infantbrain.errors import InputError
from infantbrain.io.results.record import read_record

_DRAWN_ROLES = ("structures", "labels", "parcels", "mask")
_DRAWN_ENDINGS = ("_dseg.nii.gz", "_mask.nii.gz")
# We pack an image with its name and with no time. ITK, nibabel, FSL, FreeSurfer and gzip each do otherwise.
_OUR_GZIP = bytes.fromhex("1f8b080800000000")
_SHORTEST = 100  # bytes; less is what a crash left, and no image


def is_edited(path: Path) -> bool:
    """Whether another program has saved the image. The file alone tells, so a copy of a folder does too."""
    try:
        with path.open("rb") as file:
            start = file.read(_SHORTEST)
    except OSError:
        return False
    return len(start) == _SHORTEST and not start.startswith(_OUR_GZIP)


def is_correction(path: Path) -> bool:
    """Whether a file of a cohort's results is a label map or a mask that the user has edited."""
    return path.name.endswith(_DRAWN_ENDINGS) and is_edited(path)


def edits_in(folder: Path) -> dict[str, Path]:
    """The label maps and the mask of one scan's result that the user has edited, by role."""
    try:
        record = read_record(folder)
    except InputError:  # a run that was killed has taken the record away
        endings = {"structures": "_desc-structures_dseg", "mask": "_desc-brain_mask"}
        paths = {role: path for role, end in endings.items() for path in folder.glob(f"anat/*{end}.nii.gz")}
    else:
        signed = not record.version.startswith("0.2.")  # ITK packed that version's images
        paths = {
            role: folder / name for role, name in record.outputs.items() if signed and role in _DRAWN_ROLES
        }
    return {role: path for role, path in paths.items() if is_edited(path)}
