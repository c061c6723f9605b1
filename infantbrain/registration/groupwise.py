"""Growth trajectories (Dong 2017, section 2.1): one child's tissue maps, registered to their mean."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from infantbrain.geometry.grid import Volume
from infantbrain.geometry.lattice import lattice_over
from infantbrain.geometry.resample import resample
from infantbrain.geometry.transforms import Affine, BSpline
from infantbrain.progress import Progress
from infantbrain.registration.affine import register_affine
from infantbrain.registration.hammer.attributes import attributes, key_points
from infantbrain.registration.hammer.matching import matches
from infantbrain.registration.hammer.symmetric import MOST_KEY_POINTS, NODE_VOXELS, RADIUS_VOXELS, SCHEDULE
from infantbrain.registration.masked_image import MaskedImage
from infantbrain.registration.pyramid import Pair
from infantbrain.registration.thin_plate import thin_plate_spline
from infantbrain.registration.tissue_maps import ONE_CHILD, polished

_TIME_SIGMA = 0.15  # in the logarithm of the age since conception
_STIFFER = 1.5  # than between two children
_POLISH_ITERATIONS = 40


def register_groupwise(
    scans: Sequence[MaskedImage], times: np.ndarray, anchor: int, *, polish: bool, progress: Progress
) -> tuple[MaskedImage, list[tuple[BSpline, Affine]]]:
    """The mean, with the pose and size of `scans[anchor]`, and the way from it to each scan."""
    aligning, matching, polishing = progress.stages(aligning=1, matching=2, polishing=3)
    pairs = [
        Pair(
            scans[anchor],
            scan,
            Affine() if n == anchor else register_affine(scans[anchor], scan, progress=part),
        )
        for (n, scan), part in zip(enumerate(scans), aligning.split([1] * len(scans)), strict=True)
    ]
    finest, along_time = pairs[0].finest_spacing, _time_smoother(times)
    sizes = [finest * step for step in ((4, 2) if polish else (4, 2, 1)) if finest * step < 7] or [finest]
    splines: list[BSpline | None] = [None] * len(scans)
    for size, part in zip(sizes, matching.split([size**-2 for size in sizes]), strict=True):
        levels = [pair.level(size) for pair in pairs]
        grid, lattice = levels[0].grid, lattice_over(pairs[0].grid(finest), NODE_VOXELS * size)
        for number, (share, reach, length) in enumerate(SCHEDULE[1:]):
            part.report(number / len(SCHEDULE), "Growth trajectories")
            warped = [level.warped(spline) for level, spline in zip(levels, splines, strict=True)]
            mean = attributes(np.mean(warped, axis=0), RADIUS_VOXELS)
            keys = key_points(mean, share, MOST_KEY_POINTS)
            points, paths, weights = grid.points_at(keys[:, ::-1]), [], []
            for image, spline in zip(warped, splines, strict=True):
                step, weight = matches(mean, attributes(image, RADIUS_VOXELS), keys, reach)
                found = points + size * step
                paths.append((found if spline is None else spline.map_points(found)) - points)
                weights.append(weight)
            smoothed = np.tensordot(along_time, paths - np.mean(paths, axis=0), 1)
            splines = [
                thin_plate_spline(
                    points,
                    path,
                    weight,
                    lattice,
                    length_mm=_STIFFER * length * size,
                    volume=scans[anchor].volume,
                )
                for path, weight in zip(smoothed, weights, strict=True)
            ]
    found_splines = [spline for spline in splines if spline is not None]
    mean_scan = _mean(pairs, found_splines)
    if polish:
        found_splines = [
            polished(
                replace(pair, fixed=mean_scan),
                spline,
                ONE_CHILD,
                iterations=_POLISH_ITERATIONS,
                progress=part,
            )
            for pair, spline, part in zip(
                pairs, found_splines, polishing.split([1] * len(pairs)), strict=True
            )
        ]
        mean_scan = _mean(pairs, found_splines)
    return mean_scan, [(spline, pair.affine) for spline, pair in zip(found_splines, pairs, strict=True)]


def _time_smoother(times: np.ndarray) -> np.ndarray:
    """Local linear regression, as a matrix. It leaves steady motion as it is, even at the ends."""
    rows = []
    for time in times:
        root = np.exp(-0.25 * ((times - time) / _TIME_SIGMA) ** 2)
        rows.append(np.linalg.pinv(np.column_stack([root, root * (times - time)]))[0] * root)
    return np.array(rows)


def _mean(pairs: Sequence[Pair], splines: Sequence[BSpline]) -> MaskedImage:
    grid = pairs[0].grid(pairs[0].finest_spacing)
    shares = sum(
        resample(pair.moving.stack, grid, s.then(pair.affine)) for pair, s in zip(pairs, splines, strict=True)
    )
    return MaskedImage.of_shares(Volume(np.divide(shares, len(pairs), dtype=np.float32), grid))
