import shutil
import subprocess
import sys

import numpy as np
import pytest
import SimpleITK as sitk

import infantbrain
from infantbrain.geometry.transforms import Affine
from infantbrain.io.images.reading import read_volume
from infantbrain.io.transforms.files import read_transform
from Testing.support import brain_points, dice, error_mm, moved, scan, with_values, write
from Testing.workflows.children import NEW, command, edited, new, table, truth

SMALL = {"samples": 20_000, "trees": 6, "haar_features": 80}


def labelled(age=0.5, kinds=("t1w",)):
    return {**new(age, kinds), "labels": scan(age, 2.5, NEW).labels}


@pytest.fixture(scope="module")
def model(library, tmp_path_factory):
    """Moved after it was made."""
    folder = tmp_path_factory.mktemp("model")
    infantbrain.train_forest(library, out=folder / "made", ages=["2wk", 6, 12], modalities="t1w", **SMALL)
    return (folder / "made").rename(folder / "modèle")


@pytest.fixture(scope="module")
def found(model, tmp_path_factory):
    result = infantbrain.forest_register(model=model, **labelled())
    return result, result.save(tmp_path_factory.mktemp("forest")).parent


def test_a_newborn_is_registered_to_the_template(found):
    result, folder = found
    forward, back = (read_transform(folder / f"{role}.h5") for role in ("transform", "inverse_transform"))
    carried = sitk.Resample(
        scan(0.5, 2.5, NEW).labels, scan(12, 2.5).labels, result.transform, sitk.sitkNearestNeighbor
    )
    overlap = dice(sitk.GetArrayFromImage(carried), truth(12, 0))
    assert result.measures["registration_dice"]["mean"] == pytest.approx(overlap, abs=1e-3)
    assert overlap > max(0.75, result.measures["initial_dice"]["mean"] + 0.03)
    assert (result.warnings, result.measures["folded_percent"]) == ([], 0)
    points = brain_points(scan(12, 2.5).labels)
    assert np.linalg.norm(forward.then(back).map_points(points) - points, axis=1).mean() < 0.1


def test_the_predicted_appearance_has_the_later_contrast(found):
    labels, now = truth(0.5), read_volume(scan(0.5, 2.5, NEW).t1w).values
    later, confidence = (read_volume(image).values for image in (found[0].template_like, found[0].confidence))
    assert now[labels == 2].mean() < now[labels == 1].mean()
    assert later[labels == 2].mean() > 1.15 * later[labels == 1].mean()
    assert 0 <= confidence.min() < confidence[labels > 0].mean() < confidence.max() <= 1


def test_the_distance_map_is_zero_on_the_templates_white_matter_surface(found):
    distance = read_volume(found[1] / "white_matter_distance.nii.gz").values
    np.testing.assert_array_equal(distance < 0, truth(12, 0) == 2)
    assert 0 < found[0].measures["white_matter_distance_mm"] < 1.5


def test_another_scanner_and_pose_change_little(model, found):
    image = scan(0.5, 2.5, NEW).t1w
    values = sitk.GetArrayFromImage(image).astype(float)
    other = with_values(image, 37 * values**1.4 * np.linspace(0.7, 1.3, values.shape[1])[:, None])
    turn = Affine.of([[0.8, -0.6, 0], [0.6, 0.8, 0], [0, 0, 1]], onto=(90, 0, 40))
    scans = {"t1w": moved(other, turn), "labels": moved(scan(0.5, 2.5, NEW).labels, turn)}
    result = infantbrain.forest_register(model=model, age=0.5, **scans)
    usual = found[0].measures["registration_dice"]["mean"]
    assert result.measures["registration_dice"]["mean"] > usual - 0.02


def test_an_age_in_between_uses_both_neighbours_and_a_spare_modality_is_named(model):
    result = infantbrain.forest_register(model=model, **labelled(3, ["t1w", "t2w"]))
    assert result.measures["forest_ages_months"] == pytest.approx([0.46, 6], abs=0.01)
    assert result.measures["registration_dice"]["mean"] > result.measures["initial_dice"]["mean"]
    assert any("T2w was left out" in text for text in result.warnings)


def test_a_child_is_registered_to_its_own_later_scan(model):
    result = infantbrain.forest_register(model=model, **new(0.5, ["t1w"]), **new(12, ["t1w"], "fixed_"))
    assert result.measures["same_child"]
    assert error_mm(result.transform, 12, 0.5, seed=NEW) < 1.0


