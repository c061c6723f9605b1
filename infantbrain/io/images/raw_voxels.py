"""Bytes and voxels from a file that may be gzipped, whatever its name."""

import gzip
import math
import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from io import BufferedIOBase
from pathlib import Path

import numpy as np

from infantbrain.io.images.header import damaged
from infantbrain.io.limits import MOST_VOXELS

_GZIP = b"\x1f\x8b\x08"
_PIECE = 1 << 20
_LONGEST_FOOTER = 1 << 20
_BEST_PACKING = 1032  # the ratio that deflate cannot exceed


@dataclass(frozen=True)
class RawVoxels:
    path: Path
    name: str
    offset: int
    dtype: np.dtype
    size: tuple[int, ...]

    def check(self) -> None:
        """Refuse a file that is too short for its voxels, without allocating them."""
        if math.prod(self.size[:3]) > MOST_VOXELS:
            return  # it is refused for its size, which says more
        end = self.offset + math.prod(self.size) * self.dtype.itemsize
        with self.path.open("rb") as file:
            zipped = file.read(3) == _GZIP
        if (unpacked_length(self.path, 0, end) if zipped else self.path.stat().st_size) < end:
            raise damaged(self.name)

    def read(self) -> np.ndarray:
        """The voxels, flat and in native byte order. nibabel would hold them twice and skip the checksum."""
        values = np.empty(math.prod(self.size), self.dtype.newbyteorder("="))
        target = values.view(np.uint8).data
        with _opened(self.path, self.name) as file:
            file.seek(self.offset)
            received = sum(file.readinto(target[at : at + _PIECE]) for at in range(0, len(target), _PIECE))
            if received < len(target):
                raise damaged(self.name)
            try:
                while file.read(_PIECE):  # to the end, where the checksum is
                    pass
            except gzip.BadGzipFile as error:
                if "Not a gzipped file" not in str(error):  # stray bytes after the checksum do no harm
                    raise
        return values if self.dtype.isnative else values.byteswap(inplace=True)


def first_bytes(path: Path, name: str, count: int) -> bytes:
    """The first `count` bytes after unpacking, or fewer if the file is shorter."""
    with _opened(path, name) as file:
        return file.read(count)


def unpacked_length(path: Path, start: int, enough: int) -> int:
    """The unpacked length of the gzip or zlib data from `start` on. Counting stops at `enough`."""
    with path.open("rb") as file:
        size = file.seek(0, os.SEEK_END)
        file.seek(max(size - 4, 0))
        stated = int.from_bytes(file.read(4), "little")
        file.seek(start)
        packed, length = file.read(_PIECE), 0
        # gzip ends with its length, unless it was cut or is packed in several parts.
        possible = packed.startswith(_GZIP) and enough <= _BEST_PACKING * size
        if possible and (stated - enough) % 2**32 < _LONGEST_FOOTER:
            return enough
        stream = zlib.decompressobj(wbits=47)
        with suppress(zlib.error):
            while length < enough:
                piece = stream.decompress(packed, _PIECE)
                length, packed = length + len(piece), stream.unconsumed_tail
                if stream.eof:
                    packed, stream = stream.unused_data, zlib.decompressobj(wbits=47)
                if not (packed := packed or file.read(_PIECE)) and not piece:
                    break
        return length


@contextmanager
def _opened(path: Path, name: str) -> Iterator[BufferedIOBase]:
    with path.open("rb") as file:
        zipped = file.read(3) == _GZIP
        file.seek(0)
        try:
            yield gzip.GzipFile(fileobj=file) if zipped else file
        except (zlib.error, EOFError, gzip.BadGzipFile) as error:
            raise damaged(name) from error
