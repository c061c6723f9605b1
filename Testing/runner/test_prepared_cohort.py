"""What `prepare` makes of a cohort's masks, labels, ages and names."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import SimpleITK as sitk

import infantbrain
from infantbrain.geometry.transforms import Affine
from infantbrain.io.cohorts.reading import read_cohort
from infantbrain.io.images.reading import read_volume
from infantbrain.io.staging import staged
from infantbrain.preprocessing.loading import load
from Testing.heads import mask_dice
from Testing.support import dice, moved, scan, with_values, write

MADE = scan(12, 4.0)
TISSUES = sitk.GetArrayFromImage(MADE.labels)
NOD = Affine.of(np.eye(3), onto=(0, 12, 0))
ANAT = "sub-01/ses-12mo/anat/sub-01_ses-12mo"


def test_labels_follow_their_image_and_keep_their_table(tmp_path):
    root, made = tmp_path / "bids", tmp_path / "bids/derivatives/nibabies"
    write(MADE.t1w, root / f"{ANAT}_T1w.nii")
    write(moved(MADE.t2w, NOD), root / f"{ANAT}_T2w.nii")
    write(moved(MADE.labels > 0, NOD), made / f"{ANAT}_space-T2w_desc-brain_mask.nii")
    codes = with_values(MADE.labels, np.array([0, 7, 21, 5], np.uint8)[TISSUES])
    write(moved(codes, NOD), made / f"{ANAT}_space-T2w_dseg.nii")
    (made / "dseg.tsv").write_text("index\tname\ttissue\n7\tRinde\tGM\n21\tMark\tWM\n5\tLiquor\tCSF\n")
    result = infantbrain.prepare_cohort(root, out=tmp_path / "out", bias_correction="no")
    root.rename(tmp_path / "gone")
    (session,) = read_cohort(result.outputs["cohort"]).sessions
    assert mask_dice(session.mask, MADE.labels) > 0.97
    found = load(session)
    assert found.labels.scheme.names == {7: "Rinde", 21: "Mark", 5: "Liquor"}
    assert dice(found.restored(found.own_tissues.labels).values, TISSUES) > 0.95


@pytest.mark.parametrize("sign", ["grid", "sidecar", "name", "none"])
def test_a_mask_is_known_for_the_t2ws(tmp_path, sign):
    """Where the two images share a grid, the head has moved within it."""
    t2w, mask = (moved(image, NOD) for image in (MADE.t2w, MADE.labels > 0))
    if sign != "grid":
        t2w, mask = (
            sitk.Resample(image, MADE.t1w, interpolator=sitk.sitkNearestNeighbor) for image in (t2w, mask)
        )
    path = write(
        mask if sign != "none" else MADE.labels > 0,
        tmp_path / ("T2_mask.nii" if sign == "name" else "ses-T2_mask.nii"),
    )
    if sign == "sidecar":
        path.with_suffix(".json").write_text(json.dumps({"SpatialReference": "anat/sub-01_T2w.nii.gz"}))
    result = infantbrain.prepare(t1w=MADE.t1w, t2w=t2w, mask=path, bias_correction="no")
    assert mask_dice(result.mask, MADE.labels) > 0.97


def test_any_name_and_no_date_under_the_c_locale(tmp_path):
    write(scan(6, 6.0).t1w, tmp_path / "données/é.nii")
    table = "subject,birth_date,scan_date,ga,t1w\nbébé,2020-01-15,2020-07-15,27,données/é.nii\n"
    (tmp_path / "cohort.csv").write_text(table, encoding="utf-8")
    command = [sys.executable, "-m", "infantbrain", "prepare", "--cohort", "cohort.csv", "--out", "é"]
    plain = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    done = subprocess.run([*command, "--bias-correction", "no"], cwd=tmp_path, env=os.environ | plain)
    assert done.returncode == 0
    again = read_cohort(tmp_path / "é/cohort.tsv")
    (session,) = again.sessions
    assert (session.subject, session.age, again.warnings) == ("bébé", pytest.approx(2.99, abs=0.01), [])
    assert read_volume(session.images["t1w"]).values.any()
    texts = [path for path in (tmp_path / "é").rglob("*") if path.suffix in (".json", ".tsv", ".html")]
    assert texts and not [path for path in texts if b"2020-0" in path.read_bytes()]


def test_results_are_never_written_in_a_private_folder(tmp_path, monkeypatch):
    """On Windows a file keeps the permissions of the folder in which it was made."""
    modes, mkdir = {}, os.mkdir
    monkeypatch.setattr(os, "mkdir", lambda path, mode=0o777: mkdir(path, modes.setdefault(Path(path), mode)))
    infantbrain.prepare_cohort(
        [{"age": 6, "t1w": scan(6, 6.0).t1w}], out=tmp_path / "a", bias_correction="no"
    )
    with staged(tmp_path / "b") as stage:
        (stage / "file").touch()
    ours = {path: mode for path, mode in modes.items() if path.is_relative_to(tmp_path)}
    assert len(ours) > 5 and set(ours.values()) == {0o777}
