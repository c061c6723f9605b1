"""The BIDS App: parallel jobs in one folder, what other programs find there, and template spaces."""

import json
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
import SimpleITK as sitk
from bids import BIDSLayout

import infantbrain
from infantbrain import InputError, Progress
from infantbrain.geometry.transforms import Affine
from infantbrain.io.cohorts.reading import read_cohort
from infantbrain.io.images.reading import read_volume
from infantbrain.io.spaces import space_for
from infantbrain.io.tables import write_table
from infantbrain.preprocessing.foreground import faces_of
from Testing import templateflow
from Testing.runner.test_derivatives import errors_in, sidecar
from Testing.support import dice, moved, sample, write
from Testing.workflows.children import command, table
from Testing.workflows.studies import counted, enlarge_hippocampus, files_in, image_path, output, rows_of

values = sitk.GetArrayFromImage
BOTH, ALONE = "sub-01/ses-1", "sub-02"
NOD = Affine.of([[1, 0, 0], [0, np.cos(0.1), -np.sin(0.1)], [0, np.sin(0.1), np.cos(0.1)]], onto=(3, -2, 4))
T2_SPACING = (2.0, 2.0, 3.0)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Two jobs at once. The first child's head moved between its images, and the second has no session."""
    folder = tmp_path_factory.mktemp("app")
    root = folder / "raw"
    write(sample(12, (2.5,) * 3)[0]["t1w"], image_path(root, BOTH))
    write(moved(sample(12, T2_SPACING)[0]["t2w"], NOD), image_path(root, BOTH, "T2w"))
    write(sample(0.5, (2.5,) * 3)[0]["t2w"], image_path(root, ALONE, "T2w"))
    write(sample(6, (2.5,) * 3)[0]["t1w"], image_path(root, "sub-03"))
    (root / "dataset_description.json").write_text('{"Name": "Study", "BIDSVersion": "1.10.0"}')
    (root / "participants.tsv").write_text(
        "participant_id\tage_months\tgroup\nsub-01\t12\ta\nsub-02\t0.5\tb\nsub-03\t6\tb\n"
    )
    start = [sys.executable, "-m", "infantbrain", "bids", "raw", "out", "participant", "--passes", "1"]
    jobs = [
        subprocess.Popen([*start, *more], cwd=folder, stderr=subprocess.PIPE, text=True)
        for more in (["--participant-label", "01", "--surfaces"], ["--participant_label", "sub-02"])
    ]
    for job in jobs:
        errors = job.communicate()[1]
        assert job.returncode == 0, errors
    done = command(folder, "bids", "raw", "out", "group")
    assert done.returncode == 0, done.stderr
    return folder


def test_the_group_level_gathers_the_jobs_and_names_who_is_missing(study):
    out = study / "out"
    rows = table(out / "volumes.tsv")
    assert {(row["subject"], row["group"], row["stale"]) for row in rows} == {
        ("sub-01", "a", "no"),
        ("sub-02", "b", "no"),
    }
    own = json.loads((out / BOTH / "result.json").read_text())["measures"]["volume_ml"]
    found = {region: float(row["volume_ml"]) for region, row in rows_of(out / "volumes.tsv", BOTH).items()}
    assert found["WM"] == pytest.approx(own["WM"], rel=1e-5)
    assert found["brain tissue"] == pytest.approx(own["GM"] + own["WM"], rel=1e-5)
    assert {row["intracranial"] for row in table(out / "tissue_volumes.tsv")} == {"n/a"}  # they are stripped
    assert {row["area_mm2"] == "n/a" for row in table(out / "parcel_table.tsv")} == {True, False}
    assert any(
        "not been run: sub-03" in text for text in json.loads((out / "result.json").read_text())["warnings"]
    )
    assert (out / "review.html").read_text().count("<article") == 2
    page = (out / "report.html").read_text()
    assert "Bazin and Pham, Computer" in page and "aligned rigidly" in page and "Csapo" not in page
    assert errors_in(out) == []


