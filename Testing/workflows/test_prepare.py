import json
import subprocess
import sys
from functools import cache

import numpy as np
import pytest
import SimpleITK as sitk
from scipy.spatial.transform import Rotation

import infantbrain
from infantbrain.geometry.transforms import Affine
from infantbrain.io.images.reading import read_volume
from infantbrain.preprocessing.head import shows_head
from infantbrain.preprocessing.scans import read_scan
from Testing.heads import in_head, mask_dice
from Testing.support import DATA, error_mm, moved, needs_data, scan, with_values, write
from Testing.workflows.children import command

values = sitk.GetArrayFromImage


@cache
def head(age, modality="t1w", air=0.04, seed=0):
    return in_head(getattr(scan(age, seed=seed), modality), modality, air=air)


def biased(image, ratio):
    """From one side of the field of view to the other."""
    ramp = ratio ** np.linspace(-0.5, 0.5, image.GetSize()[0])
    return with_values(image, (values(image) * ramp).astype(np.float32))


def likeness(image, truth):
    theirs = values(sitk.Resample(truth, image))
    both = (theirs > 0) & (values(image) > 0)
    return np.corrcoef(values(image)[both], theirs[both])[0, 1]


@pytest.mark.parametrize("modality", ["t1w", "t2w"])
@pytest.mark.parametrize("air", [0.04, 0])
def test_a_head_is_stripped_with_another_child_as_reference(modality, air):
    reference = getattr(scan(12, seed=1), modality)
    result = infantbrain.prepare(**{modality: head(6, modality, air)}, age="6mo", brain_reference=reference)
    assert result.measures["brain_mask"] == "references"
    assert mask_dice(result.mask, scan(6).labels) > 0.95
    assert not values(getattr(result, modality))[values(result.mask) == 0].any()
    assert result.warnings == []


def test_without_a_reference_the_outline_is_rough_and_says_so():
    result = infantbrain.prepare(t1w=head(6))
    assert mask_dice(result.mask, scan(6).labels) > 0.92
    assert ["--brain-reference" in text for text in result.warnings] == [True]


def test_a_stripped_scan_keeps_its_outline_and_a_given_mask_is_used():
    made = scan(6)
    result = infantbrain.prepare(t1w=made.t1w, t2w=made.t2w, brain_reference=scan(12, seed=1).t1w)
    assert (result.measures["brain_mask"], result.measures["moved_mm"]) == ("stripped", 0)
    assert mask_dice(result.mask, made.labels) == 1
    result = infantbrain.prepare(t1w=head(6), mask=made.labels > 0)
    assert result.measures["brain_mask"] == "given"
    assert mask_dice(result.mask, made.labels) == 1


def test_a_reference_must_be_stripped_and_readable(tmp_path):
    with pytest.raises(infantbrain.InputError, match="whole head"):
        infantbrain.prepare(t1w=head(6), brain_reference=head(6, air=0))
    with pytest.raises(infantbrain.InputError, match=r"brain reference .*absent"):
        infantbrain.prepare(t1w=head(6), brain_reference=tmp_path / "absent")


@pytest.mark.parametrize(("degrees", "shift"), [(4, 3), (35, 150)])
@pytest.mark.parametrize("whole", [False, True])
def test_t2w_is_brought_back_after_the_head_moved(degrees, shift, whole):
    made = scan(6)
    motion = Affine.of(Rotation.from_euler("xz", [degrees, 3], degrees=True).as_matrix(), onto=(shift, 0, 1))
    t1w, t2w = (head(6), head(6, "t2w")) if whole else (made.t1w, made.t2w)
    options = {"t1w": t1w, "t2w": moved(t2w, motion), "bias_correction": "no"}
    result = infantbrain.prepare(**options)
    assert result.measures["moved_mm"] > shift / 2
    assert likeness(result.t2w, made.t2w) > 0.97
    if shift < 10:
        assert likeness(infantbrain.prepare(**options, align="no").t2w, made.t2w) < 0.7


def test_n4_takes_out_a_bias_field_and_methods_use_it_only_for_a_strong_one():
    clean = scan(12).t1w
    uneven = biased(clean, 5.0)
    assert likeness(uneven, clean) < 0.85
    assert likeness(infantbrain.prepare(t1w=uneven).t1w, clean) > 0.97
    prepared = infantbrain.register(clean, uneven, method="affine").measures["preparation"]
    assert list(prepared) == ["moving"]
    assert prepared["moving"]["bias_ratio"] > 1.7


def test_growth_between_whole_heads(tmp_path):
    truth = np.count_nonzero(values(scan(12).labels)) / np.count_nonzero(values(scan(6).labels))
    result = infantbrain.growth(
        head(6), head(12), ages=(6, 12), brain_reference=scan(12, seed=1).t1w, segmentation="em"
    )
    assert result.growth_factor["brain"] == pytest.approx(truth, rel=0.03)
    assert error_mm(result.transform, 6, 12) < 1.0
    record = json.loads(result.save(tmp_path).read_text())
    assert mask_dice(tmp_path / record["outputs"]["later_mask"], scan(12).labels) > 0.95
    assert "later scan&#39;s brain mask" in (tmp_path / "report.html").read_text()


