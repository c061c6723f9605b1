import numpy as np
import pytest
import SimpleITK as sitk
from scipy import ndimage

from infantbrain.geometry.grid import Volume
from infantbrain.geometry.masks import solid
from infantbrain.geometry.resample import resample, sample
from infantbrain.geometry.separable import Separable, blurred, smooth
from infantbrain.geometry.transforms import Affine
from infantbrain.io.images.reading import to_image
from infantbrain.io.transforms.files import to_itk
from Testing.support import random_grid, random_transform, smooth_noise


def test_a_grid_places_voxels_as_itk_does(random):
    grid, indices = random_grid(random), random.uniform(-3, 15, (10, 3))
    image = to_image(Volume(np.zeros(grid.shape), grid))
    expected = [image.TransformContinuousIndexToPhysicalPoint(index) for index in indices.tolist()]
    np.testing.assert_allclose(grid.points_at(indices), expected, atol=1e-9)
    np.testing.assert_allclose(grid.indices_at(expected), indices, atol=1e-9)


@pytest.mark.parametrize(
    ("ours", "theirs"), [("linear", sitk.sitkLinear), ("nearest", sitk.sitkNearestNeighbor)]
)
def test_resampling_agrees_with_itk(ours, theirs, random):
    source, target, transform = random_grid(random), random_grid(random), random_transform(random, "chain")
    volume = Volume(smooth_noise(random, source.shape), source)
    reference = to_image(Volume(np.zeros(target.shape), target))
    expected = sitk.GetArrayFromImage(sitk.Resample(to_image(volume), reference, to_itk(transform), theirs))
    assert np.count_nonzero(expected) > 100
    np.testing.assert_allclose(resample(volume, target, transform, interpolation=ours), expected, atol=1e-4)


@pytest.mark.parametrize("interpolation", ["linear", "nearest"])
def test_parallel_grids_give_what_any_grids_do(interpolation, random):
    source = random_grid(random)
    steps = random.uniform(0.4, 2, 3) * random.choice([-1, 1], 3)
    target = source.window(np.where(steps > 0, -2.3, source.size + 1.6), (15, 16, 17), steps)
    volume = Volume(smooth_noise(random, (2, *source.shape)), source)
    expected = resample(volume, target, Affine(), interpolation=interpolation)
    assert 100 < np.count_nonzero(expected) < expected.size
    found = resample(volume, target, interpolation=interpolation)
    assert found.dtype == expected.dtype
    np.testing.assert_allclose(found, expected, atol=1e-5)


def test_a_solid_mask_has_no_hole_and_no_speck(random):
    mask = smooth_noise(random, (30, 31, 32), 1.0) > random.choice([-1, 1])
    pieces, _ = ndimage.label(mask, np.ones((3, 3, 3)))
    expected = ndimage.binary_fill_holes(pieces == 1 + np.bincount(pieces.ravel())[1:].argmax())
    assert (expected != mask).any()
    np.testing.assert_array_equal(solid(mask, least=1.0), expected)


def test_labels_go_to_the_largest_share_and_keep_their_type(random):
    source, target = random_grid(random), random_grid(random)
    values = np.array([0, 7, 2**24 + 1], np.int32)
    labels = values[np.digitize(smooth_noise(random, source.shape), [-0.5, 0.5])]
    shares = resample(Volume(np.array([labels == value for value in values]), source), target)
    found = resample(Volume(labels, source), target, interpolation="label")
    assert found.dtype == np.int32
    np.testing.assert_array_equal(found, values[shares.argmax(axis=0)])


def test_smoothing_agrees_with_scipy(random):
    values, sigma = random.normal(size=(9, 11, 13)), random.uniform(0.5, 2.5, 3)
    expected = ndimage.gaussian_filter(values, sigma[::-1], mode="constant", truncate=3)
    np.testing.assert_allclose(smooth(values, sigma), expected, atol=1e-5)


@pytest.mark.parametrize("outputs", [3, 12])
def test_a_separable_operator_is_the_tensor_product(outputs, random):
    values, matrices = random.normal(size=(2, 5, 6, 7)), [random.normal(size=(outputs, n)) for n in (7, 6, 5)]
    expected = np.einsum("czyx,ix,jy,kz->ckji", values, *matrices)
    np.testing.assert_allclose(Separable(matrices)(values), expected, atol=1e-4)


def test_shrinking_moves_nothing(random):
    grid = random_grid(random, (41, 40, 39), (0.8, 1.2))
    ramp = grid.points_in(np.ones(grid.shape, bool)) @ [1, 2, 3]
    coarse, points = blurred(Volume(ramp.reshape(grid.shape), grid), 1.5, 3.0), random.uniform(-3, 3, (20, 3))
    assert coarse.values.size < ramp.size / 10
    np.testing.assert_allclose(sample(coarse, points), points @ [1, 2, 3], atol=0.15)
