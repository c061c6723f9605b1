"""FreeSurfer's MGH and MGZ files, in scanner coordinates. nibabel parses the header."""

from pathlib import Path

import numpy as np
from nibabel.freesurfer.mghformat import DATA_OFFSET, MGHHeader, header_dtype

from infantbrain.errors import InputError
from infantbrain.io.images.header import NO_ORIENTATION, RAS_TO_LPS, Header, damaged, unknown_format
from infantbrain.io.images.raw_voxels import RawVoxels, first_bytes

SUFFIXES = (".mgz", ".mgh", ".mgh.gz")

# What FreeSurfer assumes without an orientation. nibabel's default has the last two axes reversed.
_CORONAL = ((-1, 0, 0), (0, 0, -1), (0, 1, 0))


@np.errstate(all="ignore")
def read_header(path: Path, name: str) -> Header:
    data = first_bytes(path, name, DATA_OFFSET)
    if data[3:4] != b"\1":  # the last byte of the version
        raise unknown_format(name)
    if len(data) < DATA_OFFSET:
        raise damaged(name)
    parsed = MGHHeader(data, check=False)
    size = tuple(parsed["dims"].tolist())
    if min(size) < 1:
        raise damaged(name, "its header is impossible")
    try:
        voxels = RawVoxels(path, name, DATA_OFFSET, parsed.get_data_dtype(), size)
    except KeyError as error:
        raise InputError(
            f"Cannot read {name}: its data type is {parsed['type']}. Convert it to NIfTI with mri_convert."
        ) from error
    voxels.check()
    oriented = np.frombuffer(data, header_dtype, 1)["goodRASFlag"][0] > 0  # `parsed` has it set by now
    if not oriented:
        parsed["delta"], parsed["Mdc"], parsed["Pxyz_c"] = 1, _CORONAL, 0
    return Header(
        size, 1, RAS_TO_LPS @ parsed.get_affine(), voxels.read, [] if oriented else [NO_ORIENTATION]
    )
