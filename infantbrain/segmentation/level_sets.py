"""Three coupled level sets (Wang 2011 and 2014): the surfaces of white matter, grey matter and the brain.

With H the smoothed step of each, WM = H1 H2 H3, GM = (1 - H1) H2 H3 and CSF = (1 - H2) H3. They
descend the sum of a data term (the prior times a Gaussian with local mean and variance), their
areas, and a penalty on a cortex that is too thin or too thick.
"""

import numpy as np

from infantbrain.geometry.distance import signed_distance
from infantbrain.geometry.grid import Grid, Volume
from infantbrain.geometry.lattice import evaluator
from infantbrain.geometry.separable import blurred, convolve
from infantbrain.progress import Progress
from infantbrain.segmentation.tissues import Tissues

_F = np.float32
_ROUNDS, _STEPS = 2, 5  # the intensity models and the distances are renewed each round
_STEP, _WIDTH = 0.3, 0.7  # voxels: of the fastest move, and of H
_LOCAL_MM = 8.0
_INTENSITY, _AREA, _THICKNESS = 0.6, 0.1, 0.3  # weights, beside the prior's 1
_THINNEST_MM, _THICKEST_MM = 1.0, 6.5
_FLOOR = 1e-3


def refine_by_level_sets(
    image: np.ndarray, mask: np.ndarray, prior: Tissues, *, progress: Progress
) -> Tissues:
    """`image` is (channel, z, y, x) on the prior's grid, which is isotropic. `mask` is the brain."""
    grid, inside, spacing = prior.grid, np.flatnonzero(mask), float(prior.grid.spacing[0])
    cap = int(np.ceil(_THICKEST_MM / spacing)) + 1
    grey, white, fluid = shares = prior.shares * mask
    of_prior = -np.log(_flat(np.array([*shares, np.maximum(1 - shares.sum(axis=0), 0)]), inside) + _F(_FLOOR))
    # Each surface starts where the prior's choice changes, and so leaves that choice as it is.
    margins = white - np.maximum(grey, fluid), np.maximum(grey, white) - fluid, 2 * shares.sum(axis=0) - 1
    surfaces = np.array([np.where(mask, margin, _F(-1)) for margin in margins])
    for number in range(_ROUNDS):
        progress.report(number / _ROUNDS, "Level sets")
        surfaces = np.array([_as_distance(surface, cap) for surface in surfaces])
        costs = of_prior.copy()
        costs[:3] += _F(_INTENSITY) * _intensity_costs(image, shares, grid, inside)
        costs[3] += _F(_INTENSITY) * (costs[:3] - of_prior[:3]).min(axis=0)
        for _ in range(_STEPS):
            levels = _flat(surfaces, inside)
            curvature = 4 * (_flat(convolve(surfaces, [(0.25, 0.5, 0.25)] * 3), inside) - levels)
            force = _data_force(levels, costs) + _F(_AREA) * curvature
            force[0] += _F(_THICKNESS) * _outside_range(levels[1] * _F(spacing))
            force[1] -= _F(_THICKNESS) * _outside_range(-levels[0] * _F(spacing))
            surfaces.reshape(3, -1)[:, inside] = levels + _F(_STEP) * np.tanh(force) / (1 + np.square(levels))
        shares = np.zeros_like(shares)
        shares.reshape(3, -1)[:, inside] = _memberships(_flat(surfaces, inside), costs)
    return Tissues(shares, grid)


def _flat(volumes: np.ndarray, inside: np.ndarray) -> np.ndarray:
    return volumes.reshape(len(volumes), -1).take(inside, axis=1)


def _as_distance(surface: np.ndarray, cap: int) -> np.ndarray:
    """Beside the surface, the old values keep its place within the voxel."""
    distance = signed_distance(surface > 0, cap)
    return np.where(np.abs(distance) < 0.6, np.clip(surface, -0.75, 0.75), distance)


def _heaviside(levels: np.ndarray) -> np.ndarray:
    return _F(0.5) + _F(0.5) * np.tanh(levels / _F(_WIDTH))


def _data_force(levels: np.ndarray, costs: np.ndarray) -> np.ndarray:
    """On each surface: what the voxel costs outside it, less what it costs inside."""
    (h1, h2, h3), (grey, white, fluid, background) = _heaviside(3 * levels), costs
    tissue = h1 * white + (1 - h1) * grey
    return np.array(
        [
            h3 * (h2 * grey + (1 - h2) * np.minimum(grey, fluid) - white),
            h3 * (fluid - tissue),
            background - h2 * tissue - (1 - h2) * fluid,
        ]
    )


def _outside_range(thickness: np.ndarray) -> np.ndarray:
    """-1 to 1, so that a sure prior wins, as it must at the ventricles and in deep grey matter."""
    return np.clip(thickness - np.clip(thickness, _THINNEST_MM, _THICKEST_MM), -1, 1)


def _memberships(levels: np.ndarray, costs: np.ndarray) -> np.ndarray:
    """The surfaces' regions, weighed by the evidence, so that they are as sure as that is."""
    h1, h2, h3 = _heaviside(levels)
    regions = np.array([(1 - h1) * h2 * h3, h1 * h2 * h3, (1 - h2) * h3, 1 - h3])
    weights = (regions + _F(0.01)) * np.exp(_F(-0.5) * (costs - costs.min(axis=0)))
    return weights[:3] / weights.sum(axis=0)


def _intensity_costs(image: np.ndarray, shares: np.ndarray, grid: Grid, inside: np.ndarray) -> np.ndarray:
    """Minus the log of each tissue's local Gaussian, as a mean over the channels."""
    costs = np.zeros((3, len(inside)), np.float32)
    for channel in image:
        values = channel.ravel()[inside]
        for cost, share in zip(costs, shares, strict=True):
            sums = Volume(np.array([share, share * channel, share * channel * channel]), grid)
            sums = blurred(blurred(sums, _LOCAL_MM / 4, _LOCAL_MM / 2), _LOCAL_MM)
            overall = sums.values.mean(axis=(1, 2, 3), keepdims=True)
            count, total, squares = sums.values + _F(0.05) * overall + _F(1e-12)
            mean = total / count
            local = evaluator(sums.grid, grid, cubic=False)(
                np.array([mean, np.maximum(squares / count - mean**2, 1e-4)])
            )
            mean, variance = _flat(local, inside)
            cost += np.minimum(np.square(values - mean) / (2 * variance), 12) + _F(0.5) * np.log(variance)
    return costs / _F(len(image))
