"""Each place is drawn from the images that cover it, so that a slab does not spoil a whole image."""

from collections.abc import Mapping

import numpy as np

from infantbrain.geometry.separable import smooth
from infantbrain.progress import Progress
from infantbrain.segmentation.builtin.features import condition, drawer_features
from infantbrain.segmentation.builtin.frame import doubled, shrunk
from infantbrain.segmentation.builtin.networks import Drawer

WHOLE = 0.98  # of the brain. A smaller gap is the rim that two strippings differ by

_GAP_VOXELS, _SEAM_VOXELS = 3.0, 2.0


def covered(image: np.ndarray, shown: np.ndarray) -> np.ndarray:
    """`shown`, less the broad gaps in which the image is zero, as it is beyond its field of view."""
    empty = image <= 1e-3 * np.mean(image[shown]) if shown.any() else shown
    gaps, around = smooth(np.array([shrunk(empty & shown, 2), shrunk(shown, 2)]), _GAP_VOXELS / 2)
    cores = gaps > 0.9 * np.maximum(around, 0.3)
    if not cores.any():
        return shown
    return shown & ~(smooth(empty & doubled(smooth(cores, _GAP_VOXELS) > 0.002), 0.5) > 0.1)


class Views:
    """The images as the drawing network sees them. `tissue` is roughly where the brain's tissue lies."""

    def __init__(self, images: Mapping[str, np.ndarray], shown: np.ndarray, tissue: np.ndarray) -> None:
        self.covers = {modality: covered(image, shown) for modality, image in images.items()}
        brain = max(float(tissue.sum(where=shown)), 1e-6)
        self.coverage = {name: float(tissue.sum(where=each)) / brain for name, each in self.covers.items()}
        # The images that are seen together and where, with the widest view first.
        widest = max(self.coverage, key=self.coverage.__getitem__)
        if self.coverage[widest] < 1 - WHOLE:
            self.covers[widest] = shown
        views = [(dict(images), self.covers[widest])]
        if min(self.coverage.values()) < WHOLE * self.coverage[widest]:
            common = np.logical_and.reduce(list(self.covers.values()))
            views = [({widest: images[widest]}, self.covers[widest]), (dict(images), common)]
            self._seam = np.clip(1 - 2.5 * smooth(self.covers[widest] & ~common, _SEAM_VOXELS), 0, 1) * common
        self.shown = self.covers[widest]
        self._views = [
            (Drawer(condition(some)), drawer_features(some, where, tissue)) for some, where in views
        ]

    def drawn(self, priors: np.ndarray, *, mirrored: bool, progress: Progress) -> np.ndarray:
        """(part, z, y, x): each part's share of each voxel."""
        sides = np.s_[..., :: -1 if mirrored else 1]
        shares, *others = (
            drawer(features[sides], priors[sides], part)[sides]
            for (drawer, features), part in zip(
                self._views, progress.split([1] * len(self._views)), strict=True
            )
        )
        for together in others:
            together -= shares
            together *= self._seam
            shares += together
        return shares
