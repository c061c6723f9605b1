"""Where white matter myelinates early and where late, after Barkovich (1988) and Kinney (1988)."""

from itertools import pairwise

import numpy as np

from infantbrain.domain.structures import Part
from infantbrain.geometry.grid import Volume
from infantbrain.geometry.separable import smooth

# The month in which the white matter under each Desikan-Killiany parcel passes its cortex on T1w.
_UNDER_PARCELS = {
    1.5: (17, 22, 24),  # around the central sulcus
    2.5: (21, 34),  # primary visual and auditory cortex
    4.0: (5, 11, 13),  # the rest of the occipital lobe
    5.5: (1, 2, 3, 7, 8, 10, 16, 18, 23, 25, 29, 30, 31),
    7.5: (6, 9, 12, 14, 15, 19, 20, 26, 27, 28, 32, 33, 35),  # prefrontal, front of the temporal lobe, insula
}
_DEEP_LEAD = 0.14  # how far deep white matter is ahead, in the logarithm of the age since conception
_GESTATION = 9.3


def onset_months(priors: Volume, parcels: np.ndarray) -> np.ndarray:
    """The month in which each voxel's white matter turns brighter than cortex on T1w."""
    table = np.full(36, 5.5)
    for month, members in _UNDER_PARCELS.items():
        table[list(members)] = month
    grid, shares = priors.grid, priors.values
    logs = smooth(np.log(table[parcels] + _GESTATION), 2.0) / smooth(np.ones(grid.shape), 2.0)
    logs -= _DEEP_LEAD * np.clip(1 - 2.5 * smooth(shares[Part.CORTEX], 1.5), 0, 1)
    points = grid.points_in(np.ones(grid.shape, bool))
    points[:, 0] = np.abs(points[:, 0])

    def centre(weight: np.ndarray) -> np.ndarray:
        return np.average(points, axis=0, weights=weight.ravel())

    def cortex(parcel: int) -> np.ndarray:
        return centre(shares[Part.CORTEX] * (parcels == parcel))

    thalamus, putamen, caudate, stem = (
        centre(shares[part]) for part in (Part.THALAMUS, Part.PUTAMEN, Part.CAUDATE, Part.BRAINSTEM)
    )
    capsule = (thalamus + putamen) / 2 + (2, 4, 0)
    corona = capsule + np.array([4, 5, 22])
    radiation = thalamus + np.array([22, 22, -2])
    callosum = points[(shares[Part.WHITE_MATTER].ravel() > 0.5) & (points[:, 0] < 2)]
    genu, splenium = (callosum[callosum[:, 1].argsort()[ends]].mean(axis=0) for ends in np.s_[:30, -30:])
    tracts = (  # the month, the radius in mm, and the course
        (3.0, 7.0, [genu, genu + np.array([14, -7, 0])]),
        (2.0, 7.0, [splenium, splenium + np.array([16, 8, 0])]),
        (1.5, 4.5, [capsule, (caudate + putamen) / 2 + (0, -8, -2)]),
        (0.8, 5.0, [thalamus + np.array([12, 8, -6]), radiation, cortex(21) + np.array([16, 0, 0])]),
        (0.3, 9.0, [corona, (cortex(22) + cortex(24)) / 2 + (-10, 4, 8)]),
        (-1.2, 7.5, [capsule, corona]),
        (-3.0, 6.0, [stem, thalamus + np.array([2, -2, -14]), capsule]),
    )
    for month, radius, course in tracts:
        along = np.concatenate([np.linspace(a, b, 12) for a, b in pairwise(course)])
        squares = np.min([np.square(points - point).sum(axis=1) for point in along], axis=0)
        share = np.exp(-0.5 * (squares / radius**2) ** 1.5).reshape(grid.shape)
        logs += share * np.minimum(np.log(month + _GESTATION) - logs, 0)
    return (np.exp(logs) - _GESTATION).astype(np.float32)
