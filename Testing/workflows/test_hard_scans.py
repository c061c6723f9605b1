"""`segment` on spoilt real scans: each comes out right, or gets a warning that names the true cause."""

import numpy as np
import pytest
import SimpleITK as sitk

import infantbrain
from benchmarks import spoiling
from Testing.real import SIDES, image, segmented, values, white_dice
from Testing.support import DATA, needs_data, with_values

pytestmark = needs_data


def said(result):
    return [text for text in result.warnings if SIDES not in text]


def head(kind):
    return sitk.ReadImage(DATA / f"whole_head/month-01_{kind}.nii.gz", sitk.sitkFloat32)


def without_gap(whole):
    slices = spoiling.sliced(whole, 5)
    slices.SetSpacing(np.multiply(slices.GetSpacing(), (1, 0.7, 1)).tolist())
    return slices


@pytest.mark.parametrize(
    ("spoil", "causes"),
    [
        (lambda whole: spoiling.noisy(whole, 0.3), ["noisy"]),
        (lambda whole: spoiling.shaken(whole, 3.0), ["motion"]),
        (lambda whole: spoiling.interleaved(whole, 2, 3.0), ["do not line up"]),
        (without_gap, ["slices of 2.8 mm", "out of proportion"]),
        (lambda whole: spoiling.cut(whole, (1, 0.3, -0.3), 0.05), ["cm² at the top"]),
        (lambda whole: spoiling.with_ball(whole, (10, -15, 22), 9, 1.6), ["no known tissue"]),
        (lambda whole: spoiling.with_ball(whole, (12, 18, -24), 9, 0.35), ["no known tissue"]),
    ],
    ids=["noise", "motion", "moved slices", "lost gap", "cut", "clot", "cyst"],
)
def test_the_true_cause_is_named_and_the_score_falls(spoil, causes):
    result = infantbrain.segment(t1w=spoil(image("cerebrum-00mo_T1w")), age=0.5, passes=1)
    assert len(said(result)) == len(causes), said(result)
    assert all(cause in text for cause, text in zip(causes, said(result), strict=True))
    assert result.quality < segmented("cerebrum-00mo_T1w", 0.5).quality


def test_a_slab_is_used_only_where_it_lies():
    t1w, t2w = head("T1w"), head("T2w")
    alone = infantbrain.segment(t1w=t1w, age=1, passes=1)
    result = infantbrain.segment(t1w=t1w, t2w=t2w[:, 40:72], age=1, passes=1)
    assert [("covered by" in text) for text in result.warnings] == [True]
    assert result.measures["preparation"].get("moved_mm", 0) < 2
    assert np.mean(values(result.labels)[:, :34] != values(alone.labels)[:, :34]) < 0.002
    assert white_dice(result, alone) > 0.88


def test_the_brain_is_found_above_a_long_body(once):
    whole = head("T1w")
    body = sitk.ConstantPad(whole, (12, 0, 60), (12, 0, 0))
    voxels = values(body)
    z, y, x = np.indices(voxels.shape) - np.array([0, *np.array(voxels.shape[1:]) / 2])[:, None, None, None]
    inside = (z < 64) & ((np.hypot(x, y) < 22) | ((x / 52) ** 2 + (y / 32) ** 2 + (z / 48) ** 4 < 1))
    voxels[inside] = np.percentile(values(whole), 80) * once.uniform(0.8, 1.2, inside.sum())
    result, alone = (
        infantbrain.segment(t1w=each, age=1, passes=1) for each in (with_values(body, voxels), whole)
    )
    assert white_dice(result, alone) > 0.9
    assert result.warnings == []


@pytest.mark.parametrize("air", [-1000, 24])
def test_a_ct_is_called_one(air, once):
    t2w = head("T2w")
    brain = sitk.ReadImage(DATA / "whole_head/month-01_mask.nii.gz") > 0
    depth = values(
        sitk.SignedMaurerDistanceMap(sitk.Resample(brain, t2w), squaredDistance=False, useImageSpacing=True)
    )
    units = np.select([depth <= 0, depth < 4, values(t2w) > 0.1 * values(t2w).max()], [1028, 1700, 1040], 0)
    ct = with_values(t2w, (air + units + once.normal(0, 4, units.shape)).astype(np.float32))
    assert any("that of CT" in text for text in infantbrain.prepare(t1w=ct, age=1).warnings)