def test_the_papers_preset_gains_from_each_forest(library):
    small = {**SMALL, "samples": 10_000, "patch_radius": 1}
    model = infantbrain.train_forest(library, ages=0.5, preset="paper", modalities="t2w", **small)
    both, alone = (
        infantbrain.forest_register(model=model, **labelled(kinds=["t2w"]), preset="paper", appearance=on)
        for on in (True, False)
    )
    affine = infantbrain.register(scan(12, 2.5).t2w, scan(0.5, 2.5, NEW).t2w, method="affine").transform
    carried = sitk.Resample(
        scan(0.5, 2.5, NEW).labels, scan(12, 2.5).labels, affine, sitk.sitkNearestNeighbor
    )
    assert both.measures["initial_dice"]["mean"] > dice(sitk.GetArrayFromImage(carried), truth(12, 0))
    assert both.measures["registration_dice"]["mean"] > alone.measures["registration_dice"]["mean"]
    assert both.measures["jacobian_min"] > 0


def test_threads_change_no_model(library, model, monkeypatch):
    monkeypatch.setenv("INFANTBRAIN_THREADS", "3")  # CI makes the first model on one
    again = infantbrain.train_forest(library, ages=[6], modalities="t1w", **SMALL)
    with (
        np.load(model / "forests/6mo_t1w.npz") as one,
        np.load(again.folder / "forests/6mo_t1w.npz") as other,
    ):
        for name in one:
            np.testing.assert_array_equal(one[name], other[name])


@pytest.mark.long
def test_the_commands_train_on_both_modalities_and_register_a_cohort(library, tmp_path):
    options = "--ages", "12mo", "--modalities", "both", "--samples", 5000, "--trees", 3, "--haar-features", 30
    assert command(tmp_path, "forest", "train", library, "--out", "model", *options).returncode == 0
    for kind, image in vars(scan(12, 2.5, NEW)).items():
        write(image, tmp_path / f"{kind}.nii")
    (tmp_path / "new.csv").write_text(
        "subject,age_months,t1w,t2w,labels\nok,12,t1w.nii,t2w.nii,labels.nii\nhalf,12,t1w.nii,,"
    )
    arguments = [
        "infantbrain",
        "forest",
        "register",
        "--cohort",
        "new.csv",
        "--model",
        "model",
        "--out",
        "out",
    ]
    without_scikit_learn = (
        f"import sys; sys.modules['sklearn'] = None; sys.argv = {arguments}; import infantbrain.__main__"
    )
    done = subprocess.run(
        [sys.executable, "-c", without_scikit_learn], cwd=tmp_path, capture_output=True, text=True
    )
    assert (done.returncode, "half: The model" in done.stderr, "no forests for T1w" in done.stderr) == (
        1,
        True,
        True,
    )
    assert float(table(tmp_path / "out/registration_dice.tsv")[0]["mean"]) > 0.75


@pytest.mark.parametrize(
    ("scans", "message"),
    [(new(60, ["t1w"]), "far from the model's"), (new(0.5, ["t2w"]), "no forests for T2w")],
)
def test_a_scan_that_the_model_does_not_cover_is_refused(model, scans, message):
    with pytest.raises(infantbrain.InputError, match=message):
        infantbrain.forest_register(model=model, **scans)


def test_an_age_that_the_library_does_not_cover_is_refused(library):
    with pytest.raises(infantbrain.InputError, match="no scan near 60 months"):
        infantbrain.train_forest(library, ages=["5y"])


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (edited("model.json", lambda content: content.update(format=2)), "newer than 1"),
        (edited("model.json", lambda content: content.update(size=[9, 9])), "incomplete"),
        (edited("model.json", lambda content: content["forests"][0].update(file="/x")), "outside its folder"),
        (lambda folder: (folder / "model.json").unlink(), "is not a model"),
        (lambda folder: (folder / "forests/0.46mo_t1w.npz").write_bytes(b"PK"), "cannot be read"),
        (lambda folder: (folder / "atlas/mask.nii.gz").write_bytes(b""), "template cannot be read"),
    ],
)
def test_a_damaged_model_is_named(model, damage, message, tmp_path):
    damage(shutil.copytree(model, tmp_path / "copy"))
    with pytest.raises(infantbrain.InputError, match=message):
        infantbrain.forest_register(model=tmp_path / "copy", **new(0.5, ["t1w"]))
