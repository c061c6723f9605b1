"""A regression forest as plain arrays, and the kernel that walks it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from infantbrain._kernels import kernel, threaded
from infantbrain.methods.forest.features import CHANNEL, COORDINATES, WIDTH, Integrals, feature_at
from infantbrain.progress import Progress

_BLOCK = 4096  # voxels that go down a tree together, so that its nodes stay in the cache
_STEPS = 10  # of progress
_LARGEST_BOX = 64


class Tree(NamedTuple):
    """By node, in any order but with the root first."""

    children: np.ndarray  # (node, 2), or -1 for a leaf
    tests: np.ndarray
    thresholds: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, tree: Any) -> "Tree":
        """From the `tree_` of one of scikit-learn's estimators."""
        children = np.column_stack([tree.children_left, tree.children_right])
        return cls(children, tree.feature, tree.threshold, tree.value[..., 0])


@dataclass(frozen=True, eq=False)
class Forest:
    """Each tree is listed breadth first, so its k-th split leads to its nodes 2k + 1 and 2k + 2."""

    features: np.ndarray  # as `draw_features` gives them
    sizes: np.ndarray  # each tree's number of nodes
    tests: np.ndarray  # each node's feature, or -1 for a leaf
    thresholds: np.ndarray  # each split's: a greater value goes to the second child
    values: np.ndarray  # (leaf, output)
    variance: np.ndarray  # among the training samples, summed over the outputs

    @classmethod
    def of(cls, trees: Sequence[Tree], features: np.ndarray, variance: float) -> "Forest":
        tests, thresholds, values = [], [], []
        for tree in trees:
            levels = [np.array([0])]
            while len(below := tree.children[levels[-1]].ravel()):
                levels.append(below[below >= 0])
            order = np.concatenate(levels)
            split = tree.children[order, 0] >= 0
            tests.append(np.where(split, tree.tests[order], -1).astype(np.int16))
            thresholds.append(np.floor(tree.thresholds[order[split]]).astype(np.int32))
            values.append(tree.values[order[~split]].astype(np.float16))
        sizes, join = np.array([len(each) for each in tests]), np.concatenate
        return cls(
            features, sizes, join(tests), join(thresholds), join(values), np.array(variance, np.float32)
        )

    def is_sound(self, channels: int) -> bool:
        """Whether every walk ends at a leaf, and reads nothing beyond an image of so many channels."""
        features, tests, sizes = self.features, self.tests, self.sizes
        if not (
            all(each.dtype.kind == "i" for each in (features, sizes, tests, self.thresholds))
            and (features.shape[1:], sizes.ndim, tests.ndim, self.values.ndim) == ((2, 5), 1, 1, 2)
            and min(features.size, sizes.size, sizes.min(initial=1)) > 0
            and (sizes.sum(), tests.max() < len(features)) == (len(tests), True)
            and (self.thresholds.shape, len(self.values)) == ((np.sum(tests >= 0),), np.sum(tests < 0))
            and np.isfinite(self.values).all()
            and self.variance.shape == ()
            and np.abs(features.astype(int)).max() <= _LARGEST_BOX
            and features[..., [CHANNEL, WIDTH]].min() >= 0
            and features[..., CHANNEL].max() < COORDINATES + channels
        ):
            return False
        # The nodes that are promised and yet to come run out at each tree's end, and no sooner.
        waiting = (1 + np.cumsum(np.where(tree >= 0, 1, -1)) for tree in np.split(tests, sizes.cumsum()[:-1]))
        return all(each[-1] == 0 and each[:-1].all() for each in waiting)

    def predict(
        self, image: np.ndarray, voxels: np.ndarray, *, progress: Progress
    ) -> tuple[np.ndarray, np.ndarray]:
        """At flat indices: the trees' (voxel, output) mean, and their variance as a share of training's."""
        integrals, values = Integrals(image, self.features), self.values.astype(np.float32)
        places, roots = integrals.places(voxels), self.sizes.cumsum() - self.sizes
        means = np.zeros((len(places), values.shape[1]), np.float32)
        squares = np.zeros(len(places), np.float32)
        size = _BLOCK * max(len(places) // (_BLOCK * _STEPS), 8)
        for first in range(0, len(places), size):
            progress.report(first / len(places))
            part = slice(first, first + size)
            arguments = self._nodes, roots, values, places[part], means[part], squares[part]
            threaded(_walk, -(-len(places[part]) // _BLOCK), integrals.sums, integrals.boxes, *arguments)
        means /= len(roots)
        variance = np.maximum(squares / len(roots) - np.square(means).sum(axis=1), 0)
        return means, variance / max(float(self.variance), 1e-12)

    @cached_property
    def _nodes(self) -> np.ndarray:
        """Each one's feature, threshold, and first child or row of values."""
        split, nodes = self.tests >= 0, np.zeros((len(self.tests), 3), np.int32)
        tree = np.repeat(np.arange(len(self.sizes)), self.sizes)
        nodes[:, 0], nodes[split, 1] = self.tests, self.thresholds
        nodes[:, 2] = np.where(split, 2 * split.cumsum() - 1 + tree, (~split).cumsum() - 1)
        return nodes


@kernel
def _walk(
    start: int,
    stop: int,
    sums: np.ndarray,
    boxes: np.ndarray,
    nodes: np.ndarray,
    roots: np.ndarray,
    values: np.ndarray,
    places: np.ndarray,
    totals: np.ndarray,
    squares: np.ndarray,
) -> None:
    """A block descends one level at a time and without branches, so that the voxels' loads overlap."""
    at, walking = np.empty(_BLOCK, np.uint32), np.empty(_BLOCK, np.uint32)
    for block in range(start, stop):
        first = block * _BLOCK
        here = places[first : first + _BLOCK]
        for root in roots:
            for n in range(len(here)):
                at[n], walking[n] = root, n
            count = len(here) if nodes[root, 0] >= 0 else 0
            while count:
                for k in range(count):
                    voxel = walking[k]
                    node = at[voxel]
                    value = feature_at(sums, boxes, nodes[node, 0], here[voxel])
                    at[voxel] = nodes[node, 2] + (value > nodes[node, 1])
                left = 0
                for k in range(count):
                    walking[np.uint64(left)] = voxel = walking[k]
                    left += int(nodes[at[voxel], 0] >= 0)
                count = left
            for n in range(len(here)):
                leaf = nodes[at[n], 2]
                for output in range(values.shape[1]):
                    totals[first + n, output] += values[leaf, output]
                    squares[first + n] += values[leaf, output] ** 2
