import numpy as np
import pytest
import SimpleITK as sitk

import infantbrain
from infantbrain.geometry.grid import Grid
from infantbrain.geometry.transforms import Affine
from infantbrain.io.images.reading import read_volume
from infantbrain.registration.hammer.attributes import MOMENTS, attributes
from infantbrain.registration.thin_plate import thin_plate_spline
from Testing.support import dice, error_mm, random_transform, scan, smooth_noise, with_values


def test_attributes_do_not_change_when_the_image_turns(random):
    shares = (
        np.digitize(smooth_noise(random, (20, 20, 20), 2.5), [-0.4, 0.4]) == np.arange(3)[:, None, None, None]
    ).astype(np.float32)
    turned = attributes(np.ascontiguousarray(np.rot90(shares, 1, (1, 3))), 3.5)[..., MOMENTS:]
    plain = np.rot90(attributes(shares, 3.5), 1, (0, 2))[..., MOMENTS:]
    assert plain.std() > 30
    assert np.abs(turned.astype(int) - plain).mean() < 0.1


def test_a_thin_plate_spline_follows_a_smooth_field_and_ignores_noise(random):
    truth, points = random_transform(random, "bspline"), random.uniform(-20, 20, (6000, 3))
    vectors = truth.map_points(points) - points
    noisy, lattice = vectors + random.normal(0, 0.5, vectors.shape), Grid.of((24,) * 3, 2.5, (-29,) * 3)
    found = thin_plate_spline(points, noisy, np.ones(len(points)), lattice, length_mm=2.0, volume=40.0**3)
    assert np.abs(found.map_points(points) - points - vectors).mean() < 0.2 * np.abs(vectors).mean()


def test_an_affine_transform_is_fitted_to_points(random):
    truth, points = random_transform(random, "affine"), random.uniform(0, 50, (20, 3))
    np.testing.assert_allclose(
        Affine.fitted(points, truth.map_points(points)).matrix, truth.matrix, atol=1e-8
    )


@pytest.mark.parametrize(("preset", "share"), [("default", 0.7), ("paper", 0.85)])
def test_hammer_registers_label_maps_of_two_codings(preset, share):
    fixed, moving = scan(12, 2.0).labels, scan(0.5, 2.0).labels
    iseg = with_values(moving, np.array([0, 150, 250, 10], np.uint8)[sitk.GetArrayFromImage(moving)])
    result = infantbrain.register(fixed, iseg, method="hammer", preset=preset)
    affine = infantbrain.register(fixed, moving, method="affine")
    assert error_mm(result.transform, 12, 0.5) < share * error_mm(affine.transform, 12, 0.5)
    assert result.measures["jacobian_min"] > 0
    warped = read_volume(result.warped).values
    assert set(np.unique(warped)) == {0, 10, 150, 250}
    assert dice((warped == 250) * 2, read_volume(fixed).values, (2,)) > 0.9


def test_hammer_refuses_an_image():
    with pytest.raises(infantbrain.InputError, match="tissue label map"):
        infantbrain.register(scan(12).t1w, scan(24).t1w, method="hammer")
