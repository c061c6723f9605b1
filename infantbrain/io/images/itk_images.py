"""Images that ITK reads: NRRD, MetaImage, rarer formats, and those in memory."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import SimpleITK as sitk

from infantbrain.io.faults import is_out_of_memory
from infantbrain.io.images.header import NO_ORIENTATION, Header, Intent, damaged, unknown_format
from infantbrain.io.images.text_headers import check_metaimage, check_nrrd, component_kind
from infantbrain.io.integrity import itk_messages_hidden, itk_path

# ITK itself knows these in lower case only.
_READERS = {".nrrd": "NrrdImageIO", ".nhdr": "NrrdImageIO", ".mha": "MetaImageIO", ".mhd": "MetaImageIO"}


def header_of(image: sitk.Image) -> Header:
    return _header(image, image.GetNumberOfComponentsPerPixel(), lambda: _values(image), [])


def read_header(path: Path, name: str) -> Header:
    kind = _READERS.get(path.suffix.lower(), "")
    if kind:
        (check_nrrd if kind == "NrrdImageIO" else check_metaimage)(path, name)
    return header_from(opened(path, name, kind), name)


def opened(path: Path, name: str, kind: str) -> sitk.ImageFileReader:
    """A reader that has read the header alone."""
    reader = sitk.ImageFileReader()
    reader.SetFileName(itk_path(path, name))
    reader.SetImageIO(kind)
    with _reading(name):
        reader.ReadImageInformation()
    return reader


def header_from(reader: sitk.ImageFileReader, name: str) -> Header:
    def read() -> np.ndarray:
        with _reading(name):
            image = reader.Execute()
        return _values(image)

    unoriented = reader.GetImageIO() == "NrrdImageIO" and not reader.HasMetaDataKey("NRRD_space")
    unoriented &= np.array_equal(reader.GetDirection(), np.eye(reader.GetDimension()).ravel())
    header = _header(reader, reader.GetNumberOfComponents(), read, [NO_ORIENTATION] if unoriented else [])
    if reader.GetImageIO() == "NrrdImageIO" and header.components > 1:
        return replace(header, intent=Intent(component_kind(Path(reader.GetFileName()), name)))
    return header


def _header(
    source: sitk.Image | sitk.ImageFileReader,
    components: int,
    read: Callable[[], np.ndarray],
    doubts: list[str],
) -> Header:
    size, to_world = source.GetSize(), np.eye(4)
    if source.GetPixelID() in (sitk.sitkComplexFloat32, sitk.sitkComplexFloat64):
        components = 2
    if len(size) >= 3:
        with np.errstate(all="ignore"):
            axes = np.reshape(source.GetDirection(), (len(size), len(size))) * source.GetSpacing()
        to_world[:3, :3], to_world[:3, 3] = axes[:3, :3], source.GetOrigin()[:3]
    interval = source.GetSpacing()[3] if len(size) > 3 else 1.0
    return Header(tuple(size), components, to_world, read, doubts, interval=interval)


def _values(image: sitk.Image) -> np.ndarray:
    view = sitk.GetArrayViewFromImage(image)
    return np.array(np.moveaxis(view, -1, 0) if view.ndim > image.GetDimension() else view, order="C")


@contextmanager
def _reading(name: str) -> Iterator[None]:
    try:
        with itk_messages_hidden():
            yield
    except UnicodeDecodeError as error:  # in ITK's message, which quotes the file
        raise damaged(name) from error
    except RuntimeError as error:
        if is_out_of_memory(error):
            raise MemoryError from error
        if "Unable to determine ImageIO" in str(error):
            raise unknown_format(name) from error
        detail = re.sub(r"^.*\(0x[0-9a-f]+\): ", "", str(error).strip().splitlines()[-1])
        raise damaged(name, detail.strip().rstrip(".")) from error
