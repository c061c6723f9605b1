"""Scans as users have them give the result of clean ones. Headers and ages are tested in Testing/io."""

import tracemalloc
from functools import cache

import numpy as np
import pytest
import SimpleITK as sitk
from scipy.spatial.transform import Rotation

import infantbrain
from infantbrain.geometry.transforms import Affine
from infantbrain.io.transforms.files import read_transform
from Testing.support import brain_ml, brain_points, error_mm, moved, scan, with_values, write

values = sitk.GetArrayFromImage


def grown(earlier=None, later=None, **options):
    options = {"labels": scan(6).labels, "label_scheme": "bids", "control_spacing": 6, **options}
    earlier, later = (scan(age).t1w if each is None else each for age, each in ((6, earlier), (12, later)))
    return infantbrain.growth(earlier, later, ages=("6mo", "1y"), **options)


clean = cache(grown)


def assert_same(result, mm=0.1):
    points = brain_points(scan(6).labels)
    ours, theirs = (read_transform(each.transform).map_points(points) for each in (result, clean()))
    assert np.linalg.norm(ours - theirs, axis=1).mean() < mm
    assert result.growth_factor == pytest.approx(clean().growth_factor, rel=0.01)
    assert result.warnings == []


@pytest.mark.parametrize("fault", ["nan", "negative background", "ringing", "hot voxels"])
def test_odd_intensities(fault, once):
    def spoiled(image):
        own = values(image).astype(np.float32)
        outside = own == 0
        if fault == "hot voxels":
            own.ravel()[once.choice(own.size, 12)] = 65_000
        else:
            fill = {"nan": np.nan, "negative background": -50, "ringing": -once.uniform(0, 20, own.shape)}
            own = np.where(outside, fill[fault], own).astype(np.float32)
        return with_values(image, own)

    assert_same(grown(spoiled(scan(6).t1w), spoiled(scan(12).t1w)))


def test_masks_and_labels_on_other_grids_and_as_fractions():
    labels = sitk.Cast(scan(6).labels, sitk.sitkFloat32) * 0.9882
    labels.SetSpacing([2.999999] * 3)
    finer = sitk.Expand(scan(6).labels > 0, [2, 2, 2], sitk.sitkNearestNeighbor)
    result = grown(labels=labels, earlier_mask=sitk.DICOMOrient(finer, "PIR")[2:, 2:, 2:])
    assert_same(result)


def test_warped_labels_stay_whole():
    labels = sitk.Cast(scan(12).labels, sitk.sitkFloat32) * 10.004
    warped = infantbrain.apply(clean().transform, labels, reference=scan(6).t1w).warped
    assert set(np.unique(values(warped))) == {0, 10, 20, 30}


def test_an_oblique_turned_and_distant_head_with_thick_slices():
    motion = Affine.of(Rotation.from_rotvec([0.5, 0.4, -0.4]).as_matrix(), onto=(400, -300, 900))
    thick = sitk.BinShrink(sitk.Cast(scan(12, 2.0).t1w, sitk.sitkFloat32), [1, 1, 2])
    thick *= sitk.Cast(
        sitk.BinShrink(sitk.Cast(scan(12, 2.0).labels > 0, sitk.sitkFloat32), [1, 1, 2]) > 0.6,
        sitk.sitkFloat32,
    )
    result = grown(later=moved(sitk.DICOMOrient(thick, "IRA"), motion))
    assert error_mm(result.transform, 6, 12, then=motion) < 1.0
    assert result.growth_factor["brain"] == pytest.approx(clean().growth_factor["brain"], rel=0.04)


def test_t2w_alone_will_do():
    result = grown(scan(6).t2w, scan(12).t2w)
    assert error_mm(result.transform, 6, 12) < 1.0
    assert result.growth_factor["brain"] == pytest.approx(
        brain_ml(scan(12).labels) / brain_ml(scan(6).labels), rel=0.02
    )


@pytest.mark.parametrize("kind", ["empty", "everything", "inverted", "elsewhere", "a speck"])
def test_an_absurd_mask_is_an_error(kind):
    inside = values(scan(6).labels) > 0
    corner, speck = np.zeros_like(inside), np.zeros_like(inside)
    corner[1:12, 1:16, 1:12] = speck[17:26, 23:32, 19:28] = True
    mask = {"empty": inside & False, "everything": inside | True, "inverted": ~inside, "elsewhere": corner}
    with pytest.raises(infantbrain.InputError, match="earlier mask"):
        grown(earlier_mask=with_values(scan(6).labels, mask.get(kind, speck).astype(np.uint8)))


def test_folders_need_not_be_ascii_and_the_report_says_which_way_things_go(tmp_path):
    folder = tmp_path / "Säugling 婴儿"
    result = grown(*(write(scan(age).t1w, folder / f"été {age}.nii.gz") for age in (6, 12)))
    np.testing.assert_array_equal(values(result.jacobian), values(clean().jacobian))
    report = (result.save(folder / "résultat").parent / "report.html").read_text(encoding="utf-8")
    assert "later volume over earlier volume" in report
    assert "婴儿" in report


def test_the_work_takes_no_more_memory_in_a_larger_field_of_view():
    def peak(margin):
        images = [sitk.ConstantPad(scan(age).t1w, [margin] * 3, [margin] * 3) for age in (6, 12)]
        tracemalloc.start()
        infantbrain.register(*images, control_spacing=6)
        used = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return used, images[0].GetNumberOfPixels()

    clean()
    (small, few), (large, many) = peak(0), peak(40)
    assert large - small < 16 * (many - few)  # the two images, their masks and the Jacobian
