"""A child's visits together, on the anatomical sample. It grows evenly, so every true factor is the same."""

import json

import numpy as np
import pytest
import SimpleITK as sitk

import infantbrain
from infantbrain.anatomy import network
from infantbrain.domain.structures import STRUCTURES
from infantbrain.io.images.reading import read_volume
from infantbrain.preprocessing.plausibility import usual_volume
from Testing.support import dice, sample, with_values
from Testing.workflows.children import table

values = sitk.GetArrayFromImage
TRUE = usual_volume(12) / usual_volume(0.5)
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
    assert ["look much alike" in text for text in result.warnings] == [True]
    assert "Left-Thalamus" in {row["region"] for row in table(result.outputs["volumes"])}
    assert len(table(result.outputs["parcel_table"])) == 68
    assert "Cortical thickness by age" in result.outputs["report"].read_text()


@pytest.mark.long
def test_given_labels_put_the_cortexs_thickening_into_the_jacobian():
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
    result = infantbrain.dbm(rows, label_scheme="bids", atlas_rounds=1, iterations=10)
    row = next(row for row in table(result.outputs["growth"]) if row["region"] == "WM")
    assert float(row["segmentation"]) < 0.93
    assert float(row["registration"]) == pytest.approx(float(row["segmentation"]), abs=0.04)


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
