"""Growing regression trees. Each split lowers the answers' variance the most (Eq. 1).

scikit-learn grows the paper's trees. Those with random thresholds (Geurts 2006) are grown here, about ten
times faster: each feature is held in one byte, and a large node chooses its split from some of its samples.
"""

from typing import Any

import numpy as np

from infantbrain._kernels import inline, kernel, thread_count, threaded
from infantbrain.methods.forest.trees import Forest, Tree
from infantbrain.parameters import ForestTrainingParameters
from infantbrain.progress import Progress

_CHOOSERS = 1024  # the most samples that choose a split


def grow_forest(
    table: np.ndarray,
    answers: np.ndarray,
    features: np.ndarray,
    parameters: ForestTrainingParameters,
    *,
    progress: Progress,
) -> Forest:
    """`table` is (feature, sample), of whole numbers, and `answers` is (sample, output)."""
    variance = float(answers.var(axis=0, dtype=float).sum())
    if parameters.thresholds == "best":
        trees = bagged_trees(table.T, answers, parameters, progress=progress)
        return Forest.of([Tree.of(each.tree_) for each in trees.estimators_], features, variance)
    lows = table.min(axis=1).astype(np.int64)
    steps = (table.max(axis=1).astype(np.int64) - lows) // 256 + 1
    levels = np.empty(table.shape[::-1], np.uint8)
    threaded(_in_bytes, len(levels), table, lows, steps, levels)
    answers = np.ascontiguousarray(answers, np.float32)
    limits = np.array([parameters.depth, parameters.leaf_size, parameters.features_per_split], np.int64)
    seeds = np.random.default_rng(parameters.seed).integers(2**63, size=parameters.trees, dtype=np.uint64)
    most, grown = 2 * (len(levels) // parameters.leaf_size) + 1, []
    for done in range(0, parameters.trees, batch := 2 * thread_count()):
        progress.report(done / parameters.trees)
        count = len(seeds[done : done + batch])
        nodes, means = (
            np.empty((count, most, 6), np.int32),
            np.zeros((count, most, answers.shape[1]), np.float32),
        )
        sizes = np.empty(count, np.int64)
        threaded(_grow, count, levels, answers, limits, seeds[done : done + batch], nodes, means, sizes)
        for own, values, size in zip(nodes, means, sizes, strict=True):
            tests, cuts, *_, first = own[:size].T
            children = np.where(first[:, None] < 0, -1, first[:, None] + [0, 1])
            thresholds = lows[tests] + (cuts + 1) * steps[tests] - 1
            grown.append(Tree(children, tests.copy(), thresholds, values[:size].astype(np.float16)))
    return Forest.of(grown, features, variance)


def bagged_trees(
    table: np.ndarray, answers: np.ndarray, parameters: ForestTrainingParameters, *, progress: Progress
) -> Any:
    """A fitted scikit-learn forest, from a (sample, feature) table."""
    from sklearn.ensemble import RandomForestRegressor  # only the paper's preset needs it

    forest = RandomForestRegressor(
        max_depth=parameters.depth,
        min_samples_leaf=parameters.leaf_size,
        max_features=min(parameters.features_per_split, table.shape[1]),
        random_state=parameters.seed,
        n_jobs=thread_count(),
        warm_start=True,
    )
    for done in range(0, parameters.trees, batch := 2 * thread_count()):
        progress.report(done / parameters.trees)
        forest.set_params(n_estimators=min(done + batch, parameters.trees)).fit(table, answers.squeeze())
    return forest


@kernel
def _in_bytes(
    start: int, stop: int, table: np.ndarray, lows: np.ndarray, steps: np.ndarray, out: np.ndarray
) -> None:
    for first in range(start, stop, 256):
        for feature in range(len(table)):
            low, scale = lows[feature] - 0.5, 1.0 / steps[feature]
            for n in range(first, min(first + 256, stop)):
                out[n, feature] = np.uint8((table[feature, n] - low) * scale)


@inline
def _below(count: int, state: np.ndarray) -> int:
    """A random whole number, by Knuth's linear congruential generator."""
    state[0] = state[0] * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return int(((state[0] >> np.uint64(32)) * np.uint64(count)) >> np.uint64(32))


@kernel
def _grow(
    start: int,
    stop: int,
    levels: np.ndarray,
    answers: np.ndarray,
    limits: np.ndarray,
    seeds: np.ndarray,
    nodes: np.ndarray,
    means: np.ndarray,
    sizes: np.ndarray,
) -> None:
    """A node is its feature, its threshold, its stretch of `order`, its depth, and its first child or -1.

    Depth first, so that a node's samples are still in the cache for its children.
    """
    (count, width), outputs = levels.shape, answers.shape[1]
    deepest, least, tries = limits[0], limits[1], limits[2]
    order, spare, state = np.empty(count, np.uint32), np.empty(count, np.uint32), np.empty(1, np.uint64)
    features, cuts, above = np.empty(tries, np.uint32), np.empty(tries, np.uint8), np.empty(tries, np.float32)
    sums, totals = np.empty((outputs + 1, tries), np.float32), np.empty(outputs, np.float32)
    stack = np.empty(deepest + 2, np.int64)
    for tree in range(start, stop):
        own, state[0], size, waiting, stack[0] = nodes[tree], seeds[tree], 1, 1, 0
        own[0, 2], own[0, 3], own[0, 4] = 0, count, 0
        for n in range(count):
            order[n] = n
        while waiting:
            node, waiting = stack[waiting - 1], waiting - 1
            first, last, depth = own[node, 2], own[node, 3], own[node, 4]
            best, most = -1, np.float32(1e-9)
            if last - first >= 2 * least and depth < deepest:
                for k in range(tries):  # each threshold lies halfway between two of the node's samples
                    features[k] = _below(width, state)
                    one, other = first + _below(last - first, state), first + _below(last - first, state)
                    cuts[k] = (
                        np.int64(levels[order[one], features[k]]) + levels[order[other], features[k]]
                    ) // 2
                sums[:], totals[:], seen = 0, 0, 0
                for n in range(first, last, (last - first) // max(_CHOOSERS, 8 * least) + 1):
                    row, seen = levels[order[n]], seen + 1
                    for k in range(tries):
                        above[k] = row[features[k]] > cuts[k]
                    for output in range(outputs + 1):
                        answer = answers[order[n], output] if output < outputs else np.float32(1)
                        for k in range(tries):
                            sums[output, k] += answer * above[k]
                        if output < outputs:
                            totals[output] += answer
                for k in range(tries):
                    right, gain = sums[outputs, k], np.float32(0)
                    for output in range(outputs):
                        gain += (sums[output, k] - right * totals[output] / np.float32(seen)) ** 2
                    if min(right, seen - right) >= least and gain > most * right * (seen - right):
                        best, most = k, np.float32(gain / (right * (seen - right)))
            if best < 0:
                own[node, 0], own[node, 1], own[node, 5] = -1, 0, -1
                for output in range(outputs):
                    total = 0.0
                    for n in range(first, last):
                        total += answers[order[n], output]
                    means[tree, node, output] = total / (last - first)
            else:
                feature, cut, middle, kept = features[best], cuts[best], first, 0
                for n in range(first, last):
                    sample = order[n]
                    goes_right = int(levels[sample, feature] > cut)
                    order[middle], spare[kept] = sample, sample
                    middle, kept = middle + 1 - goes_right, kept + goes_right
                for n in range(kept):
                    order[middle + n] = spare[n]
                own[node, 0], own[node, 1], own[node, 5] = feature, cut, size
                own[size, 2], own[size, 3], own[size, 4] = first, middle, depth + 1
                own[size + 1, 2], own[size + 1, 3], own[size + 1, 4] = middle, last, depth + 1
                stack[waiting], stack[waiting + 1] = size + 1, size
                size, waiting = size + 2, waiting + 2
        sizes[tree] = size
