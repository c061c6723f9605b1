"""`forest register` with the model that comes with the package."""

import numpy as np
import pytest
import SimpleITK as sitk

import infantbrain
from infantbrain.methods.forest.model import BUILTIN_FOLDER, Model
from infantbrain.samples.children import SampleChild
from Testing.real import image, values
from Testing.support import dice, needs_data, write
from Testing.workflows.children import command, outputs


def test_it_is_small_and_has_sound_forests_for_any_scan_up_to_two_years():
    assert sum(path.stat().st_size for path in BUILTIN_FOLDER.iterdir()) < 6e6
    model, used = Model(), set()
    for modalities in (["t1w"], ["t2w"], ["t1w", "t2w"]):
        for age in np.arange(0, 24.5, 0.5):
            choice = model.choose(age, modalities)
            assert (choice.warnings, list(choice.modalities)) == ([], modalities)
            if not used >= (files := {entry.file for entry, _ in choice.weighted}):
                assert sum(weight for _, weight in model.forests(choice)) == pytest.approx(1)
                used |= files
    assert used == set(model.manifest.files)


def test_the_command_needs_no_model_and_gives_the_template_too(tmp_path):
    made = SampleChild(3).scan(0.5, spacing=2.0)
    t2w, labels = write(made.t2w, tmp_path / "t2w.nii"), write(made.labels, tmp_path / "labels.nii")
    words = "--t2w", t2w, "--age", "2wk", "--mask", labels, "--iterations", 20, "--out", "out"
    done = command(tmp_path, "forest", "register", *words)
    assert done.returncode == 0, done.stderr
    files, record = outputs(tmp_path / "out")
    theirs = sitk.ReadImage(files["template_labels"])
    carried = sitk.Resample(
        made.labels, theirs, sitk.ReadTransform(files["transform"]), sitk.sitkNearestNeighbor
    )
    assert dice(values(carried), values(theirs), (1, 2)) > 0.8
    assert sitk.ReadImage(files["template"]).GetSize() == theirs.GetSize()
    assert (record["warnings"], "model" in record["inputs"]) == ([], False)


@needs_data
def test_a_real_cerebrum_meets_a_template_without_the_hindbrain(tmp_path):
    scan = image("cerebrum-00mo_T2w")
    result = infantbrain.forest_register(t2w=scan, age="2wk", iterations=20)
    theirs = sitk.ReadImage(outputs(result.save(tmp_path).parent)[0]["template_labels"])
    carried = sitk.Resample(scan > 0, theirs, result.transform, sitk.sitkNearestNeighbor)
    assert dice(values(carried), values(theirs) > 0, [True]) > 0.95
    assert result.measures["folded_percent"] == 0
