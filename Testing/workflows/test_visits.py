"""A child's visits together, on the anatomical sample. It grows evenly, so every true factor is the same."""

import json

import numpy as np
import pytest
import SimpleITK as sitk
from scipy import ndimage

import infantbrain
from infantbrain.anatomy import network
from infantbrain.domain.structures import STRUCTURES
from infantbrain.io.images.reading import read_volume
from infantbrain.preprocessing.plausibility import usual_volume
from Testing.support import dice, sample, with_values, write
from Testing.workflows.children import table
from Testing.workflows.studies import output, rewrite

values = sitk.GetArrayFromImage
TRUE = usual_volume(12) / usual_volume(0.5)
THICKENED = "The white surface was then moved"
QUICK = {"control_spacing": 5.0, "iterations": 20}


def t1w(age):
    return sample(age)[0]["t1w"]


@pytest.fixture(scope="module", autouse=True)
def _each_scan_segmented_once():
    """That saves most of these tests' time."""
    located, found, locate, segment = {}, {}, network.locate_stripped, network.segment_located

    def locate_once(images, mask, progress):
        if (key := images[0].values.tobytes()) not in located:
            located[key] = locate(images, mask, progress)
        return located[key]

    def segment_once(images, mask, months, *arguments, **options):
        if (key := (months, *(each.values.tobytes() for each in images.values()))) not in found:
            found[key] = segment(images, mask, months, *arguments, **options)
        return found[key]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(network, "locate_stripped", locate_once)
        patch.setattr(network, "segment_located", segment_once)
        yield


@pytest.fixture(scope="module")
def grown():
    return infantbrain.growth(t1w(0.5), t1w(12), ages=("0.5mo", "1y"), iterations=20)


def test_growth_gives_every_tissue_and_structure_with_no_labels(grown, tmp_path):
    assert set(grown.growth_factor) == {"brain", "GM", "WM", "CSF", *map(str, STRUCTURES)}
    assert grown.growth_factor["brain"] == pytest.approx(TRUE, rel=0.02)
    for region in ("GM", "WM", "10", "47"):
        assert grown.growth_factor[region] == pytest.approx(TRUE, rel=0.08)
    assert ["white matter's factor reads" in text for text in grown.warnings] == [True]
    outputs = json.loads(grown.save(tmp_path).read_text())["outputs"]
    rows = {row["region"]: row for row in table(tmp_path / outputs["table"])}
    assert float(rows["Left-Thalamus"]["growth_factor"]) == pytest.approx(grown.growth_factor["10"], rel=1e-3)
    assert dice(read_volume(tmp_path / outputs["labels"]).values, values(sample(0.5)[1]), (1, 2)) > 0.8


def test_growth_sets_each_visits_own_segmentation_beside_the_images(grown):
    before, after = (infantbrain.segment(t1w=t1w(age), age=age).measures["volume_ml"] for age in (0.5, 12))
    rows = {row["region"]: row for row in grown.table}
    for region in ("brain", "GM", "WM"):
        assert rows[region]["segmentation"] == pytest.approx(after[region] / before[region], rel=1e-3)
    for row in (*grown.table, *grown.cortex_table):
        assert row["images"] == row["growth_factor"]
        apart = max(row["images"] / row["segmentation"], row["segmentation"] / row["images"])
        assert row["disagree"] == ("yes" if apart > 1.05 else "no")
    assert rows["brain"]["disagree"] == "no"


def test_growth_finds_that_the_front_grew_more_than_the_back():
    """Each half's own stretch is unlike any affine transform's."""
    later = t1w(12)
    points = read_volume(later).grid.points_in(np.ones(values(later).shape, bool))
    brain = points[values(later).ravel() > 0]
    centre, length = brain.mean(axis=0), np.ptp(brain[:, 1])
    offsets = points - centre
    widths = 1.05 - 0.3 * offsets[:, 1] / length  # the second axis points to the back
    shifts = offsets * (widths - 1)[:, None] * [1, 0, 1]
    field = sitk.GetImageFromArray(shifts.reshape(*values(later).shape, 3), isVector=True)
    field.CopyInformation(later)
    warp = sitk.DisplacementFieldTransform(field)
    earlier = sitk.Mask(sitk.Resample(later, warp), sitk.Resample(later > 0, warp, sitk.sitkNearestNeighbor))
    result, true = infantbrain.growth(earlier, later, ages=("9mo", "12mo")), widths**2
    inside = values(earlier).ravel() > 0
    for part in (offsets[:, 1] < -length / 5, np.abs(offsets[:, 1]) < length / 5, offsets[:, 1] > length / 5):
        found = values(result.jacobian).ravel()[inside & part].mean()
        assert found == pytest.approx(true[inside & part].mean(), rel=0.03)
    lobes = {row["region"]: row["growth_factor"] for row in result.cortex_table}
    assert lobes["left frontal"] > 1.2 * lobes["left occipital"]


