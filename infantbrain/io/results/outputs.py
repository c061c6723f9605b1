"""Writing a run's files by their type."""

import shutil
import struct
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import SimpleITK as sitk
from isal import igzip

from infantbrain._kernels import threaded
from infantbrain.domain.tissues import TISSUES
from infantbrain.geometry.grid import Grid, Volume
from infantbrain.geometry.transforms import Transform
from infantbrain.io.images.reading import to_image
from infantbrain.io.integrity import itk_messages_hidden, itk_path
from infantbrain.io.results.surfaces import OnHemisphere
from infantbrain.io.tables import Row, write_table
from infantbrain.io.transforms.writing import write_transform

_DROPPED_BITS = 14  # of a float's 23
_DEPTH_OFFSET, _SLAB = 46, 16  # where a NIfTI header has the number of slices; how many are packed at once


@dataclass(frozen=True, eq=False)
class Boxed(Volume):
    """A box of the `whole` grid that is written. The zeros around it take no memory."""

    whole: Grid | None = field(default=None, kw_only=True)


def unboxed(volume: Volume) -> Volume:
    return volume.placed_on(volume.whole) if isinstance(volume, Boxed) and volume.whole else volume


@dataclass(frozen=True, eq=False)
class LabelMap(Boxed):
    """Written with its lookup table beside it."""

    names: Mapping[int, str] = field(default_factory=lambda: {code: name for name, code in TISSUES.items()})
    tissues: Mapping[int, int] | None = None  # for structures whose names may not tell theirs


@dataclass(frozen=True)
class File:
    """Written as it is."""

    content: bytes
    extension: str


Output = Volume | Transform | OnHemisphere | str | File | Sequence[Row]


def shortened(volume: Volume) -> Volume:
    """Each value rounded to within a thousandth of itself, which packs a smooth map into a third."""
    bits = np.ascontiguousarray(volume.values, np.float32).view(np.uint32)
    return Volume(
        ((bits + (1 << _DROPPED_BITS - 1)) >> _DROPPED_BITS << _DROPPED_BITS).view(np.float32), volume.grid
    )


def extension_of(output: Output) -> str:
    if isinstance(output, File):
        return output.extension
    kinds = ((Volume, ".nii.gz"), (Transform, ".h5"), (str, ".html"))
    return next((suffix for kind, suffix in kinds if isinstance(output, kind)), ".tsv")


def write_outputs(outputs: Mapping[Path, Output]) -> None:
    """Raises OSError on any failure."""
    items = list(outputs.items())
    try:
        with itk_messages_hidden():
            for path, output in items:
                path.parent.mkdir(parents=True, exist_ok=True)
                if isinstance(output, Transform):  # HDF5 is not safe on several threads
                    write_transform(output, path)
                elif isinstance(output, str):
                    path.write_text(output, encoding="utf-8", errors="replace")
                elif isinstance(output, File):
                    path.write_bytes(output.content)
                elif isinstance(output, LabelMap):
                    write_table(
                        path.with_name(path.name.removesuffix(".nii.gz") + ".tsv"), _lookup_rows(output)
                    )
                elif not isinstance(output, Volume | OnHemisphere):
                    write_table(path, output)
            images = [(path, output) for path, output in items if isinstance(output, Volume)]
            threaded(lambda start, stop: _write_images(images[start:stop]), len(images))
            surfaces = [(path, output) for path, output in items if isinstance(output, OnHemisphere)]
            threaded(lambda start, stop: _write_surfaces(surfaces[start:stop]), len(surfaces))
    except RuntimeError as error:
        raise OSError("ITK could not write a file") from error


def _lookup_rows(labels: LabelMap) -> list[Row]:
    rows: list[Row] = [{"index": index, "name": name} for index, name in labels.names.items()]
    if labels.tissues is None:
        return rows
    words = {0: "background", **{code: name for name, code in TISSUES.items()}}
    tissues = [words.get(labels.tissues.get(index, -1)) for index in labels.names]
    return [{**row, "tissue": tissue} for row, tissue in zip(rows, tissues, strict=True)]


def _write_surfaces(surfaces: Sequence[tuple[Path, OnHemisphere]]) -> None:
    for path, each in surfaces:
        each.write(path)


def _write_images(images: Sequence[tuple[Path, Volume]]) -> None:
    for path, given in images:
        if isinstance(given, Boxed) and given.whole and path.name.endswith(".nii.gz"):
            _write_by_slices(path, given, given.whole)
            continue
        volume = unboxed(given)
        if not path.name.lower().endswith((".nii", ".nii.gz")):
            sitk.WriteImage(to_image(volume), itk_path(path, str(path)), useCompression=True)
            continue
        # ITK packs NIfTI ten times slower than ISA-L, and does not notice a full disk.
        plain = path.with_suffix("") if path.suffix.lower() == ".gz" else path
        sitk.WriteImage(to_image(volume), itk_path(plain, str(path)))
        if not plain.exists() or plain.stat().st_size < 352 + volume.values.nbytes:
            raise OSError("an image was cut short")
        if plain != path:
            with plain.open("rb") as source, igzip.IGzipFile(path, "wb", 2, mtime=0) as target:
                shutil.copyfileobj(source, target, 1 << 22)
            plain.unlink()


def _write_by_slices(path: Path, volume: Volume, whole: Grid) -> None:
    """ITK writes the header, for two slices, and is then corrected in their number."""
    plain, (width, height, depth) = path.with_suffix(""), whole.size
    first = volume.placed_on(whole.window((0, 0, 0), (width, height, 2)))
    sitk.WriteImage(to_image(first), itk_path(plain, str(path)))
    header = bytearray(plain.read_bytes()[: -first.values.nbytes])
    plain.unlink()
    if len(header) < 352:
        raise OSError("an image was cut short")
    struct.pack_into("=h", header, _DEPTH_OFFSET, depth)
    with igzip.IGzipFile(path, "wb", 2, mtime=0) as target:
        target.write(header)
        for z in range(0, depth, _SLAB):
            slab = whole.window((0, 0, z), (width, height, min(_SLAB, depth - z)))
            target.write(volume.placed_on(slab).values.tobytes())
