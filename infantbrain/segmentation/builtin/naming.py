"""From the drawing in the frame to tissues and sided structures on the scan's own voxels."""

from itertools import product

import numpy as np
from scipy import ndimage

from infantbrain.domain import structures as codes
from infantbrain.domain.structures import PAIRED, PARTS_OF_TISSUE, STRUCTURES, Part
from infantbrain.geometry.grid import Volume
from infantbrain.geometry.masks import solid
from infantbrain.geometry.resample import resample, sample
from infantbrain.geometry.transforms import for_each_slice
from infantbrain.segmentation.builtin.atlas import FOURTH, THIRD, builtin_atlas
from infantbrain.segmentation.builtin.drawing import Drawing
from infantbrain.segmentation.builtin.frame import shrunk_grid
from infantbrain.segmentation.tissues import Tissues, in_steps

_MIDLINE_REACH_MM, _MIDLINE_SMOOTHING_MM = 9, 3.0
_TISSUE_OF_PARTS = np.array(
    [[part in parts for part in Part] for parts in PARTS_OF_TISSUE.values()], np.float32
)


def name_structures(drawing: Drawing, mask: Volume) -> tuple[Tissues, np.ndarray, dict[int, float]]:
    """The tissues, the structures and their millilitres.

    Every voxel of `mask` gets a label. What the network took for no brain at all counts as outer CSF.
    """
    grid, to_frame, table = mask.grid, drawing.location.to_frame, _code_table()
    settings = Volume(_settings(drawing), drawing.shares.grid)
    # A voxel that is larger than the drawing's holds the mean of several of them.
    axes = to_frame.linear @ grid.to_world[:3, :3]
    counts = np.maximum(np.rint(np.linalg.norm(axes, axis=0) - 0.1), 1).astype(int)
    offsets = np.array(list(product(*((np.arange(n) + 0.5) / n - 0.5 for n in counts)))) @ axes.T
    tissues, structures = np.zeros((3, *grid.shape), np.float32), np.zeros(grid.shape, np.uint8)
    sums = np.zeros((grid.shape[0], table.max() + 1))

    def fill(z: int, points: np.ndarray) -> None:
        inside = np.flatnonzero(mask.values[z])
        points = points.take(inside, axis=0)
        to_frame.advance(points)
        shares = np.asarray(sum(sample(drawing.shares, points + offset) for offset in offsets))
        shares[Part.OUTER_CSF] += np.maximum(len(offsets) - shares[1:].sum(axis=0), 0)
        shares[Part.BACKGROUND] = 0
        shares /= shares.sum(axis=0)
        found = in_steps(np.einsum("tp,pn->tn", _TISSUE_OF_PARTS, shares))
        tissues[:, z].reshape(3, -1)[:, inside] = found
        names = table[:, sample(settings, points, interpolation="nearest").astype(np.intp)]
        best = (shares * _TISSUE_OF_PARTS[found.argmax(axis=0)].T).argmax(axis=0)
        structures[z].reshape(-1)[inside] = names[best, np.arange(len(inside))]
        sums[z] = np.bincount(names.ravel(), shares.ravel(), sums.shape[1])

    for_each_slice(grid, fill)
    present, totals = np.bincount(structures[mask.values], minlength=sums.shape[1]), sums.sum(axis=0)
    volumes = {code: float(totals[code]) * grid.voxel_volume / 1000 for code in STRUCTURES if present[code]}
    return Tissues(tissues, grid), structures, volumes


def brain_mask(drawing: Drawing, shown: Volume) -> np.ndarray:
    """The part of the `shown` region that the drawing calls brain, in one piece and without holes."""
    brain = Volume(1 - drawing.shares.values[Part.BACKGROUND], drawing.shares.grid)
    inside = resample(brain, shown.grid, drawing.location.to_frame, where=shown.values) > 0.5
    return solid(inside, least=1.0)


def _code_table() -> np.ndarray:
    """(part, setting): the code, where a setting is twice the nearest ventricle, plus 1 on the right."""
    table = np.zeros((len(Part), 3, 2), np.intp)
    for part, (left, right, *_) in PAIRED.items():
        table[part] = left, right
    table[Part.OUTER_CSF], table[Part.BRAINSTEM] = codes.OUTER_CSF, codes.BRAINSTEM
    table[Part.VENTRICLES, THIRD], table[Part.VENTRICLES, FOURTH] = (
        codes.THIRD_VENTRICLE,
        codes.FOURTH_VENTRICLE,
    )
    return table.reshape(len(Part), -1)


def _settings(drawing: Drawing) -> np.ndarray:
    half = shrunk_grid(drawing.shares.grid, 2)
    ventricle = resample(builtin_atlas().ventricles, half, drawing.to_atlas, interpolation="nearest")
    return 2 * ventricle.repeat(2, 0).repeat(2, 1).repeat(2, 2).astype(np.float32) + _on_the_right(drawing)


def _on_the_right(drawing: Drawing) -> np.ndarray:
    """The hemispheres part along the smooth surface, near the atlas's midline, that follows the fissure."""
    grid = drawing.shares.grid
    x = (grid.origin[0] + np.arange(grid.size[0])).astype(np.float32)
    near = np.flatnonzero(np.abs(x) < _MIDLINE_REACH_MM)
    if not near.size:
        return np.broadcast_to(x < 0, grid.shape)
    strip = drawing.shares.cropped((*(slice(0, n) for n in grid.shape[:2]), slice(near[0], near[-1] + 1)))
    in_atlas = x[near] + drawing.to_atlas.displacements(strip.grid)[0]
    cost = (
        strip.values[Part.WHITE_MATTER] + 0.4 * strip.values[Part.CORTEX :].sum(axis=0) + 0.012 * in_atlas**2
    )
    cost = ndimage.gaussian_filter(cost, (_MIDLINE_SMOOTHING_MM, _MIDLINE_SMOOTHING_MM, 0.8), mode="nearest")
    weights = np.exp((cost.min(axis=2, keepdims=True) - cost) / 0.03)
    return x < (weights @ x[near] / weights.sum(axis=2))[..., None]
