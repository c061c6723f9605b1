"""The library's scans of a similar age, brought onto a new scan (section 2.2.1)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from infantbrain.geometry.grid import Grid, Volume
from infantbrain.geometry.lattice import evaluator
from infantbrain.geometry.resample import resample
from infantbrain.geometry.separable import blurred
from infantbrain.geometry.transforms import DenseField, Transform
from infantbrain.io.results.manifests import LibraryScan
from infantbrain.library.store import Library
from infantbrain.parameters import EngineParameters
from infantbrain.progress import Progress
from infantbrain.registration.invertible import faded
from infantbrain.registration.masked_image import MaskedImage
from infantbrain.registration.measure import Measure
from infantbrain.registration.metrics import LocalCorrelation
from infantbrain.registration.pairwise import align, deform_under
from infantbrain.registration.pyramid import working_grid
from infantbrain.segmentation.fusion import fuse_structures
from infantbrain.segmentation.patches import Code, Coding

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

    def located(self, atoms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each atom's atlas, which is -1 for none, and its point."""
        return atoms // self.mask.size, self.grid.points_of(atoms % self.mask.size)


def gather_atlases(
    scan: MaskedImage,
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
    images = np.empty((len(entries), *image.shape), np.float32)
    tissues = np.empty((len(entries), *grid.shape), np.uint8)
    to_atlas, from_atlas = [], []
    for n, (entry, part) in enumerate(zip(entries, progress.split([1] * len(entries)), strict=True)):
        aligning, deforming = part.stages(aligning=1, deforming=2)
        atlas = library.image(entry, modalities)
        pair = align(scan, atlas, progress=aligning)
        pair = replace(pair, least_spacing=2 * pair.finest_spacing)
        parameters = EngineParameters(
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


def carried_structures(
    atlases: Atlases, library: Library, code: Code, coding: Coding, tissues: np.ndarray
) -> np.ndarray | None:
    """The library's finer labels, by the same votes as the tissues. Atlases without any abstain."""
    table = library.manifest.structures
    values = np.array([0, *(row["index"] for row in table)])
    numbers = np.zeros(atlases.tissues.shape, np.uint16)
    for n, (entry, to_atlas) in enumerate(zip(atlases.entries, atlases.to_atlas, strict=True)):
        if (theirs := library.structures(entry)) is not None:
            found = resample(
                theirs, atlases.grid, to_atlas, interpolation="label", where=atlases.tissues[n] > 0
            )
            place = np.minimum(np.searchsorted(values, found), len(table))
            numbers[n] = place * (values[place] == found)
    if not numbers.any():
        return None
    tissue_of = np.array([0, *(row["tissue"] for row in table)])
    return values.astype(np.int32)[fuse_structures(code, coding, numbers, tissue_of, tissues)] * atlases.mask


def _matched(atlas: np.ndarray, image: np.ndarray, common: np.ndarray, grid: Grid) -> np.ndarray:
    """An atlas's image, given the new image's scale and bias field."""
    sums = Volume(np.array([atlas * common, image * common]), grid)
    sums = blurred(blurred(sums, _BIAS_MM / 8, _BIAS_MM / 4), _BIAS_MM)
    theirs, ours = (
        sums.values + np.float32(0.02) * sums.values.mean(axis=(1, 2, 3), keepdims=True) + np.float32(1e-9)
    )
    return atlas * evaluator(sums.grid, grid, cubic=False)(ours / theirs)
