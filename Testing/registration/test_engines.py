"""Known motions of the phantom, recovered through the public function."""

import numpy as np
import pytest
import SimpleITK as sitk
from scipy.spatial.transform import Rotation

import infantbrain
from infantbrain.geometry.grid import Grid
from infantbrain.geometry.lattice import lattice_over
from infantbrain.geometry.transforms import Affine, BSpline, DenseField
from infantbrain.io.images.reading import read_volume, to_image
from infantbrain.io.transforms.files import read_transform
from infantbrain.registration.invertible import with_inverse
from Testing.real import image
from Testing.support import (
    DATA,
    brain_points,
    error_mm,
    moved,
    needs_data,
    scan,
    smooth_noise,
    warped_by,
    with_values,
)


def fine(age):
    """The phantom's cortex is 3.5 mm thick, so accuracy needs smaller voxels than the other tests use."""
    return scan(age, 2.0)


@pytest.fixture(scope="module")
def affine_error():
    return error_mm(infantbrain.register(fine(12).t1w, fine(0.5).t1w, method="affine").transform, 12, 0.5)


def test_affine_survives_size_contrast_distance_and_a_turned_head(random, affine_error):
    axis = random.normal(size=3)
    turn = Rotation.from_rotvec(np.radians(45) * axis / np.linalg.norm(axis)).as_matrix()
    motion = Affine.of(turn, onto=random.normal(0, 300, 3))
    result = infantbrain.register(fine(12).t1w, moved(fine(0.5).t2w, motion), method="affine")
    assert result.measures["affine_volume_ratio"] == pytest.approx(0.55, abs=0.04)
    assert error_mm(result.transform, 12, 0.5, then=motion) < min(1.15 * affine_error, 2.5)


@pytest.mark.parametrize(
    ("options", "share"),
    [
        ({}, 0.55),
        ({"metric": "nmi"}, 0.75),
        ({"preset": "paper"}, 0.9),
        ({"method": "demons"}, 0.7),
        ({"method": "demons", "metric": "ssd"}, 0.9),
    ],
    ids=str,
)
def test_each_engine_follows_growth_through_the_contrast_change(options, share, affine_error):
    result = infantbrain.register(fine(12).t1w, fine(0.5).t1w, **options)
    assert error_mm(result.transform, 12, 0.5) < share * affine_error
    assert result.measures["jacobian_min"] > 0
    points = brain_points(scan(12).labels)
    there_and_back = read_transform(result.transform).then(read_transform(result.inverse_transform))
    assert np.linalg.norm(there_and_back.map_points(points) - points, axis=1).mean() < 0.1


def test_a_second_channel_is_used(affine_error, once):
    fixed, moving = fine(12), fine(0.5)
    useless = [
        with_values(
            s.labels, (sitk.GetArrayFromImage(s.labels) > 0) * once.uniform(1, 2, s.labels.GetSize()[::-1])
        )
        for s in (fixed, moving)
    ]
    alone = error_mm(infantbrain.register(*useless).transform, 12, 0.5)
    both = error_mm(
        infantbrain.register([useless[0], fixed.t2w], [useless[1], moving.t2w]).transform, 12, 0.5
    )
    assert both < min(0.7 * alone, 0.6 * affine_error)


def test_what_lies_outside_the_masks_has_no_effect(once):
    fixed, moving, cluttered = scan(12), scan(24), []
    for each in (fixed, moving):
        values = sitk.GetArrayFromImage(each.t1w)
        cluttered.append(
            with_values(each.t1w, np.where(values > 0, values, once.integers(0, 900, values.shape)))
        )
    result = infantbrain.register(*cluttered, fixed_mask=fixed.labels, moving_mask=moving.labels)
    clean = infantbrain.register(fixed.t1w, moving.t1w)
    assert error_mm(result.transform, 12, 24) == pytest.approx(error_mm(clean.transform, 12, 24), abs=0.01)


