"""Cohort results, as the BIDS validator judges them."""

import json
import os
import subprocess
import sysconfig
import zipfile
from pathlib import Path

import pytest

import infantbrain
from infantbrain.io.derivatives import Naming
from infantbrain.io.images import read_volume
from infantbrain.io.outputs import write_outputs
from infantbrain.io.sessions import Session
from infantbrain.workflows.cohort.sidecars import write_sidecars
from Testing.heads import in_head
from Testing.support import ROOT, scan, write

BRIEF = {"control_spacing": 20, "iterations": 1, "bias_correction": "no"}


def errors_in(folder):
    scripts = sysconfig.get_path("scripts")
    done = subprocess.run(
        [Path(scripts, "bids-validator-deno"), folder, "--format", "json"],
        capture_output=True,
        env={**os.environ, "DENO_DIR": str(folder.parent / "deno"), "DENO_NO_UPDATE_CHECK": "1"},
    )
    issues = json.loads(done.stdout)["issues"]["issues"]
    errors = [(i["code"], i.get("subCode"), i.get("location")) for i in issues if i["severity"] == "error"]
    assert bool(done.returncode) == bool(errors)
    return errors


def rows(folder, ages, names=("sub-01",)):
    listed = []
    for name in names:
        for age in ages:
            made = scan(age, 6.0)
            files = {key: write(getattr(made, key), folder / f"{age}-{key}.nii") for key in ("t1w", "t2w", "labels")}
            (folder / f"{age}-labels.tsv").write_text("index\tname\n1\tGM\n2\tWM\n3\tCSF\n")
            listed.append({"subject": name, "session": f"ses-{age}mo", "age": age, **files})
    return listed


def sidecar(image):
    return json.loads(image.with_name(image.name.replace(".nii.gz", ".json")).read_text())


def test_prepared_scans_are_valid_and_need_their_sidecars(tmp_path):
    cohort = rows(tmp_path, [12], ("sub-01", "Zoë 2"))
    result = infantbrain.prepare_cohort(cohort, out=tmp_path / "out", bias_correction="no")
    assert errors_in(result.folder) == []
    image = result.scan("sub-01", "ses-12mo").outputs["t1w"]
    assert sidecar(image) == {"SkullStripped": True}
    image.with_name(image.name.replace(".nii.gz", ".json")).unlink()
    assert [error[:2] for error in errors_in(result.folder)] == [("SIDECAR_KEY_REQUIRED", "SkullStripped")]


def test_a_series_is_valid(tmp_path):
    result = infantbrain.ssr(rows(tmp_path, [6, 12]), out=tmp_path / "out", model="linear", rounds=1, **BRIEF)
    assert errors_in(result.folder) == []
    target = (tmp_path / "12-t1w.nii").as_uri()
    assert sidecar(result.scan("sub-01", "ses-6mo").outputs["warped"])["SpatialReference"] == target
    assert sidecar(result.subject("sub-01").outputs["labels"]) == {"SpatialReference": target}


def test_morphometry_is_valid(tmp_path):
    result = infantbrain.dbm(rows(tmp_path, [6, 12]), out=tmp_path / "out", method="affine", **BRIEF)
    assert errors_in(result.folder) == []


@pytest.mark.parametrize("stored", ["library", "model"])
def test_registrations_to_a_template_are_valid(tmp_path, stored):
    with zipfile.ZipFile(ROOT / "Testing/released/stored-1.zip") as archive:
        archive.extractall(tmp_path)
    run = infantbrain.joint_cohort if stored == "library" else infantbrain.forest_register_cohort
    result = run(rows(tmp_path, [6]), **{stored: tmp_path / stored}, out=tmp_path / "out", bias_correction="no")
    assert errors_in(result.folder) == []
    warped = result.scan("sub-01", "ses-6mo").outputs["warped"]
    assert sidecar(warped)["SpatialReference"] == (tmp_path / stored).as_uri()


def test_a_warped_head_is_not_called_stripped(tmp_path):
    brain = scan(12, 4.0).t1w
    naming = Naming.of(Session("sub-01", "ses-1", 12, {"t1w": brain}))
    for image, stripped in (brain, True), (in_head(brain, "t1w", air=0), False):
        path = tmp_path / "sub-01/ses-1" / naming("warped", ".nii.gz")
        write_outputs({path: read_volume(image)})
        write_sidecars(tmp_path)
        assert sidecar(path) == {"SkullStripped": stripped}
