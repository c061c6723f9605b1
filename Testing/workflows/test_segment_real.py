"""`segment` on real scans. They have no truth, so the checks are of agreement and of anatomy."""

import json

import numpy as np
import pytest
import SimpleITK as sitk

import infantbrain
from benchmarks import spoiling
from infantbrain.preprocessing.recognition import fluid_contrast
from infantbrain.preprocessing.scans import read_scan
from Testing.heads import mask_dice
from Testing.real import (
    REFERENCE,
    REFERENCE_SCANS,
    SIDES,
    VISITS,
    figures,
    image,
    segmented,
    values,
    white_dice,
)
from Testing.support import DATA, dice, needs_data, with_values

pytestmark = needs_data
BLUNT = pytest.mark.xfail(strict=True, reason="the aim is 5%, and T2w alone gives 7% more white matter")


def apart(one, other):
    return 2 * abs(one - other) / (one + other)


def assert_anatomy(result, tissue_ml):
    ml = result.volume_ml
    assert tissue_ml[0] < ml["GM"] + ml["WM"] < tissue_ml[1]
    assert 0.25 < ml["WM"] / (ml["GM"] + ml["WM"]) < 0.48
    for name, most in (("Cerebral-Cortex", 0.08), ("Cerebral-White-Matter", 0.08), ("Thalamus", 0.2)):
        assert apart(ml[f"Left-{name}"], ml[f"Right-{name}"]) < most
    assert 2.5 < ml["Left-Thalamus"] < 9
    assert 0.8 < ml["Left-Hippocampus"] < 4
    assert (values(result.labels)[values(result.structures) == 10] == 1).all()


def pair(month):
    return [segmented(f"cerebrum-{month}mo_{kind}", VISITS[month]) for kind in ("T1w", "T2w")]


@pytest.mark.parametrize("name", REFERENCE_SCANS)
def test_the_reference_volumes_hold(name):
    """They are what these weights gave, and no truth. Whoever changes them must say why."""
    result, reference = segmented(name, REFERENCE_SCANS[name]), json.loads(REFERENCE.read_text())
    assert result.measures["weights"] == reference["weights"]
    assert figures(result) == pytest.approx(reference["scans"][name], rel=0.015, abs=0.03)


def test_neither_the_typed_age_nor_the_header_moves_a_measurement():
    plain, _ = pair("00")
    other = infantbrain.segment(t1w=spoiling.with_header_turned(image("cerebrum-00mo_T1w")), age=4, passes=1)
    assert figures(other) == pytest.approx(figures(plain), rel=0.002)
    changes = [
        apart(ours["volume_ml"], theirs["volume_ml"])
        for ours, theirs in zip(plain.parcel_table, other.parcel_table, strict=True)
    ]
    assert np.percentile(changes, 95) < 0.02


def test_noise_barely_moves_the_measurements():
    plain, _ = pair("12")
    noisy = infantbrain.segment(t1w=spoiling.noisy(image("cerebrum-12mo_T1w"), 0.08), age=12, passes=1)
    for name in ("WM", "thickness"):
        assert apart(figures(plain)[name], figures(noisy)[name]) < 0.02
    assert noisy.quality < plain.quality
    assert noisy.warnings == [text for text in noisy.warnings if SIDES in text]


@pytest.mark.parametrize(
    ("month", "most"),
    [("00", 0.05), ("06", 0.08), ("12", 0.05), pytest.param("06", 0.05, marks=BLUNT)],
)
def test_t1w_and_t2w_give_one_volume_of_white_matter(month, most):
    one, other = pair(month)
    assert apart(one.volume_ml["WM"], other.volume_ml["WM"]) < most


@pytest.mark.parametrize(
    ("month", "least", "tissue_ml"),
    [("00", 0.86, (300, 480)), ("06", 0.75, (550, 780)), ("12", 0.83, (680, 900))],
)
def test_t1w_and_t2w_agree_on_a_cerebrum_whose_header_lies(month, least, tissue_ml):
    one, other = pair(month)
    assert white_dice(one, other) > least
    for result in (one, other):
        assert_anatomy(result, tissue_ml)
        assert not np.isin(values(result.structures), (7, 8, 16, 46, 47)).any()
        assert [SIDES in text for text in result.warnings] == [True]


