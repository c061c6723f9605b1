"""Vectors and tensors that are stored as the volumes of a 4D image, as FSL and MRtrix store them."""

import numpy as np

# Where xx, yy, zz and then xy, xz, yz lie: for FSL, for NIfTI and DIPY, and for MRtrix.
_TENSOR_ORDERS = ((0, 3, 5, 1, 2, 4), (0, 2, 5, 1, 3, 4), (0, 1, 2, 3, 4, 5))
_HARMONICS = (15, 28, 45, 66, 91)  # how many there are up to each even order
_MOST = 0.8  # of the voxels
_SOME = 0.05


def directions_in(volumes: np.ndarray) -> str:
    """The kind of direction that the volumes hold, such as "tensors", or "" if they may be plain images."""
    if len(volumes) not in (3, 6, *_HARMONICS) or not (values := _sample(volumes)).size:
        return ""
    signed = np.mean(values < 0, axis=1) > _SOME
    if len(values) == 3:
        unit = np.mean(np.abs(np.linalg.norm(values, axis=0) - 1) < 0.01) > _MOST
        shares = np.mean(np.abs(values.sum(axis=0) - 1) < 0.01) > _MOST and (values.max(axis=1) > 0).all()
        return "unit vectors" if unit and (signed.any() or not shares) else ""
    # A signal that fades, as over echoes, is positive definite in MRtrix's order.
    orders = _TENSOR_ORDERS if np.mean(values[3:] <= 0) > _SOME else _TENSOR_ORDERS[:2]
    if len(values) == 6 and any(_are_tensors(values[list(order)]) for order in orders):
        return "tensors"
    return "spherical harmonics" if not signed[0] and np.mean(signed[1:]) > _MOST else ""


def may_be_directions(volumes: np.ndarray) -> bool:
    """Whether the volumes come in threes and have both signs, as the components of vectors do."""
    if len(volumes) not in (3, 6, 9) or not (values := _sample(volumes)).size:
        return False
    return bool((np.mean(values < 0, axis=1) > 4 * _SOME).any())


def _sample(volumes: np.ndarray) -> np.ndarray:
    used = np.flatnonzero(volumes.any(axis=0))
    return volumes.reshape(len(volumes), -1)[:, used[:: len(used) // 20_000 + 1]].astype(float)


def _are_tensors(values: np.ndarray) -> bool:
    diagonal, others = values[:3], values[3:]
    definite = (diagonal > 0) & (others**2 < 0.9 * diagonal[[0, 0, 1]] * diagonal[[1, 2, 2]])
    return bool(np.mean(definite.all(axis=0)) > _MOST)
