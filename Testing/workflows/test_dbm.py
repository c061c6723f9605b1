import csv
import subprocess
import sys

import numpy as np
import pytest

import infantbrain
from infantbrain.geometry.grid import Grid
from infantbrain.geometry.resample import sample
from infantbrain.geometry.transforms import BSpline
from infantbrain.io.cohorts.reading import Session
from infantbrain.io.images.reading import read_volume, to_image
from infantbrain.io.transforms.files import read_transform
from infantbrain.methods.dbm.time_points import time_points
from Testing.support import brain_points, child, dice, scan, warped_by, write

SEEDS, SPOT = range(8), np.array([20.0, -20.0, 5.0])
QUICK = {
    "atlas_rounds": 2,
    "control_spacing": 5.0,
    "iterations": 30,
    "permutations": 500,
    "segmentation": "em",
}


def swollen(image):
    """With more growth around SPOT."""
    grid = Grid.of((41, 41, 41), 4.0, (-80, -80, -80))
    offsets = grid.points_in(np.ones(grid.shape, bool)) - SPOT
    vectors = -0.25 * offsets * np.exp(-np.square(offsets).sum(axis=1, keepdims=True) / (2 * 12**2))
    return to_image(warped_by(read_volume(image), BSpline.through(vectors.T.reshape(3, *grid.shape), grid)))


def table(path):
    with path.open() as file:
        return list(csv.DictReader(file, delimiter="\t"))


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder, rows = tmp_path_factory.mktemp("dbm"), []
    for seed in SEEDS:
        for age in (12, 24):
            image = scan(age, seed=seed).t1w
            path = write(swollen(image) if seed % 2 and age == 24 else image, folder / f"{seed}-{age}.nii.gz")
            rows.append(
                {
                    "subject": f"s{seed}",
                    "session": f"m{age}",
                    "age_months": age,
                    "t1w": path,
                    "group": "ab"[seed % 2],
                }
            )
    rows[2]["labels"] = write(scan(12, seed=1).labels, folder / "labels.nii.gz")
    (folder / "bad.nii.gz").write_text("not an image")
    rows.insert(0, {"subject": "bad", "age_months": 12, "t1w": folder / "bad.nii.gz"})
    rows.append(
        {
            "subject": "once",
            "session": "m24",
            "age_months": 24.5,
            "t1w": write(scan(24, seed=8).t1w, folder / "once.nii.gz"),
        }
    )
    return rows, infantbrain.dbm(rows, out=folder / "out", test="group", **QUICK)


def test_a_child_with_labels_at_one_visit_alone_is_named(study):
    assert [text.split()[0] for text in study[1].warnings if "your labels at one visit" in text] == ["s1"]


def test_each_subjects_growth_is_the_true_one(study):
    for seed in SEEDS[::2]:
        labels, found = read_volume(scan(12, seed=seed).labels), study[1].scan(f"s{seed}", "m12")
        true = child(seed).true_transform(12, 24).jacobian_determinant(labels.grid)
        for region, where in (
            ("brain", labels.values > 0),
            ("GM", labels.values == 1),
            ("2", labels.values == 2),
        ):
            assert found.measures["growth_factor"][region] == pytest.approx(true[where].mean(), rel=0.015)
        assert dice(read_volume(found.outputs["labels"]).values, labels.values, (1, 2)) > 0.8
        assert all(path.is_file() for path in found.outputs.values())


def test_the_three_estimates_agree_and_nothing_folds(study):
    for row in study[1].measures["summary"][:3]:
        assert row["subjects"] == len(SEEDS)
        assert row["segmentation"] == pytest.approx(row["registration"], abs=0.04)
        assert row["atlas"] == pytest.approx(row["registration"], abs=0.02)
    assert {row["percent"] for row in table(study[1].outputs["negative_jacobians"])} == {"0"}


def test_the_atlas_has_the_mean_size_and_its_transforms_reach_each_scan(study):
    atlas = study[1].atlas("12mo")
    mask, anatomy = read_volume(atlas.outputs["mask"]), read_volume(atlas.outputs["anatomy"])
    points = mask.grid.points_in(mask.values > 0, at_most=3000)
    sizes = []
    for seed in SEEDS:
        to_scan = read_transform(study[1].scan(f"s{seed}", "m12").outputs["atlas_transform"])
        seen = sample(read_volume(scan(12, seed=seed).t1w), to_scan.map_points(points))
        assert np.corrcoef(seen, sample(anatomy, points))[0, 1] > 0.8
        sizes.append(to_scan.jacobian_at(points).mean())
    assert np.exp(np.log(sizes).mean()) == pytest.approx(1, abs=0.015)
    spread = read_transform(atlas.outputs["mean_deformation"]).jacobian_at(points).mean()
    assert spread == pytest.approx(atlas.measures["growth_per_year"]["brain"], abs=0.03)


