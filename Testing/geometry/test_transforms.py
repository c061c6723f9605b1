import numpy as np
import pytest
import SimpleITK as sitk

from infantbrain.geometry.grid import Grid
from infantbrain.geometry.lattice import evaluator, lattice_over, subdivided
from infantbrain.geometry.transforms import Affine, BSpline, DenseField
from infantbrain.io.transforms.files import read_transform, to_itk
from Testing.support import random_grid, random_transform, smooth_noise

KINDS = ("affine", "bspline", "dense", "chain")


@pytest.mark.parametrize("kind", KINDS)
def test_points_go_where_itk_takes_them_from_the_written_file(kind, random, tmp_path):
    transform, points = random_transform(random, kind), random.normal(0, 30, (300, 3))  # some lie outside
    sitk.WriteTransform(to_itk(transform), str(tmp_path / "t.h5"))
    itk = sitk.ReadTransform(str(tmp_path / "t.h5"))
    expected = [itk.TransformPoint(point) for point in points.tolist()]
    np.testing.assert_allclose(transform.map_points(points), expected, atol=1e-4)
    np.testing.assert_allclose(read_transform(tmp_path / "t.h5").map_points(points), expected, atol=1e-4)


@pytest.mark.parametrize("kind", ["affine", "bspline", "chain"])
def test_the_jacobian_is_that_of_itks_mapping(kind, random):
    transform, points = random_transform(random, kind), random.uniform(-12, 12, (40, 3))
    itk = to_itk(transform)
    columns = [
        [np.subtract(itk.TransformPoint(p + step), itk.TransformPoint(p - step)) / 0.02 for p in points]
        for step in 0.01 * np.eye(3)
    ]
    np.testing.assert_allclose(transform.jacobian_at(points), np.linalg.det(np.stack(columns, 2)), atol=1e-4)


def test_the_jacobian_on_a_grid_parallel_to_the_lattice_is_that_at_its_points(random):
    spline = random_transform(random, "bspline")
    steps = random.uniform(0.4, 0.7, 3) * random.choice([-1, 1], 3)
    grid = spline.grid.window(np.where(steps > 0, -2.3, spline.grid.size + 1.6), (25, 26, 27), steps)
    for transform in (spline, spline.then(random_transform(random, "affine"))):
        expected = transform.jacobian_at(grid.points_in(np.ones(grid.shape, bool))).reshape(grid.shape)
        assert expected.std() > 0.01
        np.testing.assert_allclose(transform.jacobian_determinant(grid), expected, atol=1e-4)


@pytest.mark.parametrize("kind", [BSpline, DenseField])
def test_a_linear_field_has_its_matrixs_determinant(kind, random):
    affine, nodes = random_transform(random, "affine"), random_grid(random, (14, 14, 14), (6, 8))
    field = kind(affine.displacements(nodes), nodes)
    jacobian = field.jacobian_determinant(random_grid(random))
    np.testing.assert_allclose(jacobian, np.linalg.det(affine.linear), rtol=1e-4)


@pytest.mark.parametrize("kind", KINDS)
def test_the_inverse_undoes_the_transform(kind, random):
    transform, points = random_transform(random, kind), random.uniform(-10, 10, (200, 3))
    assert np.abs(transform.map_points(points) - points).mean() > 0.3
    # A dense field is linear between its nodes, which here are 6 mm apart.
    limit = 0.06 if kind == "dense" else 0.04
    assert np.abs(transform.then(transform.inverse()).map_points(points) - points).mean() < limit


def test_then_applies_the_first_transform_first():
    double, shift = Affine.of(2 * np.eye(3)), Affine.of(np.eye(3), onto=(1, 0, 0))
    assert double.then(shift).map_points([1, 1, 1]).tolist() == [3, 2, 2]


def test_a_lattice_is_evaluated_and_subdivided_exactly(random):
    grid = Grid.of((20, 18, 16), 1.5, random.normal(0, 20, 3))
    lattice = lattice_over(grid, 8.0)
    spline = BSpline(smooth_noise(random, (3, *lattice.shape), 0.5), lattice)
    expected = spline.displacements(grid)
    np.testing.assert_allclose(evaluator(lattice, grid)(spline.vectors), expected, atol=1e-4)
    np.testing.assert_allclose(
        subdivided(spline, lattice_over(grid, 4.0)).displacements(grid), expected, atol=1e-4
    )


def test_a_point_a_rounding_error_short_of_a_node_takes_its_vector(once):
    grid = Grid.of((10, 10, 10), (1, 1, 1), (0, 0, 0))
    field = DenseField(once.normal(size=(3, *grid.shape)).astype(np.float32), grid)
    moved = field.map_points(np.nextafter([2.0, 4.0, 8.0], 0))
    np.testing.assert_allclose(moved, [2, 4, 8] + field.vectors[:, 8, 4, 2], atol=1e-5)
