"""The initial deformation, predicted from the selected patches (section 2.3.1)."""

import numpy as np

from infantbrain.geometry.lattice import lattice_over
from infantbrain.geometry.transforms import Affine, BSpline
from infantbrain.library.store import Library
from infantbrain.methods.joint.atlases import Atlases
from infantbrain.registration.hammer.symmetric import NODE_VOXELS
from infantbrain.registration.invertible import unfolded
from infantbrain.registration.masked_image import MaskedImage
from infantbrain.registration.pyramid import Pair
from infantbrain.registration.thin_plate import thin_plate_spline
from infantbrain.segmentation.patches import Code

_MOST_POINTS = 60_000
_SMOOTHNESS_VOXELS = 3.0


def predict_start(
    template: MaskedImage, tissues: MaskedImage, atlases: Atlases, code: Code, library: Library
) -> tuple[Affine, BSpline]:
    """From the template's points to the scan's: the deformation goes first.

    Each atom travels along its own child's growth trajectory, and on to the template. A patch's
    atoms vote there with their weights, and the patches whose atoms agree count most.
    """
    coded = np.flatnonzero(code.atoms[:, 0] >= 0)
    chosen = coded[:: len(coded) // _MOST_POINTS + 1]
    atoms, weights = code.atoms[chosen], code.weights[chosen]
    numbers, places = atlases.located(atoms)
    for n, (entry, to_atlas) in enumerate(zip(atlases.entries, atlases.to_atlas, strict=True)):
        places[numbers == n] = to_atlas.then(library.to_template(entry)).map_points(places[numbers == n])
    in_template = np.einsum("pa,pai->pi", weights, places)
    spread = np.einsum("pa,pa->p", weights, np.square(places - in_template[:, None]).sum(axis=2))
    in_scan = atlases.located(code.centres[chosen])[1]

    affine = Affine.fitted(in_template, in_scan)
    pair = Pair(template, tissues, affine)
    voxel = pair.finest_spacing
    spline = thin_plate_spline(
        in_template,
        affine.inverse().map_points(in_scan) - in_template,
        1 / (spread + np.median(spread) + voxel**2),
        lattice_over(pair.grid(voxel), 2 * NODE_VOXELS * voxel),
        length_mm=_SMOOTHNESS_VOXELS * voxel,
        volume=template.volume,
    )
    return affine, unfolded(spline)