@pytest.mark.skipif(not find_spec("nibabies"), reason="pip install --no-deps nibabies niworkflows")
def test_nibabies_own_queries_find_our_files(study):
    def data(package, name):
        return Path(find_spec(package).origin).parent / "data" / name

    queries = json.loads(data("nibabies", "io_spec_anat.json").read_text())["queries"]
    layout = BIDSLayout(study / "out", config=str(data("niworkflows", "nipreps.json")), validate=False)
    wanted = queries["baseline"] | queries["coreg"]
    wanted |= {name: query for name, query in queries["surfaces"].items() if query["space"] is None}
    found = {name: len(layout.get(subject="01", session="1", **query)) for name, query in wanted.items()}
    assert found == {
        name: 3 if "tpms" in name else 2 if name in queries["surfaces"] else 1 for name in wanted
    }
    alone = {
        name for name, query in queries["baseline"].items() if layout.get(subject="02", session=None, **query)
    }
    assert alone == {name for name in queries["baseline"] if name.startswith("t2w")}


def test_each_image_has_its_labels_on_its_own_voxels_and_the_transform_joins_them(study):
    scan, given = study / "out" / BOTH, sitk.ReadImage(image_path(study / "raw", BOTH, "T2w"))
    for role in ("t2w", "t2w_mask", "t2w_labels", "t2w_structures", "t2w_probability_WM"):
        assert read_volume(output(scan, role)).grid.matches(read_volume(given).grid)
    assert (
        dice(read_volume(output(scan, "t2w_labels")).values, values(sample(12, T2_SPACING)[1]), (1, 2)) > 0.7
    )
    transform = sitk.ReadTransform(str(output(scan, "t2w_transform")))
    assert transform.TransformPoint((0, 30, 20)) == pytest.approx(
        NOD.map_points(np.array([0.0, 30, 20])), abs=1
    )
    reference = sidecar(output(scan, "t2w_mask"))["SpatialReference"]
    assert study / "out" / reference.removeprefix("bids::") == output(scan, "t2w")
    assert {2, 17, 1024, 2024} <= set(np.unique(read_volume(output(scan, "aparc_aseg")).values))


def test_the_stored_alignment_is_used_and_the_moved_image_alone_is_not_restored(study):
    images = {name.lower(): image_path(study / "raw", BOTH, name) for name in ("T1w", "T2w")}
    with counted() as calls:
        prepared = infantbrain.prepare(**images, derivatives=study / "out", bias_correction="no")
    inside = values(prepared.mask) > 0
    assert (
        not calls
        and np.corrcoef(values(prepared.t2w)[inside], values(sample(12, (2.5,) * 3)[0]["t2w"])[inside])[0, 1]
        > 0.8
    )
    alone = infantbrain.prepare(t2w=images["t2w"], derivatives=study / "out", brain_extraction="no")
    assert any("on the voxels of the T1w" in text for text in alone.warnings)


def test_finished_work_is_not_redone_and_an_edit_is_stale_until_its_job_runs(study, tmp_path):
    raw, out = study / "raw", shutil.copytree(study / "out", tmp_path / "out")
    before = files_in(out / "sub-02")
    with counted() as calls:
        infantbrain.bids(raw, out, participants="02", passes=1)
        assert not calls and files_in(out / "sub-02") == before
        edited = enlarge_hippocampus(output(out / ALONE, "structures"))
        for stale, volume in (("yes", None), ("no", edited)):
            rows = table(infantbrain.bids(raw, out, "group").outputs["volumes"])
            row = next(row for row in rows if (row["subject"], row["region"]) == (ALONE, "Left-Hippocampus"))
            assert row["stale"] == stale and (
                volume is None or float(row["volume_ml"]) == pytest.approx(volume, rel=1e-4)
            )
            infantbrain.bids(raw, out, participants=["02"], passes=1)


def test_a_rejected_scan_leaves_the_tables_but_stays_on_the_page(study, tmp_path):
    raw, out = study / "raw", shutil.copytree(study / "out", tmp_path / "out")
    (out / "ratings.tsv").write_text("subject\tsession\trating\nsub-01\tses-1\treject\n")
    result = infantbrain.bids(raw, out, "group")
    assert {row["subject"] for row in table(result.outputs["volumes"])} == {ALONE}
    assert 'data-session="ses-1" data-rating="reject"' in result.outputs["review"].read_text()
    assert infantbrain.bids(raw, out, participants=["01"]).measures["scans"] == {}
    with pytest.raises(InputError, match="Every scan is excluded"):
        infantbrain.dbm(raw, derivatives=out, exclude=["02", "sub-03"])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("new participant --participant-label 01 07", "no usable scan of sub-07"),
        ("new group", "run the level participant first"),
        ("raw participant", "it is the dataset"),
        ("new participant --space Nowhere", "The space Nowhere is no file"),
    ],
)
def test_bad_arguments(study, arguments, cause):
    done = command(study, "bids", "raw", *arguments.split())
    assert done.returncode == 2 and cause in " ".join(done.stderr.split()) and not (study / "new").exists()


