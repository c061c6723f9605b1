"""Finding out how a label map is coded, where the user does not say."""

import os
import re
from pathlib import Path

import numpy as np
from scipy import ndimage

from infantbrain.errors import InputError
from infantbrain.io.images import ImageSource, describe
from infantbrain.io.labels import Scheme, read_scheme
from infantbrain.io.tissues import CSF, WM

_FEWEST = 20  # voxels; a rarer value is a slip of the brush
_CLEARLY_DEEPER = 1.15


def guess_scheme(labels: np.ndarray, source: ImageSource) -> Scheme:
    """From a lookup table beside the file, or else from the values, or else from where they lie."""
    if isinstance(source, str | os.PathLike):
        path = Path(source)
        table = path.with_name(re.sub(r"\.(nii\.gz|\w+)$", "", path.name, flags=re.IGNORECASE) + ".tsv")
        if table.is_file():
            return read_scheme(table)
    values = set(np.flatnonzero(np.bincount(labels.ravel()) >= _FEWEST).tolist()) - {0}
    if len(values) == 1:
        return Scheme(dict.fromkeys(values, "WM"), dict.fromkeys(values, WM))
    if values & {41, 42}:
        return read_scheme("freesurfer")
    named = {name: read_scheme(name) for name in ("bids", "ibeat", "iseg", "drawem")}
    fitting = [
        scheme
        for name, scheme in named.items()
        if values <= set(scheme.tissues)
        and (name != "drawem" or max(values, default=0) > 4)
        and _nested(scheme.to_tissues(labels[::2, ::2, ::2]))
    ]
    if len(fitting) != 1:
        raise InputError(
            f"Cannot tell how {describe(source, 'label map')} is coded: "
            "name its coding with --label-scheme (bids, ibeat, iseg, drawem, freesurfer or a lookup table)."
        )
    return fitting[0]


def _nested(tissues: np.ndarray) -> bool:
    """Whether white matter keeps away from the outline, and CSF lines it more than grey matter does."""
    inside = tissues > 0
    rim = inside & ~ndimage.binary_erosion(inside)
    at_rim = np.bincount(tissues[rim], minlength=4)[1:] / np.maximum(
        np.bincount(tissues[inside], minlength=4)[1:], 1
    )
    grey, white, fluid = at_rim
    return bool(
        (tissues == WM).any()
        and grey > _CLEARLY_DEEPER * white
        and (fluid > _CLEARLY_DEEPER * white or not (tissues == CSF).any())
        and fluid + 1e-9 >= grey * (tissues == CSF).any()
    )