def test_a_stripped_partner_is_the_reference():
    result = infantbrain.register(scan(12).t1w, head(6, air=0))
    assert result.measures["preparation"]["moving"]["brain_mask"] == "references"
    assert error_mm(result.transform, 12, 6) < 1.0
    assert result.warnings == []


def test_a_prepared_cohort_is_a_bids_derivative_and_a_cohort(tmp_path):
    lines = ["subject,age_months,t1w,group"]
    for age in (6, 12):
        lines.append(f"sub-007,{age},{write(head(age), tmp_path / f'{age}.nii').name},a")
    (tmp_path / "cohort.csv").write_text("\n".join(lines))
    reference, out = write(scan(12, seed=1).t1w, tmp_path / "reference.nii"), tmp_path / "out"
    command = ["prepare", "--cohort", tmp_path / "cohort.csv", "--brain-reference", reference, "--out", out]
    subprocess.run([sys.executable, "-m", "infantbrain", *command], check=True)
    assert json.loads((out / "dataset_description.json").read_text())["DatasetType"] == "derivative"
    assert mask_dice(out / "sub-007/6mo/anat/sub-007_ses-6mo_desc-brain_mask.nii.gz", scan(6).labels) > 0.95
    result = infantbrain.ssr(
        out / "cohort.tsv", model="linear", rounds=1, control_spacing=6, segmentation="em"
    )
    assert error_mm(result.scan("sub-007", "6mo").outputs["transform"], 12, 6) < 1.5


def test_library_build_takes_a_brain_reference(tmp_path):
    write(head(12), tmp_path / "head.nii.gz")
    write(scan(12, seed=1).t1w, tmp_path / "reference.nii.gz")
    (tmp_path / "cohort.csv").write_text("subject,age_months,t1w\nchild,12,head.nii.gz\n")
    options = "--brain-reference", "reference.nii.gz", "--segmentation", "em"
    done = command(tmp_path, "library", "build", "cohort.csv", *options, "--out", "made")
    assert (done.returncode, done.stderr) == (0, "")
    mask = sitk.ReadImage(tmp_path / "made/atlas/mask.nii.gz")
    assert mask.GetSize() == head(12).GetSize()
    assert mask_dice(mask, scan(12).labels) > 0.95


@pytest.mark.long
def test_dbm_takes_whole_heads():
    rows = [{"subject": "a", "age_months": age, "t1w": head(age)} for age in (6, 12)]
    result = infantbrain.dbm(
        rows, brain_reference=scan(12, seed=1).t1w, control_spacing=10, segmentation="em"
    )
    found = result.scan("a", "6mo")
    truth = np.count_nonzero(values(scan(12).labels)) / np.count_nonzero(values(scan(6).labels))
    assert found.measures["growth_factor"]["brain"] == pytest.approx(truth, rel=0.05)
    assert mask_dice(found.outputs["mask"], scan(6).labels) > 0.95
    assert read_volume(found.outputs["labels"]).grid.matches(read_volume(head(6)).grid)
    assert found.outputs["transform"].name == "sub-a_ses-6mo_from-next_to-T1w_mode-image_xfm.h5"


@needs_data
@pytest.mark.parametrize("kind", ["T1w", "T2w"])
@pytest.mark.parametrize("turned", [False, True])
def test_the_real_head(kind, turned):
    image, truth = (sitk.ReadImage(DATA / f"whole_head/month-01_{each}.nii.gz") for each in (kind, "mask"))
    if turned:  # and at true size, with empty corners
        motion = sitk.Similarity3DTransform(1.16, (0.6, 0.48, 0.64), 0.7, (5, -8, 4), (0, 18, 10))
        truth = sitk.Resample(sitk.Cast(truth, sitk.sitkFloat32), image, motion) >= 0.5
        image = sitk.Resample(image, motion)
    reference = DATA / f"bcp_templates/month-00_{kind}.nii.gz"
    result = infantbrain.prepare(**{kind.lower(): image}, age="1mo", brain_reference=reference)
    assert mask_dice(result.mask, truth) > 0.93
    assert [text for text in result.warnings if "volume" not in text] == []  # it is larger than life


def test_a_label_map_is_taken_neither_for_a_head_nor_for_a_biased_image():
    codes = sitk.GetArrayFromImage(scan(12).labels)
    one_side = np.arange(codes.shape[2]) > codes.shape[2] // 2
    sided = with_values(scan(12).labels, (codes + 40 * one_side * (codes > 0)).astype(np.uint8))
    result = infantbrain.register(scan(6).labels, sided, method="affine")
    assert "preparation" not in result.measures


@needs_data
@pytest.mark.parametrize(
    "name", ["bcp_templates/month-00_T2w", "bcp_templates/month-24_T1w", "fetal_series/week-25_T2w"]
)
def test_real_stripped_images_are_known_as_such(name):
    given = read_scan(DATA / f"{name}.nii.gz", "scan")
    assert not shows_head(given.volumes[0], given.mask)