def test_the_planted_difference_is_found_and_no_other(study):
    atlas = study[1].atlas()
    significant, effect = (read_volume(atlas.outputs[role]) for role in ("significant", "effect"))
    faster = significant.grid.points_in((significant.values > 0) & (effect.values > 0))
    assert atlas.measures["test"]["contrast"] == "b minus a"
    assert len(faster) > 0
    assert np.linalg.norm(faster - SPOT, axis=1).max() < 25


def test_a_bad_subject_is_listed_and_a_missing_visit_is_allowed(study):
    result = study[1]
    assert list(result.failed) == ["bad"]
    assert [each["subjects"] for each in result.measures["atlases"].values()] == [8, 9]
    assert "transform" not in result.scan("once", "m24").outputs


def test_other_tests_redo_no_registration_and_seldom_find_anything(study):
    rows, first = study
    times = {path: path.stat().st_mtime_ns for path in first.folder.glob("s*/*/**/*.h5")}
    smallest = []
    for site in ("0123", "0145", "0167", "0235", "0347", "0567"):  # each has two of each group
        rows = [row | {"site": "xy"[row["subject"][-1] in site]} for row in rows]
        again = infantbrain.dbm(rows, out=first.folder, test="site", covariates=["group"], **QUICK)
        smallest.append(again.atlas().measures["test"]["smallest_p"])
    assert sum(p <= 0.05 for p in smallest) <= 1  # one in twenty is a false alarm
    assert np.median(smallest) > 0.2
    assert times
    assert times == {path: path.stat().st_mtime_ns for path in times}


def test_three_ages_from_the_command_line_with_a_gap_and_a_bad_subject(tmp_path):
    lines = ["subject,age_months,t1w", "lost,12,absent.nii.gz"]
    for seed, ages in enumerate([(6, 12, 24), (6, 24)]):
        lines += [
            f"s{seed},{age},{write(scan(age, seed=seed).t1w, tmp_path / f'{seed}-{age}.nii').name}"
            for age in ages
        ]
    (tmp_path / "cohort.csv").write_text("\n".join(lines))
    command = [
        "dbm",
        "cohort.csv",
        "--ages",
        "6mo",
        "1y",
        "2y",
        "--out",
        "out",
        "--preset",
        "paper",
        "--control-spacing",
        "10",
        "--jobs",
        "2",
    ]
    done = subprocess.run(
        [sys.executable, "-m", "infantbrain", *command], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 1, done.stderr
    assert "absent.nii.gz" in done.stderr
    found = {
        (r["subject"], r["from"], r["to"]): r
        for r in table(tmp_path / "out/growth.tsv")
        if r["region"] == "brain"
    }
    assert list(found) == [("s0", "6mo", "12mo"), ("s0", "12mo", "24mo"), ("s1", "6mo", "24mo")]
    true = child(1).true_transform(6, 24).jacobian_at(brain_points(scan(6, seed=1).labels)).mean()
    assert float(found["s1", "6mo", "24mo"]["registration_per_year"]) == pytest.approx(
        true ** (1 / 1.5), rel=0.03
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ages": ["5y"]}, "No scan is near 60"),
        ({"reference": "nobody"}, "no subject 'nobody'"),
        ({"test": "height"}, "no column 'height'"),
        ({"test": "subject_code"}, "two groups"),
        ({"test": "group", "covariates": ["group"]}, "follows from the others"),
        ({"test": "group", "ages": ["12mo"]}, "two time points"),
    ],
)
def test_a_bad_request_is_refused_before_any_work(options, message, tmp_path):
    rows = [
        {
            "subject": f"s{n}",
            "age_months": age,
            "t1w": "absent.nii",
            "group": "ab"[n % 2],
            "subject_code": f"c{n}",
        }
        for n in range(6)
        for age in (12, 24)
    ]
    with pytest.raises(infantbrain.InputError, match=message):
        infantbrain.dbm(rows, out=tmp_path / "out", **options)
    assert not any(tmp_path.iterdir())


def test_ages_cluster_into_time_points(random):
    nominal = (0.5, 3, 6, 9, 12, 24)
    sessions = [
        Session(f"s{n}", str(age), age + random.uniform(-0.4, 0.4), {})
        for n in range(6)
        for age in nominal
        if n == 0 or random.random() < 0.8
    ]
    points = time_points(sessions, None)
    assert [{s.session for s in point.sessions.values()} for point in points] == [
        {str(age)} for age in nominal
    ]
    chosen = time_points(sessions, [12, 24])
    assert {s.session for s in chosen[0].sessions.values()} <= {"12", "9"}
    assert chosen[0].sessions["s0"].session == "12"
