"""Cohort results, as the BIDS validator judges them."""

import json
import os
import shutil
import subprocess
import sysconfig
from pathlib import Path

import infantbrain
from infantbrain.io.cohorts.sessions import Session
from infantbrain.io.images.reading import read_volume
from infantbrain.io.results.derivatives import Naming
from infantbrain.io.results.outputs import write_outputs
from infantbrain.runner.sidecars import write_sidecars
from Testing.heads import in_head
from Testing.support import scan, write

BRIEF = {"control_spacing": 20, "iterations": 1, "bias_correction": "no", "segmentation": "em"}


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


def rows(folder, ages, *names):
    listed = []
    for name in names:
        for age in ages:
            made = scan(age, 6.0)
            files = {
                key: write(getattr(made, key), folder / f"{age}-{key}.nii")
                for key in ("t1w", "t2w", "labels")
            }
            (folder / f"{age}-labels.tsv").write_text("index\tname\n1\tGM\n2\tWM\n3\tCSF\n")
            listed.append({"subject": name, "session": f"ses-{age}mo", "age": age, **files})
    return listed


def sidecar(image):
    return json.loads(image.with_name(image.name.replace(".nii.gz", ".json")).read_text())


def test_results_pass_the_validator(tmp_path):
    """It takes seconds to start, so the commands' results are put into one dataset, a subject each."""
    prepared = infantbrain.prepare_cohort(
        rows(tmp_path, [12], "sub-01", "sub-bad", "Zoë 2"), bias_correction="no"
    )
    series = infantbrain.ssr(rows(tmp_path, [6, 12], "sub-02"), model="linear", rounds=1, **BRIEF)
    measured = infantbrain.dbm(rows(tmp_path, [6, 12], "sub-03"), method="affine", atlas_rounds=1, **BRIEF)
    for result in (series, measured, prepared):
        shutil.copytree(result.folder, tmp_path / "all", dirs_exist_ok=True)
    bad = "/sub-bad/ses-12mo/anat/sub-bad_ses-12mo_desc-preproc_T1w"
    Path(f"{tmp_path}/all{bad}.json").unlink()
    assert errors_in(tmp_path / "all") == [("SIDECAR_KEY_REQUIRED", "SkullStripped", f"{bad}.nii.gz")]

    assert sidecar(prepared.scan("sub-01", "ses-12mo").outputs["t1w"]) == {"SkullStripped": True}
    for image in (
        series.scan("sub-02", "ses-6mo").outputs["warped"],
        series.subject("sub-02").outputs["labels"],
    ):
        assert sidecar(image)["SpatialReference"] == (tmp_path / "12-t1w.nii").as_uri()


def test_a_library_defines_its_templates_space(tmp_path):
    image, folder = scan(12, 6.0).labels, tmp_path / "sub-01/ses-1"
    path = folder / Naming.of(Session("sub-01", "ses-1", 12, {"t1w": image}), fixed="template")(
        "warped_labels", ".nii.gz"
    )
    write_outputs({path: read_volume(image)})
    (folder / "result.json").write_text(json.dumps({"inputs": {"library": str(tmp_path / "library")}}))
    write_sidecars(tmp_path)
    assert sidecar(path) == {"SpatialReference": (tmp_path / "library").as_uri()}


def test_a_warped_head_is_not_called_stripped(tmp_path):
    brain = scan(12, 4.0).t1w
    naming = Naming.of(Session("sub-01", "ses-1", 12, {"t1w": brain}))
    for image, stripped in (brain, True), (in_head(brain, "t1w", air=0), False):
        path = tmp_path / "sub-01/ses-1" / naming("warped", ".nii.gz")
        write_outputs({path: read_volume(image)})
        write_sidecars(tmp_path)
        assert sidecar(path) == {"SkullStripped": stripped}
