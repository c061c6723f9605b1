"""The two networks. Each is an exported graph, of which only the inputs and the output are known here."""

from collections.abc import Sequence

import numpy as np

from infantbrain._kernels import threaded
from infantbrain.progress import Progress
from infantbrain.segmentation.builtin.files import read_shipped
from infantbrain.segmentation.builtin.runtime import open_model


def run_locator(views: Sequence[np.ndarray]) -> np.ndarray:
    """(view, region, z, y, x): each region's probability, from the features of each view."""
    locator, found = open_model(read_shipped("locator.onnx")), {}

    def run(start: int, stop: int) -> None:
        for number in range(start, stop):
            found[number] = locator(images=np.ascontiguousarray(views[number][None], np.float32))[0][0]

    threaded(run, len(views))
    return np.array([found[number] for number in range(len(views))])


class Drawer:
    """The drawing network for one set of modalities, which the `condition` names."""

    def __init__(self, condition: np.ndarray) -> None:
        from infantbrain.segmentation.builtin.slicewise import Slicewise  # most commands never need onnx

        self._network = Slicewise(read_shipped("drawer.onnx"), condition=condition)

    def __call__(self, images: np.ndarray, priors: np.ndarray, progress: Progress) -> np.ndarray:
        """(part, z, y, x): each part's share of each voxel. The `priors` are on voxels twice as large."""
        return self._network(progress, images=images, priors=priors)