def test_a_template_is_downloaded_only_if_it_is_not_on_disk(tmp_path, monkeypatch):
    image = sample(12, (3.0,) * 3)[0]["t1w"]
    for folder, cohort in (("server", 3), ("templateflow", 5)):
        for ending in ("T1w", "T2w"):
            write(image, tmp_path / folder / templateflow.MNI.format(cohort, ending))
    with templateflow.serving(tmp_path / "server") as server:
        templateflow.point_at(monkeypatch, server.url, tmp_path)
        assert space_for("mniinfant", 12, Progress()).label == "MNIInfant+5" and server.asked == []
        for name, months in (("MNIInfant", 6), ("MNIInfant:cohort-3", 12)):
            assert space_for(name, months, Progress()).label == "MNIInfant+3" and len(server.asked) == 2


@pytest.fixture(scope="module")
def in_space(study, tmp_path_factory):
    """A scan's result, the scan, the template and its labels."""
    (images, labels), folder = sample(18, (2.5,) * 3), tmp_path_factory.mktemp("space")
    template = write(moved(images["t1w"], NOD), folder / "tpl-Mine_cohort-7_T1w.nii.gz")
    with counted():
        result = infantbrain.bids(
            study / "raw", folder / "out", participants="02", space=template, derivatives=study / "out"
        )
    return result.scan(ALONE, "0.5mo"), image_path(study / "raw", ALONE, "T2w"), template, labels


def test_a_scan_is_carried_into_a_templates_space_and_back(in_space):
    own, scan, template, labels = in_space
    assert own.outputs["transform"].name == "sub-02_from-T2w_to-Mine+7_mode-image_xfm.h5"
    assert not any("Mine+7" in text for text in own.warnings)
    assert dice(read_volume(own.outputs["warped_labels"]).values, values(labels), (1, 2)) > 0.7
    there, back = (sitk.ReadTransform(str(own.outputs[role])) for role in ("transform", "inverse_transform"))
    assert back.TransformPoint(there.TransformPoint((10, 5, 20))) == pytest.approx((10, 5, 20), abs=0.2)
    ours = read_volume(own.outputs["warped"]).values
    theirs = values(sitk.Resample(sitk.ReadImage(scan, sitk.sitkFloat32), sitk.ReadImage(template), there))
    assert np.abs(theirs - ours).mean() < 0.002 * ours.mean()


@pytest.mark.skipif(not shutil.which("antsApplyTransforms"), reason="ANTs is not on the PATH")
def test_ants_gives_our_images_from_the_transforms_both_ways(in_space, tmp_path):
    own, scan, template, _ = in_space
    back = infantbrain.apply(own.outputs["inverse_transform"], template, reference=scan).warped
    for role, image, reference, ours in (
        ("transform", scan, template, read_volume(own.outputs["warped"]).values),
        ("inverse_transform", template, scan, values(back)),
    ):
        words = "-i", image, "-r", reference, "-t", own.outputs[role], "-o", tmp_path / "ants.nii"
        subprocess.run(["antsApplyTransforms", "-d", "3", *words], check=True)
        assert np.abs(read_volume(tmp_path / "ants.nii").values - ours).mean() < 0.002 * ours.mean()


def test_the_sample_study_is_a_dataset_in_which_one_group_grows_faster(tmp_path):
    made = infantbrain.sample_study()
    made.save(tmp_path / "study")
    cohort = read_cohort(tmp_path / "study")
    assert [(s.name, s.age, s.columns["group"]) for s in cohort.sessions] == [
        (f"{row['subject']}/{row['session']}", row["age_months"], row["group"]) for row in made.scans
    ]
    assert (
        not cohort.warnings and not faces_of(read_volume(cohort.sessions[-1].images["t2w"]).values > 0).any()
    )
    write_table(tmp_path / "true.tsv", [{**row, "region": "brain"} for row in made.scans])
    _, growth = infantbrain.trajectories(tmp_path / "true.tsv", test="group").tests
    assert growth["p"] < 0.01 and 10 < growth["percent"] < 25
