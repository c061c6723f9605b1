"""The boosted dictionary (section 2.4): atoms that the template's clear labels choose for a young scan."""

import numpy as np

from infantbrain.geometry.grid import Volume
from infantbrain.geometry.resample import resample
from infantbrain.geometry.separable import dilate, smooth
from infantbrain.geometry.transforms import Transform
from infantbrain.library.store import Library
from infantbrain.methods.joint.atlases import Atlases
from infantbrain.progress import Progress
from infantbrain.registration.pyramid import working_grid
from infantbrain.segmentation.patches import Code, Coding, patch_centres, sparse_code

_SHADES = np.array([0, 150, 250, 50], np.float32) / 255  # of background, GM, WM and CSF
_BLUR_VOXELS = 0.5  # without it, many label patches are equal


class Booster:
    """The template's label patches, coded once by those of the atlases' children at the template's age."""

    def __init__(self, atlases: Atlases, library: Library, coding: Coding, *, progress: Progress) -> None:
        self._atlases, self._coding = atlases, coding
        self._grid = grid = working_grid(library.template_tissues.image, coding.margin + coding.stride)
        older = [library.at_template_age(entry.subject) for entry in atlases.entries]
        # The template would choose itself alone, unless there is nobody else.
        self._used = [n for n, each in enumerate(older) if each is not library.template] or [
            *range(len(older))
        ]
        self._to_grid = [
            library.from_template(entry).then(back)
            for entry, back in zip(atlases.entries, atlases.from_atlas, strict=True)
        ]
        labels = resample(library.tissues(library.template), grid, interpolation="label")
        near = dilate(labels > 0, coding.margin)

        def shaded(labels: Volume, transform: Transform | None) -> np.ndarray:
            image = resample(Volume(_SHADES[labels.values], labels.grid), grid, transform, where=near)
            return smooth(image, _BLUR_VOXELS)[None]

        others = [shaded(library.tissues(older[n]), library.from_template(older[n])) for n in self._used]
        own = shaded(Volume(labels, grid), None)
        self._code = sparse_code(
            own, np.array(others), patch_centres(labels > 0, coding), coding, progress=progress
        )
        self._rows = np.full(grid.shape, -1, np.int32)
        self._rows.ravel()[self._code.centres] = np.arange(len(self._code.centres))

    def dictionary(self, selected: Code, scan_to_template: Transform) -> np.ndarray:
        """For each centre: the atoms `selected` already, then the template's at the scan's age."""
        atlases, grid, margin, stride = self._atlases, self._grid, self._coding.margin, self._coding.stride
        points = scan_to_template.map_points(atlases.located(selected.centres)[1])
        nearest = margin + stride * np.rint((grid.indices_at(points) - margin) / stride).astype(int)
        nearest = np.clip(nearest, 0, grid.size - 1)
        rows = self._rows[tuple(nearest.T[::-1])]
        theirs = np.where(rows[:, None] >= 0, self._code.atoms[rows], -1)
        off_centre, more = points - grid.points_at(nearest), np.full(theirs.shape, -1)
        for place, n in enumerate(self._used):
            mine = theirs // self._rows.size == place
            there = grid.points_of(theirs[mine] % self._rows.size) + off_centre[np.nonzero(mine)[0]]
            indices = np.rint(atlases.grid.indices_at(self._to_grid[n].map_points(there))).astype(int)
            indices = np.clip(indices, margin, atlases.grid.size - 1 - margin)
            more[mine] = n * atlases.mask.size + np.ravel_multi_index(
                tuple(indices.T[::-1]), atlases.grid.shape
            )
        return np.hstack([selected.atoms, more])
