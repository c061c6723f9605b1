"""NIfTI-1, NIfTI-2 and Analyze, as single files and as pairs. nibabel parses the header.

ITK refuses sheared headers, says nothing of contradictory ones, and fills in a truncated file.
`nibabel.load` mends a header without saying how, and goes by a file's name rather than its content.
"""

import math
import os
import re
from itertools import product
from pathlib import Path

import numpy as np
from nibabel import Nifti1Header, Nifti2Header, Spm99AnalyzeHeader
from nibabel.nifti1 import data_type_codes, intent_codes

from infantbrain.errors import InputError
from infantbrain.io.images.header import RAS_TO_LPS, Header, Intent, damaged, unknown_format
from infantbrain.io.images.nifti_placement import analyze_placement, nifti_placement, usable_sform
from infantbrain.io.images.raw_voxels import RawVoxels, first_bytes
from infantbrain.io.integrity import check_file

SUFFIXES = (".nii", ".nii.gz", ".hdr", ".hdr.gz", ".img", ".img.gz")

_SECONDS = {16: 1e-3, 24: 1e-6}  # by unit code


@np.errstate(invalid="ignore")
def read_header(path: Path, name: str) -> Header:
    header_file, voxel_file = _files(path, name)
    parsed = _parse(first_bytes(header_file, name, Nifti2Header.sizeof_hdr), name)
    rank, *counts = parsed["dim"].tolist()
    if not 1 <= rank <= 7 or min(counts[: min(rank, 3)]) < 1 or not 0 <= parsed["vox_offset"] < 2**40:
        raise damaged(name, "its header is impossible")
    size = [max(count, 1) for count in counts[:rank]]
    offset = max(parsed.get_data_offset(), parsed.sizeof_hdr + 4 if header_file == voxel_file else 0)
    voxels = RawVoxels(voxel_file, name, offset, _data_type(parsed, name), tuple(size))
    voxels.check()
    components, slope = size.pop(4) if rank > 4 else 1, float(parsed["scl_slope"])
    if not isinstance(parsed, Nifti1Header):
        to_ras, doubts = analyze_placement(parsed)
        scaling = _scaling(max(slope, 0), 0)
        return Header(tuple(size), components, RAS_TO_LPS @ to_ras, voxels.read, doubts, scaling)
    to_ras, doubts = nifti_placement(parsed, (*size, 1, 1)[:3])
    sform = usable_sform(parsed)
    interval = float(parsed["pixdim"][4]) * _SECONDS.get(int(parsed["xyzt_units"]) & 56, 1)
    return Header(
        tuple(size),
        components,
        RAS_TO_LPS @ to_ras,
        voxels.read,
        doubts,
        scaling=_scaling(slope, float(parsed["scl_inter"])),
        intent=_intent(parsed),
        interval=interval if 0 < interval < math.inf else 1.0,
        sform=None if sform is None else RAS_TO_LPS @ sform,
    )


def partner_of(path: Path) -> Path | None:
    """The .img of a .hdr and the reverse, in any letter case and perhaps gzipped. It may not exist."""
    if not (match := re.fullmatch(r"(.*)\.(hdr|img)(\.gz)?", path.name, re.IGNORECASE)):
        return None
    other = "img" if match[2].lower() == "hdr" else "hdr"
    endings = product((other, other.upper()), (match[3] or "", "", ".gz", ".GZ"))
    choices = [path.with_name(f"{match[1]}.{suffix}{packing}") for suffix, packing in endings]
    return next(filter(os.path.exists, choices), choices[0])


def _files(path: Path, name: str) -> tuple[Path, Path]:
    """The files that hold the header and the voxels."""
    if (partner := partner_of(path)) is None:
        return path, path
    check_file(partner, f"{partner.name}, the other half of {name}")
    return (path, partner) if path.name.lower().endswith((".hdr", ".hdr.gz")) else (partner, path)


def _parse(data: bytes, name: str) -> Nifti1Header | Spm99AnalyzeHeader:
    for kind, order in product((Nifti1Header, Nifti2Header), "<>"):
        if data.startswith(np.array(kind.sizeof_hdr, f"{order}i4").tobytes()):
            if len(data) < kind.sizeof_hdr:
                raise damaged(name)
            parsed = kind(data[: kind.sizeof_hdr], order, check=False)
            if kind is Nifti1Header and parsed["magic"].item()[:3] not in (b"n+1", b"ni1"):
                return Spm99AnalyzeHeader(data[: kind.sizeof_hdr], order, check=False)
            return parsed
    raise unknown_format(name)


def _data_type(parsed: Nifti1Header | Spm99AnalyzeHeader, name: str) -> np.dtype:
    code = int(parsed["datatype"])
    dtype = parsed.get_data_dtype() if code in data_type_codes.value_set() else np.dtype("V0")
    if dtype.kind == "c" or dtype.names:
        raise InputError(f"Cannot use {name}: it holds several values in each voxel. Give a scalar image.")
    if dtype.kind not in "iuf" or dtype.itemsize > 8:
        raise InputError(f"Cannot read {name}: its data type is {code}. Save it as float32.")
    return dtype


def _scaling(slope: float, intercept: float) -> tuple[float, float]:
    if not math.isfinite(slope) or slope == 0:
        return 1.0, 0.0
    return slope, intercept if math.isfinite(intercept) else 0.0


def _intent(parsed: Nifti1Header) -> Intent:
    code = int(parsed["intent_code"])
    kind = str(intent_codes.label[code]) if code and code in intent_codes.value_set() else ""
    name, description = (
        parsed[key].item().partition(b"\0")[0].decode("latin-1") for key in ("intent_name", "descrip")
    )
    return Intent(kind, name, float(parsed["intent_p1"]), description)
