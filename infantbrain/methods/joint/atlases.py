"""The library's scans of a similar age, brought onto a new scan (section 2.2.1)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from infantbrain.geometry.grid import Grid, Volume
from infantbrain.geometry.lattice import evaluator
from infantbrain.geometry.resample import resample
from infantbrain.geometry.separable import blurred
from infantbrain.geometry.transforms import DenseField, Transform
from infantbrain.io.manifests import LibraryScan
from infantbrain.library.store import Library
from infantbrain.parameters import RegistrationParameters
from infantbrain.progress import Progress
from infantbrain.registration.invertible import faded
from infantbrain.registration.measure import Measure
from infantbrain.registration.metrics import LocalCorrelation
from infantbrain.registration.pairwise import align, deform_under
from infantbrain.registration.pyramid import working_grid
from infantbrain.registration.scan import Scan

_BIAS_MM = 20.0
_BENDING = 2.0


@dataclass(frozen=True, eq=False)
class Atlases:
    """All on one isotropic grid around the new scan's brain, and on its intensity scale."""

    grid: Grid
    mask: np.ndarray
    image: np.ndarray  # (channel, z, y, x): the new scan
    entries: Sequence[LibraryScan]
    images: np.ndarray  # (atlas, channel, z, y, x)
    tissues: np.ndarray  # (atlas, z, y, x)
    to_atlas: Sequence[Transform]
    from_atlas: Sequence[Transform]


def gather_atlases(
    scan: Scan,
    modalities: Sequence[str],
    library: Library,
    entries: Sequence[LibraryScan],
    margin: int,
    *,
    progress: Progress,
) -> Atlases:
    """The registration is smooth, so that each cortex keeps its thickness: the patch search does the rest."""
    grid = working_grid(scan, margin)
    mask = resample(Volume(scan.mask, scan.grid), grid) >= 0.5
    image = resample(Volume(scan.intensities, scan.grid), grid, interpolation="cubic", where=mask)
    images, tissues = (
        np.empty((len(entries), *image.shape), np.float32),
        np.empty((len(entries), *grid.shape), np.uint8),
    )
    to_atlas, from_atlas = [], []
    for n, (entry, part) in enumerate(zip(entries, progress.split([1] * len(entries)), strict=True)):
        aligning, deforming = part.split([1, 2])
        atlas = library.scan(entry, modalities)
        pair = align(scan, atlas, progress=aligning)
        pair = replace(pair, least_spacing=2 * pair.finest_spacing)
        parameters = RegistrationParameters(
            control_spacing=max(2.5 * pair.finest_spacing, 4.0), bending_weight=_BENDING
        )
        deformation = deform_under(Measure(LocalCorrelation), pair, parameters, progress=deforming)
        assert deformation is not None
        deformation = faded(deformation)
        to_atlas.append(deformation.then(pair.affine))
        from_atlas.append(pair.affine.inverse().then(deformation.inverse()))
        quick = DenseField(evaluator(deformation.grid, grid)(deformation.vectors), grid).then(pair.affine)
        labels = library.tissues(entry)
        tissues[n] = resample(labels, grid, quick, interpolation="label")
        warped = resample(
            Volume(atlas.intensities, atlas.grid), grid, quick, interpolation="cubic", where=tissues[n] > 0
        )
        images[n] = [
            _matched(theirs, ours, mask & (tissues[n] > 0), grid) * (tissues[n] > 0)
            for theirs, ours in zip(warped, image, strict=True)
        ]
    return Atlases(grid, mask, image, entries, images, tissues, to_atlas, from_atlas)


def _matched(atlas: np.ndarray, image: np.ndarray, common: np.ndarray, grid: Grid) -> np.ndarray:
    """With the image's scale and bias field."""
    sums = Volume(np.array([atlas * common, image * common]), grid)
    sums = blurred(blurred(sums, _BIAS_MM / 8, _BIAS_MM / 4), _BIAS_MM)
    theirs, ours = (
        sums.values + np.float32(0.02) * sums.values.mean(axis=(1, 2, 3), keepdims=True) + np.float32(1e-9)
    )
    return atlas * evaluator(sums.grid, grid, cubic=False)(ours / theirs)