def test_joint_lets_a_clear_visit_help_a_noisy_one_of_the_same_child(once):
    image, labels = t1w(6), sample(6)[1]
    noise = once.normal(0, 45, values(labels).shape)
    noisy = with_values(
        image, ((values(labels) > 0) * np.maximum(values(image) + noise, 1)).astype(np.float32)
    )
    result = infantbrain.joint(
        t1w=noisy, age=6, labels=labels, label_scheme="bids", fixed_t1w=t1w(12), fixed_age=12
    )
    alone = infantbrain.segment(t1w=noisy, age=6)
    assert (result.measures["same_child"], result.measures["recipe"]) == (True, "one-child")
    assert "together" in result.measures["steps"]
    before, after = (dice(values(each.labels), values(labels), [2]) for each in (alone, result))
    assert after > before + 0.01


def test_the_other_visit_does_not_vote_on_a_corrected_white_surface(tmp_path):
    infantbrain.segment(t1w=(image := write(t1w(6), tmp_path / "6.nii.gz")), age=6).save(tmp_path / "out")
    path = output(tmp_path / "out", "structures")
    rewrite(path, path, lambda old: np.where(ndimage.binary_dilation(old == 2) & (old == 3), 2, old))
    edited, scan = read_volume(path).values, {"t1w": image, "age": 6, "derivatives": tmp_path / "out"}
    result = infantbrain.joint(**scan, fixed_t1w=t1w(12), fixed_age=12, same_child="yes")
    assert {"edited", "together"} < set(result.measures["steps"])  # the fixed scan was helped
    assert np.array_equal(values(result.structures), edited)


def test_growth_gives_the_cortex_by_lobe_and_parcel(grown):
    rows = {row["region"]: row for row in grown.cortex_table}
    assert len(rows) == 12 + 68
    for region in ("left frontal", "right occipital", "ctx-lh-precentral"):
        assert rows[region]["growth_factor"] == pytest.approx(TRUE, rel=0.12)
    lobes, parcels = ([row["earlier_ml"] for row in rows.values() if bool(row["label"]) == n] for n in (0, 1))
    assert sum(lobes) == pytest.approx(sum(parcels))


def test_swapped_scans_give_the_reciprocal_growth(grown):
    swapped = infantbrain.growth(t1w(12), t1w(0.5), ages=("0.5mo", "1y"), iterations=20)
    for region in ("brain", "GM", "WM", "CSF", "10", "17", "47"):
        assert grown.growth_factor[region] * swapped.growth_factor[region] == pytest.approx(1, abs=0.005)
    assert any("shrank" in text for text in swapped.warnings)


def test_ssr_gives_the_onset_by_lobe_and_says_where_it_is_unknown():
    result = infantbrain.ssr(
        [{"age_months": age, "t1w": t1w(age)} for age in (0.5, 6, 12)], rounds=1, **QUICK
    )
    lobes = {row["lobe"]: float(row["onset_months"]) for row in table(result.outputs["lobes"])}
    assert 2 < lobes["occipital"] < lobes["frontal"] < 10
    assert lobes["deep tracts"] < lobes["insula"] and lobes["corpus callosum"] < lobes["frontal"]
    assert {row["modality"] for row in table(result.outputs["lobes"])} == {"T1w"}
    maps = {
        role: read_volume(path).values
        for role, path in result.subject("subject").outputs.items()
        if role.startswith(("onset", "white"))
    }
    early = (maps["onset"] < 0.5) & (maps["white_matter"] > 0)
    assert early.any() and maps["onset_unknown"][early].all()
    assert maps["onset_unknown"].sum() < 0.5 * maps["white_matter"].sum()
    assert result.warnings == []


