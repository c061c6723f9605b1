"""One DICOM volume from a folder or an enhanced file. Its frames are checked and stacked here.

ITK's own readers pick one series of several, spread the slices evenly over any gap, and take the
frames of an enhanced file in the order in which they are stored.
"""

import os
from itertools import islice
from pathlib import Path

import numpy as np

from infantbrain.errors import InputError
from infantbrain.io.images.dicom_files import DicomFile, Frame, describe_file, is_dicom, read_pixels
from infantbrain.io.images.header import Header, damaged
from infantbrain.io.limits import MOST_ROWS, check_voxels

_UNEVEN = 0.1  # how far a slice may lie from its place, in steps
_SAME_ECHO = 0.5  # ms
_NEVER_MIXED = ("echoes", "kinds of image", "b-values")  # stacks, however, may continue one another
_CONVERT = "Convert it to NIfTI with dcm2niix, and give one volume."

_Slice = tuple[DicomFile, Frame]


def read_series(folder: Path, name: str) -> Header:
    files, doubts = _one_series(folder, name)
    return _stacked(files, name, doubts)


def read_file(path: Path, name: str) -> Header:
    return _stacked([describe_file(path, name)], name, [])


def _stacked(files: list[DicomFile], name: str, doubts: list[str]) -> Header:
    slices = [(file, frame) for file in files for frame in file.frames]
    _check_files(files, len(slices), name)
    planes = np.array([_plane(each, name) for each in slices])
    differing = _differing([frame for _, frame in slices])
    listed = ", ".join(f"{len(found)} {trait} ({', '.join(found[:5])})" for trait, found in differing.items())
    if len({file.size for file in files}) > 1 or np.ptp(planes[:, 3:], axis=0).max() > 1e-3:
        cause = f", and it holds {listed}" if listed else ""
        raise InputError(f"Cannot use {name}: its slices differ in size or orientation{cause}. {_CONVERT}")
    across, down, (row_step, column_step) = np.split(planes[0, 3:], [3, 6])
    heights = planes[:, :3] @ np.cross(across, down)
    order = np.argsort(heights)
    slices, positions = [slices[n] for n in order], planes[order, :3]
    step = (positions[-1] - positions[0]) / (len(positions) - 1)
    even = positions[0] + np.arange(len(positions))[:, None] * step
    uneven = np.linalg.norm(positions - even, axis=1).max() > _UNEVEN * np.linalg.norm(step)
    repeated = np.diff(heights[order]).min() < 1e-3
    if repeated or (uneven and differing) or any(trait in differing for trait in _NEVER_MIXED):
        cause = f"with {listed}" if listed else "such as echoes or repeats"
        raise InputError(f"Cannot use {name}: it holds several volumes, {cause}. {_CONVERT}")
    if uneven:
        raise _uneven(slices, positions, name)
    to_world = np.eye(4)
    to_world[:3] = np.transpose([across * column_step, down * row_step, step, positions[0]])

    def read() -> np.ndarray:
        pixels = {file: read_pixels(file, _named(file, name)) for file in files}
        return np.stack([pixels[file][frame.index] for file, frame in slices])

    slopes, intercepts = np.transpose([frame.scaling for _, frame in slices])
    return Header((*files[0].size, len(slices)), 1, to_world, read, doubts, (slopes, intercepts))


def _check_files(files: list[DicomFile], slices: int, name: str) -> None:
    if any(file.components > 1 for file in files):
        raise InputError(f"Cannot use {name}: it holds several values in each voxel. Give a scalar image.")
    if any(file.mosaic for file in files):
        raise InputError(f"Cannot use {name}: it holds mosaics, with several volumes or slices. {_CONVERT}")
    if (parts := max(file.parts for file in files)) > len(files):
        raise InputError(
            f"Cannot use {name}: slices are missing, since it has {len(files)} of the image's {parts} files. "
            "Give the folder of the whole series."
        )
    if slices == 1:
        raise InputError(f"Cannot use {name}: it is one DICOM slice. Give the folder of the whole series.")
    check_voxels((*files[0].size, slices), name)
    for file in files:
        if not file.complete:
            raise damaged(_named(file, name), "it holds fewer pixels than its header announces")


