"""One DICOM file, classic or enhanced, as a list of frames. pydicom parses it."""

import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pydicom
from pydicom import Dataset, FileMetaDataset, uid
from pydicom.dataelem import RawDataElement
from pydicom.pixels import pixel_array

from infantbrain.errors import InputError
from infantbrain.io.images.header import damaged
from infantbrain.io.images.itk_images import header_from, opened
from infantbrain.io.limits import MOST_ROWS

_PIXELS = ("PixelData", "FloatPixelData", "DoubleFloatPixelData")
_UNDEFINED_LENGTH = 0xFFFFFFFF
_PIXEL_FORMAT = (
    *("Rows", "Columns", "NumberOfFrames", "SamplesPerPixel"),
    *("BitsAllocated", "BitsStored", "HighBit", "PixelRepresentation"),
)


@dataclass(frozen=True, eq=False)
class Frame:
    index: int  # in its file
    # The position, the directions along a row and down a column, and the steps between rows and columns.
    plane: np.ndarray | None
    scaling: tuple[float, float]
    echo_time: float | None
    traits: dict[str, str]  # what sets one volume of a series apart from another, by its plural


@dataclass(frozen=True, eq=False)
class DicomFile:
    path: Path
    series: str
    instance: str
    title: str  # of the series
    size: tuple[int, int]  # columns and rows
    components: int
    frames: list[Frame]
    parts: int  # the files over which the scanner spread one enhanced image
    mosaic: bool
    complete: bool  # whether it is long enough for its pixels


def is_dicom(path: Path) -> bool:
    with path.open("rb") as file:
        start = file.read(132)
    return start[128:] == b"DICM" or start[:2] == b"\x08\x00"  # old files begin with their first tag


def describe_file(path: Path, name: str) -> DicomFile:
    """Describe a DICOM file without reading its pixels."""
    with _parsing(name):
        data = pydicom.dcmread(path, defer_size=1024, force=True)
        key = next((key for key in _PIXELS if key in data), None)
        if key is None:
            raise InputError(f"Cannot read {name}: it holds no image, or is truncated. Export it again.")
        count, groups = int(data.get("NumberOfFrames") or 1), data.get("PerFrameFunctionalGroupsSequence")
        size, samples = (int(data.Columns), int(data.Rows)), int(data.get("SamplesPerPixel") or 1)
        if groups and len(groups) != count:
            raise damaged(name, f"it announces {count} frames, and describes {len(groups)}")
        if not 1 <= count <= min(path.stat().st_size, MOST_ROWS):
            raise damaged(name, f"it announces {count} frames")
        needed = size[0] * size[1] * samples * count * int(data.BitsAllocated) // 8
        return DicomFile(
            path,
            series=str(data.get("SeriesInstanceUID", "")),
            instance=str(data.get("SOPInstanceUID", "")),
            title=f"{data.get('SeriesNumber') or ''} {str(data.get('SeriesDescription', ''))!r}",
            size=size,
            components=3 if data.get("PhotometricInterpretation") == "PALETTE COLOR" else samples,
            frames=[_frame(data, groups[n] if groups else Dataset(), n) for n in range(count)],
            parts=int(data.get("InConcatenationTotalNumber") or 1),
            mosaic="MOSAIC" in (data.get("ImageType") or ()),
            complete=_holds(data, key, needed, path),
        )


def read_pixels(file: DicomFile, name: str) -> np.ndarray:
    """A DICOM file's pixels as stored, in the order (frame, row, column)."""
    with _parsing(name):
        data = pydicom.dcmread(file.path, force=True)
        if "TransferSyntaxUID" not in data.file_meta:
            implicit = data.original_encoding[0]
            data.file_meta.TransferSyntaxUID = (
                uid.ImplicitVRLittleEndian if implicit else uid.ExplicitVRLittleEndian
            )
        data.NumberOfFrames = len(file.frames)
        data.SamplesPerPixel = data.get("SamplesPerPixel") or 1
        data.PhotometricInterpretation = data.get("PhotometricInterpretation") or "MONOCHROME2"
        if data.file_meta.TransferSyntaxUID in uid.UncompressedTransferSyntaxes:
            pixels = pixel_array(data, allow_excess_frames=False)
        else:
            pixels = _decompressed(data, name)
        pixels = pixels.astype(pixels.dtype.newbyteorder("="), copy=False)
        if data.PhotometricInterpretation == "MONOCHROME1":  # the least value is white
            pixels = ~pixels if pixels.dtype.kind == "i" else (1 << data.BitsStored) - 1 - pixels
        return pixels.reshape(len(file.frames), *file.size[::-1])