def test_dbm_keeps_given_labels_and_measures_the_other_scans_structures():
    given = sample(12)[1]
    rows = [{"age_months": 6, "t1w": t1w(6)}, {"age_months": 12, "t1w": t1w(12), "labels": given}]
    result = infantbrain.dbm(rows, label_scheme="bids", atlas_rounds=1, **QUICK)
    scans = [result.scan("subject", session) for session in ("6mo", "12mo")]
    assert [each.measures["segmentation"] for each in scans] == ["network", "given"]
    assert np.array_equal(read_volume(scans[1].outputs["labels"]).values, values(given))
    mixed, alike = result.warnings
    assert "your labels at one visit" in mixed and "look much alike" in alike
    assert "Left-Thalamus" in {row["region"] for row in table(result.outputs["volumes"])}
    assert len(table(result.outputs["parcel_table"])) == 68
    assert "Cortical thickness by age" in result.outputs["report"].read_text()


@pytest.mark.parametrize("thickening", [False, pytest.param(True, marks=pytest.mark.long)])
def test_only_on_request_do_the_labels_put_the_cortexs_thickening_into_the_jacobian(thickening):
    """The two images differ only in size, so the labels alone know that white matter lost ground."""
    labels, later = sample(12, (1.5, 1.5, 1.5))[1], sample(12, (1.5, 1.5, 1.5))[0]["t1w"]
    white = sitk.GetArrayFromImage(
        sitk.SmoothingRecursiveGaussian(sitk.Cast(labels == 2, sitk.sitkFloat32), 1.0)
    )
    thinner = with_values(
        labels, np.where((values(labels) == 2) & (white < 0.62), 1, values(labels)).astype(np.uint8)
    )
    rows = [
        {"age_months": 12, "t1w": later, "labels": labels},
        {"age_months": 18, "t1w": later, "labels": thinner},
    ]
    result = infantbrain.dbm(rows, label_scheme="bids", atlas_rounds=1, iterations=10, thickening=thickening)
    for role in ("growth", "region_growth"):
        rows = {row["region"]: row for row in table(result.outputs[role])}
        row, factor = rows["WM"], "registration" if role == "growth" else "growth_factor"
        assert float(row["segmentation"]) < 0.93
        assert float(row["images"]) == pytest.approx(1, abs=0.02)
        assert (row["disagree"], rows["CSF"]["disagree"]) == ("yes", "no")
        followed = row["segmentation" if thickening else "images"]
        assert float(row[factor]) == pytest.approx(float(followed), abs=0.04 if thickening else 1e-6)
    page = result.outputs["report"].read_text()
    assert "Where the two estimates disagree" in page and (THICKENED in page) == thickening


@pytest.mark.parametrize("command", ["growth", "dbm", "ssr"])
def test_a_thickening_that_could_not_be_added_is_a_warning_and_no_method(command, tmp_path):
    options = {"thickening": True, "segmentation": "em", "control_spacing": 20, "iterations": 1}
    images = {age: sample(age, (4.0, 4.0, 4.0))[0]["t1w"] for age in (12, 24)}
    if command == "growth":
        (result := infantbrain.growth(*images.values(), ages=(12, 24), **options)).save(tmp_path)
    else:
        rows = [{"age_months": age, "t1w": image} for age, image in images.items()]
        result = getattr(infantbrain, command)(rows, out=tmp_path, **options)
    assert sum("--thickening had no effect" in text for text in result.warnings) == 1
    page = output(tmp_path, "report").read_text()
    assert "The data were analysed" in page and THICKENED not in page


@pytest.mark.long
def test_a_clear_visit_helps_a_noisy_isointense_one(tmp_path, once):
    image, truth = t1w(6), values(sample(6)[1])
    noisy = with_values(
        image,
        ((truth > 0) * np.maximum(values(image) + once.normal(0, 45, truth.shape), 1)).astype(np.float32),
    )
    rows = [{"age_months": 6, "t1w": noisy}, {"age_months": 12, "t1w": t1w(12)}]
    alone = infantbrain.segment(t1w=noisy, age=6, passes=1)
    result = infantbrain.segment_cohort(rows, passes=1)
    helped = read_volume(result.scan("subject", "6mo").outputs["labels"]).values
    assert dice(helped, truth, [2]) > dice(values(alone.labels), truth, [2]) + 0.01
    assert len(table(result.outputs["parcel_table"])) == 2 * 68
    assert "Volumes by age" in result.outputs["report"].read_text()