def test_a_sound_t2w_image_with_no_contrast_is_not_doubted_beside_its_t1w():
    t1w, t2w = (image(f"cerebrum-06mo_{kind}") for kind in ("T1w", "T2w"))
    result = infantbrain.segment(t1w=t1w, t2w=t2w, age=6, passes=1)
    assert [SIDES in text for text in result.warnings] == [True]


def test_motion_barely_changes_the_volumes():
    moving, still = (segmented(f"cerebrum-06mo-{kind}_T1w", 6) for kind in ("motion", "sharp"))
    for tissue in ("GM", "WM"):
        assert apart(moving.volume_ml[tissue], still.volume_ml[tissue]) < 0.03
    assert [SIDES in text for text in still.warnings] == [True]
    assert any("motion" in text for text in moving.warnings if "doubtful" in text)
    assert moving.quality < still.quality - 0.05


@pytest.mark.long
def test_a_roughly_stripped_scan_with_strong_bias():
    result = segmented("raw-isointense_T1w", 6)
    assert_anatomy(result, (600, 850))
    assert 25 < result.volume_ml["Left-Cerebellum-Cortex"] < 55
    assert result.warnings == []


def test_the_whole_head():
    result = infantbrain.segment(t1w=DATA / "whole_head/month-01_T1w.nii.gz", age="1mo", passes=1)
    assert mask_dice(result.mask, DATA / "whole_head/month-01_mask.nii.gz") > 0.95


def test_a_head_whose_air_was_set_to_zero_is_still_stripped():
    head = sitk.ReadImage(DATA / "whole_head/month-01_T2w.nii.gz")
    inside = sitk.BinaryFillhole(
        sitk.BinaryMorphologicalClosing(head > 0.25 * np.percentile(values(head), 99), [3] * 3)
    )
    result = infantbrain.prepare(t2w=sitk.Mask(head, sitk.BinaryErode(inside)), age="1mo")
    assert mask_dice(result.mask, DATA / "whole_head/month-01_mask.nii.gz") > 0.93


def test_wide_ventricles_are_labelled_as_ventricles():
    """The atlas of fetuses with spina bifida, which the networks never saw."""
    result = infantbrain.segment(t2w=DATA / "fetal_series/week-34_T2w.nii.gz", age="34pma", passes=1)
    given = values(sitk.ReadImage(DATA / "fetal_series/week-34_labels.nii.gz")) == 2
    assert dice(np.isin(values(result.structures), (4, 43, 14, 15)), given, [True]) > 0.8
    assert any("birth to 24 months" in text for text in result.warnings)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda t1w, t2w, random: 100.0 * (t1w > 0), "doubtful"),
        (lambda t1w, t2w, random: (t1w > 0) * np.abs(t1w + random.normal(0, 900, t1w.shape)), "doubtful"),
        (lambda t1w, t2w, random: t2w, "that of T2w"),
    ],
    ids=["blank", "ruined", "wrongly named"],
)
def test_a_bad_scan_gets_a_warning(spoil, cause, once):
    t1w, t2w = (image(f"cerebrum-00mo_{kind}") for kind in ("T1w", "T2w"))
    spoilt = with_values(t1w, spoil(values(t1w), values(t2w), once).astype(np.float32))
    assert any(cause in text for text in infantbrain.segment(t1w=spoilt, age="2wk", passes=1).warnings)


@pytest.mark.parametrize("step", [(4, 4, 4), (1, 1, 7)])
def test_a_coarse_t2w_image_is_not_called_swapped(step):
    coarse = sitk.BinShrink(sitk.ReadImage(DATA / "bcp_templates/month-06_T2w.nii.gz"), step)
    assert not [text for text in infantbrain.prepare(t2w=coarse, age="6mo").warnings if "swapped" in text]


@pytest.mark.parametrize("name", ["bcp_templates/month-00_T2w", "real_infants/cerebrum-06mo_T2w"])
def test_a_t2w_image_with_little_outer_csf_is_known_for_one(name):
    """`growth` is not told the modality, and goes by this sign."""
    coarse = sitk.BinShrink(sitk.ReadImage(DATA / f"{name}.nii.gz"), (2, 2, 4))
    assert fluid_contrast(read_scan(coarse, "scan"), 0) > 0.2
