"""The thickness of the cortex, along rays that leave the white surface at right angles.

A ray sums the tissue that it passes, so partial volumes count exactly, however blurred they are. It ends
in the fluid, or, where a sulcus's banks touch, halfway to the white matter on the other side.
"""

import numpy as np

from infantbrain.geometry.grid import Volume
from infantbrain.geometry.resample import sample
from infantbrain.surface.points import WhiteSurface

_STEP_MM, _THICKEST_MM = 0.4, 7.0
_OTHER_BANK = 0.3  # the cosine between two normals, below which they belong to different banks
_DIP, _RISE = 0.75, 0.03  # a ray that meets this little tissue, and then more again, has crossed a sulcus


def thickness_at(surface: WhiteSurface, tissue: Volume) -> np.ndarray:
    """In millimetres, at each point. `tissue` is each voxel's share of cortex and white matter together."""
    count = len(surface.points)
    thickness, ends = np.zeros(count), np.full(count, _THICKEST_MM)
    rays, least = np.arange(count), np.ones(count, np.float32)
    points, normals = surface.points, surface.normals
    for start in np.arange(0, _THICKEST_MM, _STEP_MM):
        here = points + (start + _STEP_MM / 2) * normals
        ends = np.minimum(ends, _halfway(surface, points, normals, here + _STEP_MM * normals))
        share = sample(tissue, here)
        going = (share > 0.01) & ((least > _DIP) | (share < least + _RISE))
        thickness[rays] += going * share * np.clip(ends - start, -_STEP_MM, _STEP_MM)
        kept = np.flatnonzero(going & (ends > start + _STEP_MM))
        rays, ends, least = rays[kept], ends[kept], np.minimum(least, share)[kept]
        points, normals = points.take(kept, axis=0), normals.take(kept, axis=0)
    return thickness


def _halfway(surface: WhiteSurface, points: np.ndarray, normals: np.ndarray, ahead: np.ndarray) -> np.ndarray:
    """How far along each ray it is as near to the bank that lies nearest `ahead` as to its own start."""
    others = surface.numbers_at(ahead)
    apart = surface.points.take(others, axis=0) - points
    facing = np.einsum("ni,ni->n", surface.normals.take(others, axis=0), normals) < _OTHER_BANK
    along, squares = np.einsum("ni,ni->n", apart, normals), np.einsum("ni,ni->n", apart, apart)
    return np.where((others >= 0) & facing & (along > 0.5), squares / np.maximum(2 * along, 1), np.inf)
