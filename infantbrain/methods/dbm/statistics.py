"""A voxel-wise linear model with control of the family-wise error, and outlying subjects."""

from dataclasses import dataclass

import numpy as np

from infantbrain.progress import Progress

_AT_ONCE = 50  # permutations
_BORROWED = 4.0  # degrees of freedom, which the mean variance counts for
_OUTLYING = 3.5  # robust standard deviations (Iglewicz and Hoaglin 1993)
_FEWEST_FOR_OUTLIERS = 5


@dataclass(frozen=True, eq=False)
class VoxelTest:
    effect: np.ndarray
    t: np.ndarray
    p: np.ndarray  # two-sided, corrected over all voxels


def permutation_test(
    values: np.ndarray,
    tested: np.ndarray,
    covariates: np.ndarray,
    *,
    permutations: int,
    seed: int,
    progress: Progress,
) -> VoxelTest:
    """Does `tested` explain `values`, given as (subject, voxel), beyond the (subject, k) `covariates`?

    Residuals are permuted as by Freedman and Lane (1983), and each voxel is compared with the
    permutations' largest |t| (Nichols and Holmes 2002). For that, each variance is drawn towards their mean
    (Smyth 2004): in a small cohort, the largest plain |t| is wherever the variance is least by chance.
    """
    count = len(values)
    basis = np.linalg.qr(np.column_stack([np.ones(count), covariates, tested]))[0].astype(np.float32)
    own = float(basis[:, -1] @ tested)
    basis[:, -1] *= np.sign(own)
    residuals = values - values.mean(axis=0)
    residuals -= basis[:, :-1] @ (basis[:, :-1].T @ residuals)
    total = np.einsum("sv,sv->v", residuals, residuals)

    def t_values(orders: np.ndarray, borrowed: float = _BORROWED) -> np.ndarray:
        parts = (basis[orders].transpose(0, 2, 1).reshape(-1, count) @ residuals).reshape(
            len(orders), -1, len(total)
        )
        error = np.maximum(total - np.square(parts).sum(axis=1), 1e-6 * total + 1e-20)
        free = count - basis.shape[1]
        variance = (error + borrowed / free * error.mean(axis=1, keepdims=True)) / (free + borrowed)
        return parts[:, -1] / np.sqrt(variance)

    as_given, random, largest = np.arange(count)[None], np.random.default_rng(seed), []
    t = t_values(as_given, 0.0)[0]
    for done in range(0, permutations, _AT_ONCE):
        progress.report(done / permutations, "Permutation test")
        orders = random.permuted(np.tile(np.arange(count), (min(_AT_ONCE, permutations - done), 1)), axis=1)
        largest += list(np.abs(t_values(orders)).max(axis=1))
    # A permutation that only reorders within the groups must count as a tie, despite rounding.
    smaller = np.searchsorted(np.sort(largest), np.abs(t_values(as_given)[0]) * (1 - 1e-3))
    return VoxelTest(
        basis[:, -1] @ residuals / abs(own), t, (1 + permutations - smaller) / (1 + permutations)
    )


def outlying(values: np.ndarray, *, least_spread: float) -> np.ndarray:
    """-1, 0 or 1 for each value. Differences below `least_spread` are never remarkable."""
    if len(values) < _FEWEST_FOR_OUTLIERS:
        return np.zeros(len(values), int)
    offsets = values - np.median(values)
    spread = max(1.4826 * float(np.median(np.abs(offsets))), least_spread)
    return np.sign(offsets).astype(int) * (np.abs(offsets) > _OUTLYING * spread)
