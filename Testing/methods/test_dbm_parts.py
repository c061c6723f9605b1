import numpy as np
from scipy import stats
from scipy.spatial.transform import Rotation

from infantbrain.geometry.grid import Grid
from infantbrain.geometry.means import frechet_mean, mean_transform
from infantbrain.geometry.transforms import Affine, BSpline
from infantbrain.methods.dbm.fields import carried_to_atlas, divergence_and_curl, main_modes
from infantbrain.methods.dbm.statistics import outlying, permutation_test
from infantbrain.progress import Progress
from Testing.support import smooth_noise

GRID = Grid.of((12, 13, 14), 4.0, (-22, -24, -26))


def pose(random):
    return Affine.of(Rotation.random(random_state=random).as_matrix(), onto=random.normal(0, 50, 3))


def run_test(values, tested, covariates=None, permutations=199):
    covariates = np.empty((len(values), 0)) if covariates is None else covariates
    return permutation_test(
        values.astype(np.float32), tested, covariates, permutations=permutations, seed=0, progress=Progress()
    )


def test_the_frechet_mean_is_geometric_and_moves_with_its_matrices(random):
    np.testing.assert_allclose(
        frechet_mean([np.diag([1.0, 2, 9]), np.diag([4.0, 2, 1])]), np.diag([2, 2, 3]), atol=1e-7
    )
    left, *matrices = np.eye(3) + random.normal(0, 0.1, (5, 3, 3))
    np.testing.assert_allclose(
        frechet_mean([left @ each for each in matrices]), left @ frechet_mean(matrices), atol=1e-6
    )


def test_the_mean_transform_ignores_pose_and_averages_the_rest(random):
    vectors = smooth_noise(random, (2, 3, *GRID.shape))
    affines = [Affine(pose(random).matrix @ np.diag([scale, 1, 1, 1])) for scale in (1.0, 1.44)]
    local, shape = mean_transform(
        [BSpline(v, GRID).then(a) for v, a in zip(vectors, affines, strict=True)], GRID, np.zeros(3)
    )
    np.testing.assert_allclose(shape.matrix, np.diag([1.2, 1, 1, 1]), atol=1e-6)
    points = random.uniform(-4, 4, (50, 3))
    np.testing.assert_allclose(
        local.map_points(points), BSpline(vectors.mean(axis=0), GRID).map_points(points), atol=0.03
    )


def test_growth_is_carried_to_the_atlas_without_either_pose(random):
    placed = pose(random)
    stretch = placed.matrix @ np.diag([1.2, 1, 1, 1]) @ placed.inverse().matrix
    growth = Affine(pose(random).matrix @ stretch)
    field = carried_to_atlas(growth, placed, placed.inverse(), GRID, placed.map_points([0, 0, 0]))
    np.testing.assert_allclose(field, Affine(np.diag([1.2, 1, 1, 1])).displacements(GRID), atol=1e-4)


def test_divergence_and_curl_of_a_linear_field(random):
    m = random.normal(size=(3, 3))
    divergence, curl = divergence_and_curl(Affine.of(np.eye(3) + m).displacements(GRID), GRID)
    np.testing.assert_allclose(divergence, np.trace(m), atol=1e-4)
    np.testing.assert_allclose(
        curl[:, 3, 4, 5], [m[2, 1] - m[1, 2], m[0, 2] - m[2, 0], m[1, 0] - m[0, 1]], atol=1e-4
    )


def test_modes_are_the_singular_vectors(random):
    samples = random.normal(size=(6, 40)).astype(np.float32)
    modes, (_, values, rows) = main_modes(samples, 9), np.linalg.svd(samples - samples.mean(axis=0))
    np.testing.assert_allclose(
        np.abs(modes.shapes), np.abs(rows[:5]) * values[:5, None] / np.sqrt(5), atol=1e-4
    )
    np.testing.assert_allclose(modes.scores @ modes.shapes + samples.mean(axis=0), samples, atol=1e-4)


def test_t_is_students(random):
    values, group = random.normal(size=(12, 30)), np.arange(12) % 2
    found = run_test(values, group.astype(float))
    np.testing.assert_allclose(
        found.t, stats.ttest_ind(values[group == 1], values[group == 0]).statistic, atol=1e-3
    )
    np.testing.assert_allclose(
        found.effect, values[group == 1].mean(axis=0) - values[group == 0].mean(axis=0), atol=1e-5
    )


def test_the_family_wise_error_is_kept_despite_a_confounder(once):
    group, alarms, naive = np.repeat([0.0, 1.0], 7), [], []
    for _ in range(400):
        age = group + once.normal(0, 0.5, 14)
        values = smooth_noise(once, (14, 5, 5, 5), 0.7).reshape(14, -1) + 3 * age[:, None]
        alarms.append(run_test(values, group, age[:, None]).p.min() <= 0.05)
        naive.append(run_test(values, group, permutations=19).p.min() <= 0.05)
    assert 0.02 < np.mean(alarms) < 0.08
    assert np.mean(naive) > 0.5


def test_only_a_far_value_is_outlying():
    values = np.array([1.0, 1.1, 0.9, 1.05, 0.95, 3.0, -1.0])
    assert outlying(values, least_spread=0.01).tolist() == [0, 0, 0, 0, 0, 1, -1]
    assert not outlying(values, least_spread=1.0).any()
