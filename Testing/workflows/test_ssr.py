import csv

import numpy as np
import pytest
import SimpleITK as sitk

import infantbrain
from infantbrain.geometry.resample import sample
from infantbrain.io.images.reading import read_volume
from infantbrain.io.transforms.files import read_transform
from Testing.support import DATA, brain_points, child, error_mm, needs_data, scan, with_values

AGES = (0.5, 3, 6, 12)


def rows(ages=AGES, kinds=("t1w",), spacing=3.0):
    return [
        {
            "subject": "s",
            "session": f"m{age}",
            "age_months": age,
            **{k: getattr(scan(age, spacing), k) for k in kinds},
        }
        for age in ages
    ]


def error(result, age, target=12):
    return error_mm(result.scan("s", f"m{age}").outputs["transform"], target, age)


@pytest.fixture(scope="module")
def result():
    cohort, points = rows(kinds=("t1w", "t2w"), spacing=2.0), brain_points(scan(12).labels)[::100]
    del cohort[1]["t1w"]
    for row in cohort:
        row["landmarks"] = dict(
            zip(
                map(str, range(99)),
                child().true_transform(12, row["age_months"]).map_points(points).tolist(),
                strict=False,
            )
        )
    return infantbrain.ssr(cohort, predict_ages=["9mo"], segmentation="em")


@pytest.fixture(scope="module")
def affine_error():
    return error(infantbrain.ssr(rows(), method="affine", segmentation="em"), 0.5)


def test_every_age_is_aligned_without_folding(result):
    assert ["3 with T1w+T2w, 1 with T2w" in text for text in result.warnings] == [True]
    for age in AGES:
        assert error(result, age) < 0.65
        assert result.scan("s", f"m{age}").measures["jacobian_min"] > 0


def test_the_onset_map_is_the_true_one(result):
    onset, white = (read_volume(result.subject("s").outputs[role]) for role in ("onset", "white_matter"))
    inside = (white.values > 0) & (read_volume(scan(12, 2.0).labels).values == 2)
    truth = child().onset(child().to_anatomy(12).map_points(white.grid.points_in(inside)))
    assert np.corrcoef(onset.values[inside], truth)[0, 1] > 0.8
    assert np.abs(onset.values[inside] - truth).mean() < 1


def test_an_age_that_was_not_scanned_is_predicted(result):
    predicted, real = read_volume(result.predict("9mo")), read_volume(scan(9, 2.0).t1w)
    points = brain_points(scan(12).labels)
    seen = sample(real, child().true_transform(12, 9).map_points(points))
    fits = [np.corrcoef(sample(read_volume(result.predict(age)), points), seen)[0, 1] for age in (3, 9, 24)]
    assert fits[1] > max(fits[0], fits[2], 0.9)
    saved = read_volume(result.subject("s").outputs["predicted_t1w_9mo"])
    np.testing.assert_allclose(saved.values, predicted.values, atol=1e-5)


def test_landmarks_give_the_papers_table(result):
    with result.subject("s").outputs["landmark_errors"].open() as file:
        table = {(row["session"], row["stage"]): row for row in csv.DictReader(file, delimiter="\t")}
    points = brain_points(scan(12).labels)[::100]
    back = read_transform(result.scan("s", "m0.5").outputs["inverse_transform"])
    distances = np.linalg.norm(child().true_transform(12, 0.5).then(back).map_points(points) - points, axis=1)
    found = [float(table["m0.5", "after"][name]) for name in ("mean_mm", "sd_mm", "median_mm", "p90_mm")]
    assert found == pytest.approx(
        [distances.mean(), distances.std(ddof=1), *np.percentile(distances, [50, 90])], rel=1e-3
    )
    assert float(table["m0.5", "before"]["mean_mm"]) > float(table["m0.5", "affine"]["mean_mm"]) > found[0]


@pytest.mark.parametrize(
    "options",
    [{"preset": "paper"}, {"method": "demons"}, {"model": "quadratic", "temporal_smoothing": 0.5}],
    ids=str,
)
def test_other_engines_and_models_improve_on_the_affine_stage(options, affine_error):
    assert error(infantbrain.ssr(rows(), segmentation="em", **options), 0.5) < 0.85 * affine_error


def test_two_scans_use_the_linear_model_and_labels_of_either_age():
    cohort = rows((3, 12))
    values = sitk.GetArrayFromImage(scan(12).labels)
    cohort[1]["labels"] = with_values(
        scan(12).labels, np.array([0, 2, 3, 1], np.uint8)[values]
    )  # iBEAT's coding
    result = infantbrain.ssr(cohort, target_age="3mo", segmentation="em")
    assert "the linear one was used" in result.warnings[0]
    assert "onset" not in result.subject("s").outputs
    found, truth = (
        read_volume(each).values for each in (result.subject("s").outputs["labels"], scan(3).labels)
    )
    assert np.mean((found == truth)[truth > 0]) > 0.7


@pytest.mark.parametrize(
    ("cohort", "message"),
    [
        (lambda: rows((12,)), "single scan"),
        (lambda: [*rows((6, 12)), {**rows((6,))[0], "session": "again"}], "same age"),
        (lambda: [*rows((6,), ("t2w",)), *rows((12,))], "share no modality"),
    ],
)
def test_an_unusable_series_is_refused_and_leaves_nothing(cohort, message, tmp_path):
    with pytest.raises(infantbrain.InputError, match=message):
        infantbrain.ssr(cohort(), out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


@needs_data
@pytest.mark.long
def test_real_templates_myelinate_from_the_back_and_centre_to_the_front():
    cohort = [
        {
            "age_months": month,
            **{
                k.lower(): sitk.BinShrink(
                    sitk.ReadImage(str(DATA / f"bcp_templates/month-{month:02d}_{k}.nii.gz")), [2] * 3
                )
                for k in ("T1w", "T2w")
            },
        }
        for month in (0, 3, 6, 12, 24)
    ]
    result = infantbrain.ssr(cohort, segmentation="em", rounds=2, iterations=20, control_spacing=5.0)
    outputs = result.subject("subject").outputs
    onset, white = read_volume(outputs["onset"]), read_volume(outputs["white_matter"]).values > 0
    points, months = onset.grid.points_in(white), onset.values[white]
    central, frontal = (
        np.linalg.norm(points - points.mean(axis=0), axis=1) < 25,
        points[:, 1] < points[:, 1].min() + 25,
    )
    assert np.median(months[central]) < np.median(months[frontal]) - 1.5
