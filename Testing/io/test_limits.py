import io
import json
import struct
import subprocess
import sys
import zipfile

import h5py
import numpy as np
import pytest
import SimpleITK as sitk

from infantbrain.io.results.arrays import open_arrays
from Testing.io.headers import dicom, mgh, nifti
from Testing.io.test_cohorts import workbook

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the memory cap is Linux's")

# Reads each file with 200 MB to spare.
_CAPPED = """
import json, resource, sys
from pathlib import Path
from infantbrain.io.results.arrays import open_arrays
from infantbrain.io.cohorts.reading import read_cohort
from infantbrain.io.images.reading import check_image, read_image
from infantbrain.io.labels.landmarks import read_landmarks
from infantbrain.io.results.manifests import read_library_manifest
from infantbrain.io.results.record import read_record
from infantbrain.io.transforms.files import read_transform

used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + (200 << 20),) * 2)
for reader, name in json.loads(sys.argv[1]):
    try:
        globals()[reader](Path(name))
        print("read")
    except Exception as error:
        print(type(error).__name__, error)
"""
OVER = "over the limit of 1024³"
CASES = [
    *(
        ("read_image", name, OVER)
        for name in ("a.nii.gz", "2.nii", "a.hdr", "a.mgz", "a.nrrd", "a.mha", "dicom")
    ),
    ("check_image", "largest.nii", "read"),
    ("read_image", "largest.nii", "InputError Cannot read the image largest.nii: there is not enough memory"),
    ("read_image", "largest.mha", "not enough memory"),
    ("read_image", "overstated.nii.gz", "truncated"),
    *(
        (reader, name, "announces 1024 × 1024 × 1024 values, which need 2,147,483,648 bytes")
        for reader in ("check_image", "read_image")
        for name in ("overstated.nrrd", "overstated.mha")
    ),
    ("read_transform", "huge.h5", OVER),
    ("read_transform", "many.h5", OVER),
    ("read_transform", "overstated.h5", "announces a lattice of 900 × 900 × 900 points and holds less"),
    ("read_transform", "unwritten.h5", "announces 2,187,000,000 numbers and holds less"),
    ("read_transform", "unwritten-chunks.h5", "announces 2,187,000,000 numbers and holds less"),
    ("read_transform", "overstated.mat", "announces 1,073,741,824 numbers and holds less"),
    ("read_transform", "field.nii.gz", OVER),
    ("read_transform", "huge.tfm", OVER),
    ("read_transform", "overstated.tfm", "damaged"),
    ("read_cohort", "huge.csv", "larger than 128 MB"),
    ("read_cohort", "wide.csv", "over 20,000,000 cells"),
    ("read_cohort", "wide.xlsx", "over 20,000,000 cells"),
    ("read_cohort", "huge.xlsx", "too large"),
    ("read_cohort", "/dev/zero", "a pipe or a device"),
    ("read_landmarks", "long.fcsv", "over 100,000 points"),
    ("read_landmarks", "long.mrk.json", "over 100,000 points"),
    ("read_library_manifest", "huge", "InputError The library huge is damaged"),
    ("read_record", "huge", "InputError huge/result.json is damaged"),
    ("read_record", "deep", "InputError deep/result.json is damaged"),
    ("open_arrays", "overstated.npz", "ValueError a.npy is truncated"),
    ("open_arrays", "huge.npz", "over 4 GB"),
]


def lengthen(path, length):
    """With a hole, which takes no room on the disk."""
    path.parent.mkdir(exist_ok=True)
    with path.open("ab") as file:
        file.truncate(length)


def overstate(path, size):
    """Make every part of a zip file announce that size."""
    content = bytearray(path.read_bytes())
    at = 0
    while (at := content.find(b"PK\1\2", at + 1)) > 0:
        struct.pack_into("<I", content, at + 24, size)
    path.write_bytes(content)


def hdf5_field(path, size, numbers=None, **storage):
    """It announces that size, and holds the vectors of 2 × 2 × 2 voxels or else none."""
    sitk.WriteTransform(
        sitk.DisplacementFieldTransform(sitk.Image([2] * 3, sitk.sitkVectorFloat64)), str(path)
    )
    with h5py.File(path, "r+") as file:
        group = file["TransformGroup/0"]
        group["TransformFixedParameters"][:3] = size
        if numbers:
            del group["TransformParameters"]
            group.create_dataset("TransformParameters", (numbers,), "f8", **storage)


