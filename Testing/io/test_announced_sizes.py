"""NRRD and MetaImage in each of their layouts: read when whole, and refused from the header when not."""

import gzip
import zlib

import numpy as np
import pytest

from infantbrain.io.images.reading import read_volume
from Testing.io.test_headers import VALUES, assert_refused

RAW = VALUES.astype("<i2").tobytes()
TEXT = " ".join(map(str, VALUES.ravel())).encode() + b"\n"
SLICES = {f"s{z + 1:02d}.raw": plane.astype("<i2").tobytes() for z, plane in enumerate(VALUES)}
LISTED = "".join(f"{name}\n" for name in SLICES)
STARTS = {
    "n": "NRRD0004\n# a: b\ntype: short\ndimension: 3\nsizes: {} 12 10\nendian: little\nkey:=value\n",
    "m": "ObjectType = Image\nNDims = 3\nDimSize = {} 12 10\nElementType = MET_SHORT\n",
}
PACKED = f"CompressedData = True\nCompressedDataSize = {len(zlib.compress(RAW))}\n"
# The suffix, the rest of the header, what follows it, and other files.
LAYOUTS = [
    ("nrrd", "encoding: raw\n\n", RAW, {}),
    ("nrrd", "encoding: raw\r\n\r\n", RAW, {}),
    ("nrrd", "encoding: gzip\n\n", gzip.compress(RAW), {}),
    ("nrrd", "encoding: ASCII\n\n", TEXT, {}),
    ("nrrd", "encoding: hex\n\n", RAW.hex().encode(), {}),
    ("nhdr", "encoding: raw\nbyte skip: 3\ndata file: a b.raw\n", b"", {"a b.raw": b"xyz" + RAW}),
    ("nhdr", "encoding: raw\nbyte skip: -1\ndatafile: a.raw\n", b"", {"a.raw": b"xyz" + RAW}),
    ("nhdr", "encoding: gz\nline skip: 1\ndata file: a.gz\n", b"", {"a.gz": b"x\n" + gzip.compress(RAW)}),
    ("nhdr", f"encoding: raw\ndata file: LIST\n{LISTED}", b"", SLICES),
    ("nhdr", "encoding: raw\ndata file: s%02d.raw 1 10 1\n", b"", SLICES),
    ("mha", "ElementDataFile = LOCAL\n", RAW, {}),
    ("mha", f"{PACKED}ElementDataFile = LOCAL\n", zlib.compress(RAW), {}),
    ("mha", "BinaryData = False\nElementDataFile = LOCAL\n", TEXT, {}),
    ("mhd", "HeaderSize = 3\nElementDataFile = a b.raw\n", b"", {"a b.raw": b"xyz" + RAW}),
    ("mhd", f"{PACKED}ElementDataFile = a.zraw\n", b"", {"a.zraw": zlib.compress(RAW)}),
    ("mhd", f"ElementDataFile = LIST\n{LISTED}", b"", SLICES),
    ("mhd", "ElementDataFile = s%02d.raw 1 10 1\n", b"", SLICES),
]


def lay_out(folder, suffix, rest, voxels, others, columns=14):
    for name, content in others.items():
        (folder / name).write_bytes(content)
    (path := folder / f"a.{suffix}").write_bytes((STARTS[suffix[0]].format(columns) + rest).encode() + voxels)
    return path


@pytest.mark.parametrize("layout", LAYOUTS, ids=[f"{n}-{each[0]}" for n, each in enumerate(LAYOUTS)])
def test_each_layout(layout, tmp_path):
    np.testing.assert_array_equal(read_volume(lay_out(tmp_path, *layout)).values, VALUES)
    columns = 140 if layout[2] == TEXT else 15  # text has no fixed length
    assert_refused(lay_out(tmp_path, *layout, columns), f"truncated.*announces {columns} × 12 × 10 values")
    if others := layout[3]:
        path = lay_out(tmp_path, *layout)
        (tmp_path / max(others)).unlink()
        assert_refused(path, f"{max(others)}, which holds the voxels of .* no such file")


def test_a_packed_length_that_is_overstated(tmp_path):
    rest = "CompressedData = True\nCompressedDataSize = 99000000000\nElementDataFile = LOCAL\n"
    assert_refused(lay_out(tmp_path, "mha", rest, zlib.compress(RAW), {}), "99,000,000,000 packed bytes")


@pytest.mark.parametrize("source", ["s%02d.raw 1 10", f"LIST\n\n{LISTED}"], ids=["no step", "blank name"])
def test_lists_of_files_that_would_crash_itk(source, tmp_path):
    assert_refused(
        lay_out(tmp_path, "mhd", f"ElementDataFile = {source}\n", b"", SLICES), "incomplete or impossible"
    )