def _named(file: DicomFile, name: str) -> str:
    return name if name.endswith(file.path.name) else f"{file.path.name} in {name}"


def _label(each: _Slice) -> str:
    file, frame = each
    return file.path.name if len(file.frames) == 1 else f"frame {frame.index + 1} of {file.path.name}"


def _plane(each: _Slice, name: str) -> np.ndarray:
    if (plane := each[1].plane) is None:
        raise InputError(
            f"Cannot use {name}: {_label(each)} does not say where its slice lies, for want of a position, "
            f"an orientation or a pixel size. {_CONVERT}"
        )
    return plane


def _differing(frames: list[Frame]) -> dict[str, list[str]]:
    """The values of each trait in which the frames differ."""
    found: dict[str, set[str]] = {}
    times = {frame.echo_time for frame in frames if frame.echo_time is not None}
    if times and max(times) - min(times) > _SAME_ECHO:
        found["echoes"] = {f"{time:g} ms" for time in times}
    for frame in frames:
        for trait, value in frame.traits.items():
            found.setdefault(trait, set()).add(value)
    return {trait: sorted(values) for trait, values in found.items() if len(values) > 1}


def _uneven(slices: list[_Slice], positions: np.ndarray, name: str) -> InputError:
    gaps = np.linalg.norm(np.diff(positions, axis=0), axis=1)
    at = int(np.argmax(np.abs(gaps - np.median(gaps))))
    return InputError(
        f"Cannot use {name}: slices are missing or unevenly spaced. {_label(slices[at])} and "
        f"{_label(slices[at + 1])} are {gaps[at]:.3g} mm apart, and most are {np.median(gaps):.3g} mm. "
        "Export the whole series again."
    )


def _one_series(folder: Path, name: str) -> tuple[list[DicomFile], list[str]]:
    series: dict[str, dict[tuple[str, bytes], DicomFile]] = {}
    unread = []
    for path in _candidates(folder, name):
        try:
            file = describe_file(path, f"{path.name} in {name}")
        except InputError as error:
            unread.append((path, error))
            continue
        # A copy of a file counts once.
        place = b"" if (plane := file.frames[0].plane) is None else plane.tobytes()
        series.setdefault(file.series, {}).setdefault((file.instance, place), file)
    if not series and unread:
        raise unread[0][1]
    if not series:
        raise InputError(
            f"Cannot read {name}: it is a folder without DICOM images. Give a file, or a series' folder."
        )
    groups = [list(files.values()) for files in series.values()]
    if len(groups) > 1:
        listed = "; ".join(
            f"{first.title}, {len(others) + 1} files such as {first.path.relative_to(folder)}"
            for first, *others in groups[:10]
        )
        raise InputError(
            f"Cannot use {name}: it holds {len(groups)} DICOM series ({listed}). Give a folder with only one."
        )
    left_out = (
        f"{len(unread)} of its DICOM files, such as {path.name}, hold no readable image and are left out. "
        "Check that no slice is missing at either end."
        for path, _ in unread[:1]
    )
    return groups[0], list(left_out)


def _candidates(folder: Path, name: str) -> list[Path]:
    """The DICOM files in the folder, or else in those below it."""
    below = (Path(parent, file) for parent, _, files in os.walk(folder) for file in files)
    for listing in (folder.iterdir(), below):
        paths = list(islice(listing, MOST_ROWS + 1))
        if len(paths) > MOST_ROWS:
            raise InputError(f"Cannot read {name}: it has over {MOST_ROWS:,} files. Give one series' folder.")
        paths = [path for path in paths if not path.name.upper().startswith((".", "DICOMDIR"))]
        if found := sorted(path for path in paths if path.is_file() and is_dicom(path)):
            return found
    return []
