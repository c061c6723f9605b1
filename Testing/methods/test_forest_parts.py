from dataclasses import replace

import numpy as np
import pytest

from infantbrain.geometry.grid import Grid, Volume
from infantbrain.geometry.transforms import DenseField
from infantbrain.geometry.velocity import exponential, logarithm
from infantbrain.io.results.manifests import LibraryScan
from infantbrain.methods.forest.examples import ages_to_train, examples_for
from infantbrain.methods.forest.features import Integrals, draw_features
from infantbrain.methods.forest.growing import bagged_trees, grow_forest
from infantbrain.methods.forest.smoothing import JACOBIAN_BOUNDS, bounded_spline
from infantbrain.parameters import ForestTrainingParameters
from infantbrain.progress import Progress
from Testing.support import smooth_noise


def picture(random, shape=(2, 18, 20, 22)):
    return np.clip(0.5 + 0.2 * smooth_noise(random, shape), 0, 1)


def test_features_are_differences_of_box_means(random):
    image, features = picture(random), draw_features(2, 1, 40, 6, random)
    voxels = random.choice(image[0].size, 30)
    padded = np.pad([*np.indices(image.shape[1:]), *np.rint(1023 * image)], [(0, 0)] + [(20, 20)] * 3)

    def mean(box, voxel):
        z, y, x = np.add(np.unravel_index(voxel, image.shape[1:]), box[1:4]) + 20
        return padded[box[0], z : z + box[4], y : y + box[4], x : x + box[4]].mean() if box[4] else 0

    expected = [[mean(one, v) - mean(other, v) for v in voxels] for one, other in features]
    np.testing.assert_allclose(Integrals(image, features).table(voxels) / 4096, expected, atol=0.06)


def answers_at(image, voxels):
    return np.column_stack([image[0].ravel()[voxels], np.roll(image[1], 2, 0).ravel()[voxels]])


def grown(random, thresholds):
    """scikit-learn's bagged trees, and our forest, from the same samples."""
    image, features = picture(random), draw_features(2, 1, 30, 4, random)
    voxels = random.choice(image[0].size, 3000)
    table, answers = Integrals(image, features).table(voxels), answers_at(image, voxels)
    parameters = ForestTrainingParameters(trees=5, leaf_size=2, thresholds=thresholds)
    ours = grow_forest(table, answers, features, parameters, progress=Progress())
    return bagged_trees(table.T, answers, parameters, progress=Progress()), ours


def test_random_thresholds_predict_another_image_as_well_as_the_best_ones(random):
    (theirs, ours), image = grown(random, "random"), picture(random)
    voxels = np.arange(image[0].size)
    table, true = Integrals(image, ours.features).table(voxels).T, answers_at(image, voxels)
    error = np.square(ours.predict(image, voxels, progress=Progress())[0] - true).mean()
    assert error < 1.15 * np.square(theirs.predict(table) - true).mean()
    assert error < 0.5 * true.var(axis=0).mean()


@pytest.mark.parametrize(("leaf_size", "depth"), [(1, 100), (7, 100), (200, 100), (1, 3)])
def test_each_leaf_holds_the_mean_of_enough_samples_that_reach_it(random, leaf_size, depth):
    image, features = picture(random), draw_features(2, 1, 30, 4, random)
    voxels = random.permutation(image[0].size)[:3000]
    table, answers = Integrals(image, features).table(voxels), answers_at(image, voxels)
    parameters = ForestTrainingParameters(trees=2, leaf_size=leaf_size, depth=depth)
    forest = grow_forest(table, answers, features, parameters, progress=Progress())
    nodes, at, levels = forest._nodes, np.zeros(len(voxels), int), 0
    while len(walking := np.flatnonzero(nodes[at, 0] >= 0)):
        test, threshold, first = nodes[at[walking]].T
        at[walking], levels = first + (table[test, walking] > threshold), levels + 1
    leaves = nodes[at, 2]
    counts = np.bincount(leaves)
    assert counts.min() >= leaf_size and 1 < levels <= depth
    np.testing.assert_allclose(
        forest.values[: len(counts), 0], np.bincount(leaves, answers[:, 0]) / counts, atol=1e-3
    )


def test_the_kernel_agrees_with_scikit_learn(random):
    (theirs, ours), image = grown(random, "best"), picture(random)
    voxels = np.arange(image[0].size)
    table = Integrals(image, ours.features).table(voxels).T
    means, disagreement = ours.predict(image, voxels, progress=Progress())
    np.testing.assert_allclose(means, theirs.predict(table), atol=3e-4)  # leaves are stored as float16
    variance = np.var([tree.predict(table) for tree in theirs.estimators_], axis=0).sum(axis=1)
    np.testing.assert_allclose(disagreement * ours.variance, variance, atol=3e-4)


def test_arrays_that_would_lead_a_walk_astray_are_unsound(once):
    _, forest = grown(once, "random")
    assert forest.is_sound(2)
    assert not forest.is_sound(1)
    for change in (
        {"tests": forest.tests[::-1]},
        {"tests": np.where(forest.tests == forest.tests[0], 999, forest.tests)},
        {"sizes": forest.sizes + np.array([2, -2, 0, 0, 0])},
        {"values": forest.values[1:]},
        {"features": forest.features * np.array([1, 99, 1, 1, 1])},
    ):
        assert not replace(forest, **change).is_sound(2)


def test_a_velocity_field_run_backwards_inverts_the_deformation(random):
    grid = Grid.of((32, 32, 32), 2.0, (0, 0, 0))
    forward = DenseField(2 * smooth_noise(random, (3, *grid.shape), 4), grid)
    back = DenseField(exponential(-logarithm(forward.vectors, 2.0), 2.0), grid)
    points = random.uniform(14, 48, (500, 3))
    assert np.linalg.norm(forward.then(back).map_points(points) - points, axis=1).mean() < 0.1


def test_wild_votes_are_dropped_and_the_rest_are_followed(random):
    grid = Grid.of((24, 24, 24), 2.0, (0, 0, 0))
    true = smooth_noise(random, (3, *grid.shape), 5)
    votes = true.copy()
    votes[0, 8:14, 8:14, 8:14] += 15
    spline = bounded_spline(Volume(votes, grid), np.ones(grid.shape), grid, 1.5)
    jacobians = spline.jacobian_determinant(grid)
    assert JACOBIAN_BOUNDS[0] <= jacobians.min() < jacobians.max() <= JACOBIAN_BOUNDS[1]
    assert np.median(np.abs(spline.displacements(grid) - true)) < 0.2


def scans(*rows):
    return [
        LibraryScan(subject=subject, session=str(age), age_months=age, automatic=False, files={"t1w": ""})
        for subject, age in rows
    ]


def test_a_wide_gap_in_age_is_filled_only_where_a_child_spans_it():
    spanning = scans(("a", 0), ("b", 0.4), ("a", 6), ("b", 12))
    assert ages_to_train(spanning) == pytest.approx([0.2, 2.8, 6, 8.8, 12], abs=0.1)
    assert ages_to_train(scans(("a", 0), ("b", 12))) == [0, 12]
    blends = examples_for(3, ["t1w"], spanning)
    assert {(each.scan.subject, each.other.subject) for each in blends} == {("a", "a"), ("b", "b")}
    assert [each.other for each in examples_for(0.2, ["t1w"], spanning)] == [None, None]
    assert examples_for(0.2, ["t2w"], spanning) == []
