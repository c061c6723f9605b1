"""What the networks see. Training calls the same functions, so the two cannot drift apart."""

from collections.abc import Iterable, Mapping

import numpy as np

from infantbrain.domain.modalities import MODALITY_NAMES
from infantbrain.geometry.grid import Grid
from infantbrain.geometry.lattice import evaluator
from infantbrain.geometry.separable import smooth
from infantbrain.segmentation.builtin.frame import shrunk, shrunk_grid

KINDS = (("t1w",), ("t2w",), ("t1w", "t2w"))

_BLOCK, _LOCAL_BLOCKS = 4, 2.0


def locator_features(image: np.ndarray) -> np.ndarray:
    """One image of any contrast, over its typical intensity and over its local mean."""
    image = np.maximum(image, 0)
    lit = image[image > 0.1 * np.percentile(image[::2, ::2, ::2], 99)]
    image = image / np.float32(np.percentile(lit, 60) if lit.size else 1)
    weight = np.clip(4 * image - 0.4, 0, 1)
    local = image / np.maximum(_local_mean(np.minimum(image, 3), weight, 1.5), 0.2)
    return 2.5 * np.log1p(np.minimum(np.array([image, local], np.float32), 4)) - 1


def drawer_features(images: Mapping[str, np.ndarray], shown: np.ndarray, tissue: np.ndarray) -> np.ndarray:
    """Two channels for each modality, which are zero if it is missing, and the region that is `shown`.

    The first is the image over the local mean of brain `tissue`, which removes any bias field. The
    second is that over its local spread, which gives faint contrast the size of strong contrast.
    """
    features = np.zeros((2 * len(MODALITY_NAMES) + 1, *shown.shape), np.float32)
    weight = (tissue + np.float32(1e-3)) * shown
    for number, modality in enumerate(MODALITY_NAMES):
        if modality in images:
            mean = _local_mean(images[modality], weight, _LOCAL_BLOCKS)
            ratio = (images[modality] / np.maximum(mean, 1e-6 * mean.max() + 1e-30) - 1) * shown
            spread = _local_mean(np.minimum(np.abs(ratio), 0.4), weight, _LOCAL_BLOCKS)
            score = ratio / (np.float32(1.25) * spread + np.float32(0.005))
            features[2 * number] = 2.5 * np.clip(ratio, -1, 1.5)
            features[2 * number + 1] = score / np.sqrt(1 + np.square(score / 3))
    features[-1] = 1 - shown
    return features


def condition(modalities: Iterable[str]) -> np.ndarray:
    """Which of the `KINDS` of images there are. The network is told nothing else, and never the age."""
    given = set(modalities)
    return np.array([given == set(each) for each in KINDS], np.float32)


def _local_mean(values: np.ndarray, weight: np.ndarray, sigma_blocks: float) -> np.ndarray:
    sums = np.array([shrunk(weight, _BLOCK), shrunk(values * weight, _BLOCK)])
    count, total = smooth(sums, sigma_blocks) + np.float32(1e-5) * sums.mean(axis=(1, 2, 3), keepdims=True)
    grid = Grid(values.shape, np.eye(4))
    return evaluator(shrunk_grid(grid, _BLOCK), grid, cubic=False)(total / np.maximum(count, 1e-30))
