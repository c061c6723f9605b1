"""Image files written byte by byte, with headers that ITK would never write."""

import gzip
import struct

import numpy as np
from pydicom import Dataset, FileMetaDataset, uid
from scipy.spatial.transform import Rotation

FLIP = np.diag([-1.0, -1.0, 1.0, 1.0])
_CODES = {"u1": 2, "i2": 4, "i4": 8, "f4": 16, "f8": 64, "u2": 512}


def save(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(gzip.compress(content, 1) if path.suffix.lower() in (".gz", ".mgz") else content)
    return path


def nifti(
    path,
    values,
    *,
    qform=None,
    sform=None,
    sform_code=1,
    spacing=None,
    dim=None,
    scaling=(0, 0),
    units=2,
    intent=0,
    order="<",
    version=1,
    analyze=False,
):
    """The forms map indices to LPS. A path that ends in .hdr makes a pair."""
    dim = dim or values.shape[::-1]
    dim = [len(dim), *dim, *[1] * (7 - len(dim))]
    shown = next((form for form in (qform, sform) if form is not None), np.eye(4))
    spacing = np.linalg.norm(shown[:3, :3], axis=0) if spacing is None else spacing
    handed, quaternion = 1, [0] * 6
    if qform is not None:
        axes, handed = (FLIP @ qform)[:3, :3] / spacing, np.sign(np.linalg.det(qform))
        turn = Rotation.from_matrix(axes * [1, 1, handed]).as_quat(canonical=True)
        quaternion = [*turn[:3], *(FLIP @ qform)[:3, 3]]
    codes = int(qform is not None), sform_code * (sform is not None)
    forms = *codes, *quaternion, *([0] * 12 if sform is None else (FLIP @ sform)[:3].ravel())
    kind, pixdim = (_CODES[values.dtype.str[1:]], 8 * values.itemsize), (handed, *spacing, 1, 1, 1, 1)
    pair = ".hdr" in path.name.lower()
    header = bytearray(352 if version == 1 else 544)
    offset, magic = (0, b"ni%d" % version) if pair else (len(header), b"n+%d" % version)
    if version == 1:
        fields = [(0, "i", 348), (40, "8h", *dim), (68, "3h", intent, *kind), (123, "B", units)]
        fields += [(76, "11f", *pixdim, offset, *scaling)]
        fields += [] if analyze else [(252, "2h18f", *forms), (344, "4s", magic)]
    else:
        fields = [(0, "i8s2h8q", 540, magic + b"\0\r\n\x1a\n", *kind, *dim), (500, "2i", units, intent)]
        fields += [(104, "8dq2d", *pixdim, offset, *scaling), (344, "2i18d", *forms)]
    for at, layout, *numbers in fields:
        struct.pack_into(order + layout, header, at, *numbers)
    voxels = values.astype(values.dtype.newbyteorder(order)).tobytes()
    if pair:
        save(path.with_name(path.name.replace(".hdr", ".img").replace(".HDR", ".IMG")), voxels)
    return save(path, bytes(header) + (b"" if pair else voxels))


def mgh(path, values, to_world, *, dim=None, oriented=1):
    dim, to_ras = dim or (*values.shape[::-1], 1), FLIP @ to_world
    spacing = np.linalg.norm(to_ras[:3, :3], axis=0)
    centre = to_ras @ [*np.divide(dim[:3], 2), 1]
    kind = {"u1": 0, "i4": 1, "f4": 3, "i2": 4}[values.dtype.str[1:]]
    geometry = *spacing, *(to_ras[:3, :3] / spacing).T.ravel(), *centre[:3]
    header = struct.pack(">7ih15f", 1, *dim, kind, 0, oriented, *geometry).ljust(284, b"\0")
    return save(path, header + values.astype(values.dtype.newbyteorder(">")).tobytes() + b"a footer")


def dicom(folder, values, to_world, *, series=1, slopes=None, first=0):
    """One MR file for each slice, named out of order. Returns them in the order of the slices."""

    def element(group, number, kind, value):
        if isinstance(value, np.ndarray):
            value = "\\".join(f"{each:.6f}" for each in value)
        data = value.encode() if isinstance(value, str) else value
        data = struct.pack("<H", value) if kind == "US" else data
        data += (b"\0" if kind == "UI" else b" ") * (len(data) % 2)
        length = struct.pack("<xxI" if kind in ("OB", "OW") else "<H", len(data))
        return struct.pack("<2H", group, number) + kind.encode() + length + data

    spacing, paths = np.linalg.norm(to_world[:3, :3], axis=0), []
    storage = "1.2.840.10008.5.1.4.1.1.4"
    for z, plane in enumerate(values):
        instance = f"2.25.{series}.{first + z + 1}"
        meta = [
            (1, "OB", b"\0\1"),
            (2, "UI", storage),
            (3, "UI", instance),
            (16, "UI", "1.2.840.10008.1.2.1"),
        ]
        meta = b"".join(element(2, *each) for each in meta)
        tags = [
            (0x8, 0x16, "UI", storage),
            (0x8, 0x18, "UI", instance),
            (0x8, 0x60, "CS", "MR"),
            (0x8, 0x103E, "LO", f"scan {series}"),
            (0x20, 0xE, "UI", f"2.25.{series}"),
            (0x20, 0x11, "IS", str(series)),
            (0x20, 0x32, "DS", (to_world @ [0, 0, z, 1])[:3]),
            (0x20, 0x37, "DS", (to_world[:3, :3] / spacing).T[:2].ravel()),
            (0x28, 0x2, "US", 1),
            (0x28, 0x4, "CS", "MONOCHROME2"),
            (0x28, 0x10, "US", plane.shape[0]),
            (0x28, 0x11, "US", plane.shape[1]),
            (0x28, 0x30, "DS", spacing[1::-1]),
            *((0x28, 0x100 + n, "US", value) for n, value in enumerate((16, 16, 15, 1))),
            *([(0x28, 0x1052, "DS", "0"), (0x28, 0x1053, "DS", str(slopes[z]))] if slopes else []),
            (0x7FE0, 0x10, "OW", plane.astype("<i2").tobytes()),
        ]
        content = bytes(128) + b"DICM" + element(2, 0, "UL", struct.pack("<I", len(meta))) + meta
        name = f"IM{series}_{(first + z) * 37 % 101}"
        paths.append(save(folder / name, content + b"".join(element(*tag) for tag in tags)))
    return paths


def group(**fields):
    """A sequence of one item."""
    item = Dataset()
    item.update(fields)
    return [item]


def enhanced(path, values, to_world, order=None, *, each=lambda z: {}, shared=None, syntax=None, **fields):
    """One Enhanced MR file with the slices `order`. `each(z)` gives further functional groups of a frame."""
    order, spacing = range(len(values)) if order is None else order, np.linalg.norm(to_world[:3, :3], axis=0)
    axes = (to_world[:3, :3] / spacing).T[:2].ravel()
    file = Dataset()
    file.file_meta = FileMetaDataset()
    file.file_meta.TransferSyntaxUID = syntax or uid.ExplicitVRLittleEndian
    file.SOPClassUID, file.Modality = uid.EnhancedMRImageStorage, "MR"
    file.SOPInstanceUID, file.SeriesInstanceUID = uid.generate_uid(entropy_srcs=[path.name]), "2.25.1"
    file.NumberOfFrames, file.Rows, file.Columns = len(order), *values.shape[1:]
    file.SamplesPerPixel, file.PhotometricInterpretation, file.PixelRepresentation = 1, "MONOCHROME2", 1
    file.BitsAllocated, file.BitsStored, file.HighBit = 16, 16, 15
    file.SharedFunctionalGroupsSequence = group(
        PixelMeasuresSequence=group(PixelSpacing=spacing[1::-1].round(6).tolist()),
        PlaneOrientationSequence=group(ImageOrientationPatient=axes.round(6).tolist()),
        **shared or {},
    )
    places = [(to_world @ [0, 0, z, 1])[:3].round(6).tolist() for z in order]
    file.PerFrameFunctionalGroupsSequence = [
        group(**{"PlanePositionSequence": group(ImagePositionPatient=place)} | each(z))[0]
        for z, place in zip(order, places, strict=True)
    ]
    file.PixelData = values[list(order)].astype("<i2").tobytes()
    file.update(fields)
    path.parent.mkdir(parents=True, exist_ok=True)
    file.save_as(path, enforce_file_format=True)
    return path
