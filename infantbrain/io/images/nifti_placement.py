"""Where a NIfTI or Analyze header puts its voxels.

Wherever ITK reads a NIfTI file, the answer is ITK's, so that results overlay the scan in Slicer.
"""

from collections.abc import Sequence
from itertools import product

import numpy as np
from nibabel import Nifti1Header, Spm99AnalyzeHeader

from infantbrain.io.images.header import NO_ORIENTATION, RAS_TO_LPS

_SCANNER = 1  # a form's code
_QUATERNION = ("quatern_b", "quatern_c", "quatern_d")
_ITK_SHEAR = 1e-4  # the most that it accepts
_HARMLESS = 0.25  # voxels
_MILLIMETRES = {1: 1000.0, 3: 0.001}  # by unit code: metres and microns
_PLAUSIBLE_EXTENT = (5.0, 2000.0)  # mm
_ANALYZE = (
    "Analyze does not record left and right, so they are uncertain. It is read as SPM does, with its axes "
    "towards the left, the front and the top. Check that, or convert the scan again from DICOM to NIfTI."
)

Placement = tuple[np.ndarray, list[str]]  # the matrix from voxel indices to RAS millimetres, and any doubts


def analyze_placement(header: Spm99AnalyzeHeader) -> Placement:
    """Place an Analyze image as SPM does. ITK has it back to front, where no template would fit it."""
    spacing, doubts = _spacing(header)
    header = header.copy()
    header["pixdim"][1:4] = spacing
    return header.get_origin_affine(), [_ANALYZE, *doubts]


@np.errstate(all="ignore")
def nifti_placement(header: Nifti1Header, size: Sequence[int]) -> Placement:
    spacing, unstated = _spacing(header)
    qform, sform = _qform(header, spacing), usable_sform(header)
    if sform is not None and (qform is None or (header["sform_code"] == _SCANNER and _is_square(sform))):
        chosen, (matrix, doubts) = "sform", (sform, []) if unstated else _with_spacing(sform, spacing)
    elif qform is not None:
        chosen, matrix, doubts = "qform", qform, unstated
    else:
        chosen, matrix, doubts = "", RAS_TO_LPS @ np.diag([*spacing, 1]), [NO_ORIENTATION, *unstated]
    unit = _MILLIMETRES.get(int(header["xyzt_units"]) & 7, 1.0)
    extent = (np.linalg.norm(matrix[:3, :3], axis=0) * size).max()
    if _is_plausible(extent) and not _is_plausible(extent * unit):
        doubts.append(f"its unit would make it {extent * unit:g} mm wide, so millimetres are assumed.")
        unit = 1.0
    if qform is not None and sform is not None:
        corners = np.array(list(product(*((0, n - 1) for n in size), [1]))).T
        gap = np.linalg.norm((qform - sform) @ corners, axis=0).max()
        sides = ", and on left and right" if np.linalg.det(qform) * np.linalg.det(sform) < 0 else ""
        if gap > _HARMLESS * spacing.min():
            doubts.append(
                f"its qform and sform disagree by up to {gap * unit:.3g} mm{sides}. The {chosen} is used, "
                "as in ITK. If that is wrong, copy the other over it."
            )
    return np.diag([unit, unit, unit, 1]) @ matrix, doubts


def _spacing(header: Nifti1Header | Spm99AnalyzeHeader) -> tuple[np.ndarray, list[str]]:
    stated = np.abs(np.array(header["pixdim"][1:4], float))
    known = np.isfinite(stated) & (stated > 0)
    spacing = np.where(known, stated, 1.0)
    doubt = f"it states no voxel size, so {_listed(spacing)} is used. Correct the header."
    return spacing, [] if known.all() else [doubt]


def _with_spacing(sform: np.ndarray, spacing: np.ndarray) -> Placement:
    """ITK takes only the directions and the origin from an sform."""
    if not _is_square(sform):
        return sform, []
    steps = np.linalg.norm(sform[:3, :3], axis=0)
    doubt = (
        f"its voxel size is {_listed(spacing)} by pixdim but {_listed(steps)} by the sform. "
        "The first is used, as in ITK. If that is wrong, so are all volumes: correct the header."
    )
    return sform * [*(spacing / steps), 1], [doubt] if np.abs(spacing / steps - 1).max() > 1e-3 else []


def _qform(header: Nifti1Header, spacing: np.ndarray) -> np.ndarray | None:
    """nibabel refuses some faults that ITK mends."""
    axis = np.array([header[key] for key in _QUATERNION], float)
    if header["qform_code"] <= 0 or not np.isfinite(axis).all():
        return None
    header = header.copy()
    header["pixdim"][:4] = -1 if header["pixdim"][0] < 0 else 1, *spacing
    if 1 - axis @ axis < 1e-7:  # below rounding error, the turn is half a circle
        for key, value in zip(_QUATERNION, axis / np.linalg.norm(axis), strict=True):
            header[key] = value
    matrix = header.get_qform()
    return matrix if np.isfinite(matrix).all() else None


@np.errstate(all="ignore")
def usable_sform(header: Nifti1Header) -> np.ndarray | None:
    matrix = header.get_sform()
    usable = header["sform_code"] > 0 and np.isfinite(matrix).all() and np.linalg.det(matrix) != 0
    return matrix if usable else None


def _is_square(matrix: np.ndarray) -> bool:
    axes = matrix[:3, :3] / np.linalg.norm(matrix[:3, :3], axis=0)
    return bool(np.abs(axes @ axes.T - np.eye(3)).max() <= _ITK_SHEAR)


def _is_plausible(extent: float) -> bool:
    return _PLAUSIBLE_EXTENT[0] < extent < _PLAUSIBLE_EXTENT[1]


def _listed(spacing: np.ndarray) -> str:
    return " × ".join(f"{step:.4g}" for step in spacing)