def test_the_order_and_direction_of_the_axes_do_not_matter():
    fixed, moving = scan(12).t1w, scan(24).t1w
    plain = infantbrain.register(fixed, moving)
    turned = infantbrain.register(sitk.DICOMOrient(fixed, "SAL"), sitk.DICOMOrient(moving, "PIR"))
    jacobians = [sitk.GetArrayFromImage(sitk.DICOMOrient(each.jacobian, "LPS")) for each in (plain, turned)]
    inside = sitk.GetArrayFromImage(fixed) > 0
    assert np.abs(np.log(jacobians[0] / jacobians[1]))[inside].mean() < 0.02


@pytest.mark.parametrize("method", ["ffd", "demons"])
def test_the_number_of_threads_changes_nothing(method, monkeypatch):
    results = []
    for threads in "13":
        monkeypatch.setenv("INFANTBRAIN_THREADS", threads)
        result = infantbrain.register(scan(12).t1w, scan(24).t1w, method=method, iterations=6)
        results.append(sitk.GetArrayFromImage(result.jacobian))
    np.testing.assert_array_equal(*results)


@pytest.mark.parametrize("kind", [BSpline, DenseField])
def test_a_folded_deformation_is_repaired(kind, once):
    grid = Grid.of((20, 20, 20), 3.0, (0, 0, 0))
    folded, points = (
        kind(2.5 * smooth_noise(once, (3, *grid.shape), 1.3), grid),
        once.uniform(6, 50, (20000, 3)),
    )
    assert folded.jacobian_at(points).min() < 0
    forward, inverse = with_inverse(folded, points)
    assert forward.jacobian_at(points).min() > 0
    assert inverse.jacobian_at(forward.map_points(points)).min() > 0
    assert np.median(np.abs(forward.map_points(points) - folded.map_points(points))) < 0.2


def test_a_recipe_that_is_named_is_used_and_recorded():
    stiff, soft = (
        infantbrain.register(scan(12).t1w, scan(12, seed=1).t1w, recipe=name)
        for name in ("one-visit", "two-children")
    )
    assert (stiff.measures["recipe"], soft.measures["recipe"]) == ("one-visit", "two-children")
    assert soft.measures["similarity"] > stiff.measures["similarity"]
    assert soft.measures["jacobian_max"] > stiff.measures["jacobian_max"]
    given = infantbrain.register(scan(12).t1w, scan(24).t1w, recipe="uneven", bending_weight=5, iterations=2)
    assert "recipe" not in given.measures and "--recipe has no effect" in given.warnings[0]


@needs_data
def test_a_real_childs_t1w_is_not_deformed_to_fit_its_t2w():
    t1w, t2w = (DATA / f"real_infants/cerebrum-00mo_{kind}.nii.gz" for kind in ("T1w", "T2w"))
    points, result = brain_points(t2w), infantbrain.register(t2w, t1w)
    assert np.linalg.norm(read_transform(result.transform).map_points(points) - points, axis=1).mean() < 0.22
    assert result.measures["recipe"] == "one-visit"


@needs_data
def test_two_real_children_get_the_softest_recipe_whatever_their_contrasts():
    images = image("cerebrum-12mo_T1w"), image("cerebrum-06mo_T2w")
    assert infantbrain.register(*images, iterations=20).measures["recipe"] == "two-children"


@needs_data
def test_a_real_childs_t1w_under_an_uneven_warp_is_followed(once):
    t1w, t2w = (read_volume(image(f"cerebrum-00mo_{kind}")).padded(8) for kind in ("T1w", "T2w"))
    lattice = lattice_over(t1w.grid, 5.0)
    warp = BSpline(1.8 * smooth_noise(once, (3, *lattice.shape), 2.0), lattice)
    fixed = to_image(warped_by(t1w, warp))
    points, result = brain_points(fixed), infantbrain.register(fixed, to_image(t2w))
    error = read_transform(result.transform).map_points(points) - warp.map_points(points)
    assert np.linalg.norm(error, axis=1).mean() < 0.7
    assert result.measures["recipe"] == "uneven"
