"""How good a registration is, as far as can be told without knowing the truth."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from infantbrain.geometry.grid import Volume
from infantbrain.geometry.resample import sample
from infantbrain.geometry.transforms import Affine, Transform
from infantbrain.io.tables import Row
from infantbrain.registration.edges import edge_agreement
from infantbrain.registration.pairwise import Registration

_VOXELS_ACROSS = 35
_POOR_OVERLAP = 0.9
_POOR_SIMILARITY = 0.08
_NEGLIGIBLE_PERCENT = 0.001  # some ten voxels of 1 mm
_PLAUSIBLE_VOLUME_RATIO = 10.0


@dataclass(frozen=True)
class Quality:
    similarity: float  # of the edges within the brain: 0 by chance, and 1 for identical images
    affine_similarity: float  # the same before any deformation, which can force unrelated folds to agree
    overlap: float  # the lesser share of either mask that lands in the other
    affine_volume_ratio: float
    jacobian_min: float
    jacobian_max: float
    folded_percent: float
    inverse_error_mm: float  # the mean distance of a brain point from itself after a round trip

    def warnings(self) -> list[str]:
        found = []
        if self.overlap < _POOR_OVERLAP or min(self.similarity, self.affine_similarity) < _POOR_SIMILARITY:
            found.append(
                f"The alignment looks poor (affine similarity {self.affine_similarity:.2f}, "
                f"overlap {self.overlap:.0%}): "
                "check the overlays, and that both images show a whole brain."
            )
        if self.folded_percent > _NEGLIGIBLE_PERCENT:
            found.append(
                f"The transform folds in {self.folded_percent:.2g}% of the brain: use a stiffer model."
            )
        if not 1 / _PLAUSIBLE_VOLUME_RATIO < self.affine_volume_ratio < _PLAUSIBLE_VOLUME_RATIO:
            found.append(
                f"One brain has {self.affine_volume_ratio:.2g} times the other's volume: "
                "check the voxel sizes."
            )
        return found


def assess(registration: Registration, jacobians: np.ndarray) -> Quality:
    """`jacobians` are the determinants at the fixed brain's voxels."""
    pair, forward, back = registration.pair, registration.fixed_to_moving, registration.moving_to_fixed
    fixed, moving = pair.fixed, pair.moving
    shares = [_share_inside(Volume(moving.mask, moving.grid), forward, fixed.points)]
    if fixed.stripped and moving.stripped:
        shares.append(_share_inside(Volume(fixed.mask, fixed.grid), back, moving.points))
    level = pair.level(max(pair.finest_spacing, fixed.volume ** (1 / 3) / _VOXELS_ACROSS))
    error = np.linalg.norm(forward.then(back).map_points(fixed.points) - fixed.points, axis=1)
    return Quality(
        similarity=edge_agreement(level, forward.then(pair.affine.inverse())),
        affine_similarity=edge_agreement(level, None),
        overlap=min(shares),
        affine_volume_ratio=pair.affine.volume_ratio,
        jacobian_min=float(jacobians.min()),
        jacobian_max=float(jacobians.max()),
        folded_percent=100 * float(np.mean(jacobians <= 0)),
        inverse_error_mm=float(error.mean()),
    )


def landmark_errors(fixed: np.ndarray, moving: np.ndarray, found: Registration) -> Iterator[Row]:
    """In the fixed scan, before the registration, after its affine stage, and after all of it."""
    stages = {"before": Affine(), "affine": found.pair.affine.inverse(), "after": found.moving_to_fixed}
    for stage, transform in stages.items():
        distances = np.linalg.norm(transform.map_points(moving) - fixed, axis=1)
        yield {
            "stage": stage,
            "landmarks": len(distances),
            "mean_mm": float(distances.mean()),
            "sd_mm": float(distances.std(ddof=1)) if len(distances) > 1 else None,
            "median_mm": float(np.median(distances)),
            "p90_mm": float(np.percentile(distances, 90)),
        }


def _share_inside(mask: Volume, transform: Transform, points: np.ndarray) -> float:
    return float(sample(mask, transform.map_points(points), interpolation="nearest").mean())