def _frame(data: Dataset, own: Dataset, index: int) -> Frame:
    shared = (data.get("SharedFunctionalGroupsSequence") or [Dataset()])[0]

    def find(group: str, key: str, classic: str = "") -> Any:
        """In the frame's own functional group, or else in the shared one, or else in the file."""
        for groups in own, shared:
            if (items := groups.get(group)) and items[0].get(key) not in (None, ""):
                return items[0].get(key)
        return None if data.get(classic or key) == "" else data.get(classic or key)

    plane = _plane(
        find("PlanePositionSequence", "ImagePositionPatient"),
        find("PlaneOrientationSequence", "ImageOrientationPatient"),
        find("PixelMeasuresSequence", "PixelSpacing"),
    )
    if plane is not None and index and "PlanePositionSequence" not in own:
        # Older files with many frames give the first one's position, and the steps from it.
        offsets = data.get("GridFrameOffsetVector")
        step = find("PixelMeasuresSequence", "SpacingBetweenSlices")
        if offsets or step:
            height = float(offsets[index] - offsets[0] if offsets else index * step)
            plane[:3] += height * np.cross(plane[3:6], plane[6:9])
        else:
            plane = None
    slope, intercept = (
        find("PixelValueTransformationSequence", f"Rescale{key}") for key in ("Slope", "Intercept")
    )
    scaling = float(slope or 1), float(intercept or 0)
    if not np.isfinite(scaling).all():
        raise ValueError(scaling)
    echo_time = find("MREchoSequence", "EffectiveEchoTime", "EchoTime")
    traits = {
        "kinds of image": find("MRImageFrameTypeSequence", "ComplexImageComponent"),
        "b-values": find("MRDiffusionSequence", "DiffusionBValue"),
        "time points": find("FrameContentSequence", "TemporalPositionIndex", "TemporalPositionIdentifier"),
        "stacks": find("FrameContentSequence", "StackID"),
    }
    known = {trait: str(value) for trait, value in traits.items() if value is not None}
    return Frame(index, plane, scaling, float(echo_time) if echo_time else None, known)


def _plane(position: Any, orientation: Any, spacing: Any) -> np.ndarray | None:
    try:
        parts = [np.array(part, float) for part in (position, orientation, spacing)]
    except (TypeError, ValueError):
        return None
    if [part.shape for part in parts] != [(3,), (6,), (2,)]:
        return None
    numbers = np.concatenate(parts)
    return numbers if (np.abs(numbers) < 1e9).all() else None


def _holds(data: Dataset, key: str, needed: int, path: Path) -> bool:
    element = data.get_item(key, keep_deferred=True)
    if not isinstance(element, RawDataElement) or element.length == _UNDEFINED_LENGTH:
        return True  # compressed frames, whose end pydicom has found
    deflated = data.file_meta.get("TransferSyntaxUID") == uid.DeflatedExplicitVRLittleEndian
    return needed <= element.length and (deflated or element.value_tell + needed <= path.stat().st_size)


def _decompressed(data: Dataset, name: str) -> np.ndarray:
    """The pixels as decoded by ITK, which has the JPEG codecs that scanners use.

    It would scale all frames as the first, so it gets a copy that holds nothing but the pixels.
    """
    bare = Dataset()
    bare.file_meta = FileMetaDataset()
    bare.file_meta.TransferSyntaxUID = data.file_meta.TransferSyntaxUID
    bare.SOPClassUID, bare.SOPInstanceUID = uid.MultiFrameGrayscaleWordSecondaryCaptureImageStorage, "2.25.1"
    bare.PhotometricInterpretation = "MONOCHROME2"
    for key in (*_PIXEL_FORMAT, "PixelData"):
        bare.add(data[key])
    with tempfile.TemporaryDirectory() as folder:
        bare.save_as(copy := Path(folder, "pixels.dcm"), enforce_file_format=True)
        return header_from(opened(copy, name, "GDCMImageIO"), name).read()


@contextmanager
def _parsing(name: str) -> Iterator[None]:
    """pydicom warns of every departure from the standard, and raises errors of many types."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.errno:
            raise
        raise damaged(name) from error
