"""Every analytic derivative against central differences, and every cost against a plain version."""

import numpy as np
import pytest
from scipy import optimize

from infantbrain.geometry.grid import Grid, Volume
from infantbrain.geometry.lattice import lattice_over
from infantbrain.geometry.transforms import BSpline, DenseField
from infantbrain.registration.affine import AffineCost
from infantbrain.registration.ffd import FreeFormCost
from infantbrain.registration.folding import fold_barrier
from infantbrain.registration.level import Level
from infantbrain.registration.metrics import METRICS
from infantbrain.registration.optimiser import minimise
from infantbrain.registration.smoothness import Stiffness, spline_spectra, to_cosines
from infantbrain.registration.warp import Warp
from Testing.support import assert_gradient, random_grid, random_transform, smooth_noise


@pytest.fixture
def level(random):
    """Two channels, an oblique moving grid, and a round region."""
    grid, moving_grid = (
        Grid.of((24, 22, 20), 2.0, (-23, -21, -19)),
        random_grid(random, (44, 44, 44), (1.8, 2.2)),
    )
    region = np.linalg.norm(grid.points_in(np.ones(grid.shape, bool)), axis=1).reshape(grid.shape) < 18
    moving = Volume(0.5 + 0.1 * smooth_noise(random, (2, *moving_grid.shape), 2.5), moving_grid)
    blank = Level(
        grid, np.zeros((2, *grid.shape), np.float32), region, moving, random_transform(random, "affine")
    )
    return blank.against(blank.warped(random_transform(random, "chain")))


def test_the_warp_kernel_agrees_with_the_resampler(level, random):
    displacement = smooth_noise(random, (3, *level.grid.shape))
    expected = level.warped(DenseField(displacement, level.grid))
    np.testing.assert_allclose(Warp(level)(displacement), expected, atol=1e-5)


@pytest.mark.parametrize("width", [8, 10, 22])
def test_the_warp_kernel_reaches_the_end_of_any_row_and_stays_in_the_image(width, level, random):
    grid = Grid.of((width, 4, 4), 2.0, (-width, -4, -4))
    whole = Level(
        grid, np.zeros((2, *grid.shape), np.float32), np.ones(grid.shape, bool), level.moving, level.affine
    )
    np.testing.assert_allclose(Warp(whole)(), whole.warped(None), atol=1e-5)
    astray = random.choice(np.float32([-1e30, 1e30, np.nan]), (3, *grid.shape))
    assert not Warp(whole)(astray).any()


@pytest.mark.parametrize("name", METRICS)
def test_each_measure_by_the_warped_image(name, level, random):
    metric, warped = METRICS[name](level), level.warped(None)
    assert metric.cost(level.fixed) < metric.cost(warped)
    gradient = metric.derivative.copy() * level.region
    assert_gradient(lambda image: metric.cost(image * level.region), warped, gradient, random, step=0.005)


def test_squared_differences_are_the_mean_square(level):
    warped = level.warped(None)
    expected = np.mean((warped - level.fixed)[:, level.region] ** 2)
    assert METRICS["ssd"](level).cost(warped) == pytest.approx(expected, rel=1e-4)


def test_local_correlation_ignores_gain_offset_and_sign(level):
    metric, warped = METRICS["lcc"](level), level.warped(None)
    assert metric.cost((1 - warped) * level.region) == pytest.approx(metric.cost(warped), rel=1e-2)


@pytest.mark.parametrize("count", [6, 12])
def test_the_affine_cost(count, level, random):
    cost, point = AffineCost(level), random.normal(0, 0.7, count).astype(np.float32)
    gradient = cost.evaluate(level.affine, point)[1]
    measured = [
        (cost.evaluate(level.affine, point + step)[0] - cost.evaluate(level.affine, point - step)[0]) / 0.04
        for step in 0.02 * np.eye(count)
    ]
    np.testing.assert_allclose(gradient, measured, atol=0.03 * np.abs(gradient).max())


@pytest.mark.parametrize("name", METRICS)
def test_the_free_form_cost(name, level, random):
    lattice, metric = lattice_over(level.grid, 8.0), METRICS[name](level)
    cost = FreeFormCost(
        level,
        metric,
        lattice,
        Stiffness(bending=metric.scale, stretching=0.1 * metric.scale, dilation=metric.scale),
    )
    point = cost.unknowns(BSpline(smooth_noise(random, (3, *lattice.shape), 0.7), lattice))
    step = 2e-3 * np.abs(point).max()
    assert_gradient(lambda unknowns: cost(unknowns)[0], point, cost(point)[1], random, step=step)


def test_the_fold_barrier(random):
    displacement = 2 * smooth_noise(random, (3, 10, 11, 12), 1.0)
    gradient, spare = np.zeros_like(displacement), np.zeros_like(displacement)
    assert fold_barrier(displacement, 2.0, 1.0, gradient) > 0
    assert fold_barrier(displacement / 20, 2.0, 1.0, spare) == 0
    assert_gradient(lambda u: fold_barrier(u, 2.0, 1.0, spare), displacement, gradient, random, step=0.01)


def test_the_bending_energy_is_the_integral_of_squared_second_derivatives(once):
    lattice, vectors = Grid.of((12, 12, 12), 4.0, (0, 0, 0)), np.zeros((3, 12, 12, 12), np.float32)
    vectors[:, 4:8, 4:8, 4:8] = once.normal(size=(3, 4, 4, 4))
    spline = BSpline(vectors, lattice)
    field = spline.displacements(Grid.of((80, 80, 80), 0.4, (6, 6, 6))).astype(float)
    firsts = np.gradient(field, 0.4, axis=(1, 2, 3))
    total = sum((second**2).sum() for first in firsts for second in np.gradient(first, 0.4, axis=(1, 2, 3)))
    energy = (
        to_cosines(spline.vectors) ** 2 * spline_spectra(spline.grid)[2]
    ).sum() * spline.grid.voxel_volume
    assert energy == pytest.approx(total * 0.4**3, rel=0.05)


def test_the_optimiser_finds_the_end_of_rosenbrocks_valley():
    best, _ = minimise(
        lambda x: (optimize.rosen(x.astype(float)), optimize.rosen_der(x).astype(np.float32)),
        np.zeros(4),
        first_step=lambda _: 1e-3,
        iterations=300,
        tolerance=0,
    )
    np.testing.assert_allclose(best, 1, atol=1e-2)
