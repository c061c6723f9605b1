"""What every image reader returns before it reads a voxel."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from infantbrain.errors import InputError

RAS_TO_LPS = np.diag([-1.0, -1.0, 1.0, 1.0])
REMEDY = "Give a complete 3D NIfTI, NRRD, MetaImage, MGZ or Analyze file, or a DICOM folder."
NO_ORIENTATION = (
    "it states no orientation, so left and right are uncertain and the head may be turned. "
    "Check the report, or convert it again from DICOM."
)


@dataclass(frozen=True)
class Intent:
    """What a file says that its values are."""

    kind: str = ""  # NIfTI's intent as nibabel names it, or the kind of an NRRD file's components
    name: str = ""
    parameter: float = 0.0
    description: str = ""


@dataclass(frozen=True, eq=False)
class Header:
    size: tuple[int, ...]  # x, y, z and any further axes
    components: int  # values in each voxel
    to_world: np.ndarray  # as in a grid, but perhaps sheared or degenerate
    read: Callable[[], np.ndarray]  # a new array of the values as stored, in the order (component, z, y, x)
    doubts: list[str] = field(default_factory=list)  # each goes after the image's name and a colon
    scaling: tuple[ArrayLike, ArrayLike] = (1.0, 0.0)  # slope and intercept, each one or one for each slice
    intent: Intent = Intent()
    interval: float = 1.0  # seconds between volumes
    sform: np.ndarray | None = None  # where SPM and NiftyReg put the voxels, which is not always `to_world`


def unknown_format(name: str) -> InputError:
    return InputError(f"Cannot read {name}: it is not an image in a known format. {REMEDY}")


def damaged(name: str, detail: str = "") -> InputError:
    cause = f"the file is truncated or damaged{f' ({detail})' if detail else ''}"
    return InputError(f"Cannot read {name}: {cause}. Copy or export it again.")
