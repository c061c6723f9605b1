"""What must never pass in silence."""

import json
import logging

import pytest
import SimpleITK as sitk

import infantbrain
from Testing.support import DATA, needs_data, scan, with_values, write


def warnings_of(**given):
    return " ".join(infantbrain.prepare(**given, bias_correction="no", align="no").warnings)


@pytest.mark.parametrize("age", [0.5, 3, 6, 12, 24])
def test_an_honest_scan_gets_none(age):
    assert warnings_of(t1w=scan(age).t1w, t2w=scan(age).t2w, age=age) == ""


def test_swapped_modalities():
    found = warnings_of(t1w=scan(6).t2w, t2w=scan(6).t1w)
    assert "that of T2w, not T1w" in found
    assert "that of T1w, not T2w" in found


@pytest.mark.parametrize("modality", ["t1w", "t2w"])
def test_a_wrong_age(modality):
    found = warnings_of(**{modality: getattr(scan(0.5), modality)}, age="2y")
    assert "that of a newborn" in found
    assert "where about 1130 is usual" in found
    assert "a year or more" in warnings_of(**{modality: getattr(scan(12), modality)}, age="12d")


def test_voxels_in_the_wrong_unit():
    image = sitk.Image(scan(12).t1w)
    image.SetSpacing([0.3] * 3)
    assert "check its voxel size" in warnings_of(t1w=image)


@pytest.mark.parametrize("by_the_field_of_view", [True, False])
def test_a_cropped_brain_reaches_the_record_and_the_report(by_the_field_of_view, tmp_path):
    whole = scan(12, 2.0).t1w
    values = sitk.GetArrayFromImage(whole)
    values[44:] = 0
    cropped = whole[:, :, :44] if by_the_field_of_view else with_values(whole, values)
    record = infantbrain.register(whole, cropped, method="affine").save(tmp_path)
    assert any("moving image looks cropped" in text for text in json.loads(record.read_text())["warnings"])
    assert "looks cropped" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(("ages", "warned"), [((3, 12), False), ((12, 14), True), ((-3, 12), True)])
def test_growth_that_does_not_fit_the_ages(ages, warned):
    result = infantbrain.growth(scan(3).t1w, scan(12).t1w, ages=ages, method="affine", segmentation="em")
    assert any("growth factor" in text for text in result.warnings) == warned


def test_all_of_a_cohorts_bad_files_are_told_before_any_work(tmp_path, caplog):
    (tmp_path / "text.nii").write_text("not an image")
    write(scan(12).t1w, tmp_path / "good.nii")
    names = ("good.nii", "absent.nii", "text.nii")
    rows = [{"subject": name[:4], "age_months": 12, "t1w": tmp_path / name} for name in names]
    progress = infantbrain.Progress()
    progress.cancel()
    with caplog.at_level(logging.WARNING, "infantbrain"), pytest.raises(infantbrain.Cancelled):
        infantbrain.prepare_cohort(rows, progress=progress)
    assert "absent.nii" in caplog.text
    assert "text.nii" in caplog.text
    with pytest.raises(infantbrain.InputError, match=r"absent\.nii.*text\.nii"):
        infantbrain.dbm(rows[1:], progress=progress)


@needs_data
@pytest.mark.parametrize("month", [0, 12])
def test_real_templates(month):
    t1w, t2w = (DATA / f"bcp_templates/month-{month:02d}_{kind}.nii.gz" for kind in ("T1w", "T2w"))
    assert warnings_of(t1w=t1w, t2w=t2w, age=month) == ""
    assert warnings_of(t1w=t2w, t2w=t1w).count("swapped") == 2