def make_images(folder):
    few, huge, largest = np.ones((2, 2, 2), np.int16), (1025, 1024, 1024), (1024,) * 3
    for name, dim in {"a.nii.gz": huge, "a.hdr": huge, "overstated.nii.gz": largest}.items():
        nifti(folder / name, few, dim=dim)
    nifti(folder / "2.nii", few, dim=(2**40,) * 3, version=2)
    nifti(folder / "field.nii.gz", few, dim=(*huge, 1, 3))
    lengthen(nifti(folder / "largest.nii", few, dim=largest), 352 + 2**31)
    mgh(folder / "a.mgz", few, np.eye(4), dim=(*huge, 1))
    (folder / "a.nrrd").write_text(
        "NRRD0004\ntype: short\ndimension: 3\nsizes: 1025 1024 1024\nendian: little\nencoding: raw\n\n0"
    )
    for name, first in {"a.mha": 1025, "largest.mha": 1024, "overstated.mha": 1024}.items():
        header = (
            f"NDims = 3\nDimSize = {first} 1024 1024\nElementType = MET_SHORT\nElementDataFile = LOCAL\n0"
        )
        (folder / name).write_text(f"ObjectType = Image\n{header}")
    lengthen(folder / "largest.mha", 200 + 2**31)
    (folder / "overstated.nrrd").write_text((folder / "a.nrrd").read_text().replace("1025", "1024"))
    for name, side in {"huge.h5": 2000, "overstated.h5": 900}.items():
        hdf5_field(folder / name, (side,) * 3)
    hdf5_field(folder / "unwritten.h5", (900,) * 3, numbers=3 * 900**3)
    hdf5_field(folder / "unwritten-chunks.h5", (900,) * 3, numbers=3 * 900**3, chunks=(1 << 20,))
    hdf5_field(folder / "many.h5", (2, 2, 2), numbers=4 * 1024**3)
    sitk.WriteTransform(sitk.AffineTransform(3), str(folder / "overstated.mat"))
    with (folder / "overstated.mat").open("r+b") as file:
        file.write(struct.pack("<2i", 0, 2**30))
    for path in dicom(folder / "dicom", few, np.eye(4)):
        path.write_bytes(path.read_bytes().replace(b"\0US\2\0\2\0", b"\0US\2\0\0\x70"))
    for name, side in {"huge.tfm": 2000, "overstated.tfm": 500}.items():
        (folder / name).write_text(
            "#Insight Transform File V1.0\nTransform: BSplineTransform_double_3_3\nParameters: 0 0 0\n"
            f"FixedParameters: {side} {side} {side} 0 0 0 1 1 1 1 0 0 0 1 0 0 0 1\n"
        )


def make_others(folder):
    for name in "huge.csv", "huge/library.json", "huge/result.json":
        lengthen(folder / name, 2**30)
    (folder / "deep").mkdir()
    (folder / "deep/result.json").write_text("[" * 100_000)
    (folder / "wide.csv").write_text(f"subject,t1w,{','.join(map(str, range(9000)))}\n" + "a,b\n" * 9000)
    workbook(folder / "wide.xlsx", [['r="XFD1"><v>1</v>']] * 3000)
    overstate(workbook(folder / "huge.xlsx", []), 2**30)
    (folder / "long.fcsv").write_text("a,1,2,3\n" * 100_001)
    (folder / "long.mrk.json").write_text(json.dumps({"markups": [{"controlPoints": [{}] * 100_001}]}))
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": (2**30,)})
    with zipfile.ZipFile(folder / "overstated.npz", "w") as archive:
        archive.writestr("a.npy", header.getvalue())
    np.savez(folder / "huge.npz", a=1, b=2)
    overstate(folder / "huge.npz", 3 << 30)


@pytest.fixture(scope="module")
def answers(tmp_path_factory):
    folder = tmp_path_factory.mktemp("limits")
    make_images(folder)
    make_others(folder)
    calls = [case[:2] for case in CASES]
    done = subprocess.run(
        [sys.executable, "-c", _CAPPED, json.dumps(calls)], cwd=folder, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return dict(zip(calls, done.stdout.splitlines(), strict=True))


@pytest.mark.parametrize(("reader", "name", "answer"), CASES, ids=[f"{a}-{b}" for a, b, _ in CASES])
def test_under_a_memory_cap(reader, name, answer, answers):
    assert answer in answers[reader, name]


def test_sound_arrays_are_read(tmp_path):
    np.savez_compressed(tmp_path / "a.npz", a=np.eye(3), b=np.zeros(0))
    with open_arrays(tmp_path / "a.npz") as arrays:
        assert (arrays["a"].trace(), arrays["b"].size) == (3, 0)
