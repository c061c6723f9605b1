import shutil

import numpy as np
import pytest
import SimpleITK as sitk
from scipy import ndimage

import infantbrain
from infantbrain.geometry.resample import sample
from infantbrain.geometry.transforms import Affine
from infantbrain.io.images.reading import read_volume
from infantbrain.io.labels.landmarks import read_landmarks
from infantbrain.io.transforms.files import to_itk
from infantbrain.library.store import Library
from infantbrain.parameters import idle_warnings
from infantbrain.samples.phantom import Phantom
from Testing.support import dice, error_mm, moved, scan, with_values, write
from Testing.workflows.children import NEW, command, edited, freesurfer, new, row, table, truth


@pytest.fixture(scope="module")
def found(library, tmp_path_factory):
    result = infantbrain.joint(library=library, **new(), labels=scan(0.5, 2.5, NEW).labels)
    return result, result.save(tmp_path_factory.mktemp("joint")).parent


def test_the_library_is_described(library):
    info = infantbrain.library_info(library)
    assert (info["template"], info["subjects"], info["automatic_labels"]) == ("s0/m12", 4, 2)
    assert info["age_range_months"] == [0.3, 13]
    assert set(info["structures"]) == {"2", "3", "41", "42"}


def test_trajectories_and_automatic_labels_are_the_true_ones(library):
    opened = Library(library)
    scans = {entry.name: entry for entry in opened.scans}
    assert error_mm(to_itk(opened.trajectory(scans["s0/m12"], scans["s0/m0.5"])), 12, 0.5) < 1.0
    automatic = opened.tissues(scans["s3/m1"]).placed_on(read_volume(scan(1, 2.5, 3).labels).grid)
    assert dice(automatic.values, truth(1, 3), (1, 2)) > 0.8


def test_a_newborn_is_segmented_and_registered(found):
    result, _ = found
    labels = read_volume(result.labels).values
    assert result.warnings == []
    assert dice(labels, truth(0.5)) > 0.85
    assert result.measures["dice"]["mean"] == pytest.approx(dice(labels, truth(0.5)))
    carried = sitk.Resample(
        scan(0.5, 2.5, NEW).labels, scan(12, 2.5).labels, result.transform, sitk.sitkNearestNeighbor
    )
    assert dice(sitk.GetArrayFromImage(carried), truth(12, 0)) > 0.75
    assert result.measures["jacobian_min"] > 0


def test_the_predicted_start_and_hammer_each_improve_the_registration(found):
    stages = {each["stage"]: each["registration_dice"] for each in table(found[1] / "stages.tsv")}
    affine, start, last = (float(stages[name]) for name in ("affine", "predicted start", "registration"))
    assert affine + 0.02 < start < last - 0.02


def test_the_level_sets_are_trusted_only_where_they_help_the_librarys_own_labels(found, tmp_path):
    """In this library, a rule that the images do not show gives white matter's rim to the cortex."""

    def by_rule(labels):
        codes = sitk.GetArrayFromImage(labels)
        deep = ndimage.gaussian_filter((codes == 2).astype(float), 1.2) > 0.7
        return with_values(labels, np.where(np.isin(codes, (1, 2)), 1 + deep, codes).astype(np.uint8))

    rows = [{**row(n, 12, ["t1w"]), "labels": by_rule(scan(12, 2.5, n).labels)} for n in range(3)]
    library = infantbrain.build_library(rows, out=tmp_path / "library", label_scheme="bids")
    labels, runs = by_rule(scan(12, 2.5, NEW).labels), []
    for trials in (True, False):
        result = infantbrain.joint(
            library=library, **new(12, ["t1w"]), labels=labels, label_scheme="bids", trials=trials
        )
        runs.append((result.measures["level_set_strength"], result.measures["dice"]["mean"]))
    assert runs[0][0] < runs[1][0] == 1 and runs[0][1] > runs[1][1]
    stages = {each["stage"]: float(each["segmentation_dice"]) for each in table(found[1] / "stages.tsv")}
    assert found[0].measures["level_set_strength"] > 0 and stages["level sets"] > stages["fusion"]


def test_probabilities_uncertainty_structures_and_volumes_fit_the_labels(found):
    result, folder = found
    labels = read_volume(result.labels).values
    shares = np.array([read_volume(image).values for image in result.probabilities.values()])
    np.testing.assert_allclose(shares.sum(axis=0), labels > 0, atol=1e-4)
    np.testing.assert_array_equal(shares.argmax(axis=0)[labels > 0] + 1, labels[labels > 0])
    doubt, wrong = read_volume(result.uncertainty).values, labels != truth(0.5)
    assert doubt[wrong].mean() > 2 * doubt[~wrong & (labels > 0)].mean()
    theirs = read_volume(freesurfer(scan(0.5, 2.5, NEW).labels)).values
    assert dice(read_volume(result.structures).values, theirs, (2, 3, 41, 42)) > 0.8
    volumes = {
        each["region"]: float(each["volume_ml"])
        for each in table(folder / "volumes.tsv")
        if each["label"] == "n/a"
    }
    assert volumes["GM"] == pytest.approx(np.sum(labels == 1) * 2.5**3 / 1000, rel=1e-4)


def test_key_points_are_paired_with_the_same_tissue_in_the_childs_later_scan(library, tmp_path):
    folder = infantbrain.joint(library=library, **new(), **new(12, prefix="fixed_")).save(tmp_path).parent
    rows = table(folder / "key_points.tsv")
    here, there = (np.array([[float(r[p + axis]) for axis in "lps"] for r in rows]) for p in ("", "fixed_"))
    assert len(read_landmarks(folder / "key_points.tsv")) == len(rows) >= 50
    assert np.linalg.norm(Phantom(NEW).true_transform(12, 0.5).map_points(there) - here, axis=1).mean() < 1.2
    labels = read_volume(scan(0.5, 2.5, NEW).labels)
    fine = np.indices((3, 3, 3)).reshape(3, -1).T * 2.5 - 2.5
    around = np.array([sample(labels, here + step, interpolation="nearest") for step in fine])
    assert np.mean(around.min(axis=0) < around.max(axis=0)) > 0.95  # they lie on boundaries


def test_a_parameter_that_has_no_effect_says_so(library):
    result = infantbrain.joint(library=library, **new(), atlases=2, sparsity=900, tolerance=0.5)
    assert [text.split()[0] for text in result.warnings] == ["--sparsity", "--tolerance"]
    assert not idle_warnings(infantbrain.JointParameters.preset("paper", sparsity=900, tolerance=0.5))


def test_the_users_labels_and_the_threads_change_nothing(library, found, monkeypatch):
    monkeypatch.setenv("INFANTBRAIN_THREADS", "3")
    again = infantbrain.joint(library=library, **new())
    np.testing.assert_array_equal(
        read_volume(again.uncertainty).values, read_volume(found[0].uncertainty).values
    )


def test_the_papers_preset_segments_one_turned_image(library):
    turn = Affine.of([[0.8, -0.6, 0], [0.6, 0.8, 0], [0, 0, 1]], onto=(90, 0, 40))
    image = sitk.DICOMOrient(moved(scan(0.5, 2.5, NEW).t2w, turn), "SAR")
    result = infantbrain.joint(library=library, t2w=image, age="2wk", preset="paper", rounds=2, tolerance=0)
    assert len(result.measures["changed_share"]) == 2
    assert result.labels.GetDirection() == pytest.approx(image.GetDirection())
    assert dice(sitk.GetArrayFromImage(sitk.DICOMOrient(result.labels, "LPS")), truth(0.5)) > 0.7


def test_two_new_scans_of_different_modalities_are_registered(library):
    result = infantbrain.joint(library=library, **new(0.5, ["t2w"]), **new(12, ["t1w"], "fixed_"), rounds=0)
    assert error_mm(result.transform, 12, 0.5, seed=NEW) < 1.3
    assert result.measures["fixed"]["modalities"] == ["t1w"]
    assert result.measures["same_child"]


def test_a_corrected_scan_extends_a_library_into_a_new_one(library, tmp_path):
    before = {path: path.read_bytes() for path in library.rglob("*") if path.is_file()}
    larger = infantbrain.build_library([row(3, 1), row(4, 3)], extend=library, out=tmp_path / "larger")
    kinds = {
        f"{each['subject']}/{each['session']}": each["labels"]
        for each in infantbrain.library_info(larger)["contents"]
    }
    assert len(kinds) == 9
    assert [name for name, kind in kinds.items() if kind == "automatic"] == ["s3/m13"]
    assert (larger.folder / "s1/mean_to_template.npz").read_bytes() == before[
        library / "s1/mean_to_template.npz"
    ]
    assert before == {path: path.read_bytes() for path in library.rglob("*") if path.is_file()}
    with pytest.raises(infantbrain.InputError, match="the library to extend"):
        infantbrain.build_library([row(4, 3)], extend=library, out=library)


@pytest.mark.long
def test_one_unlabelled_series_serves_a_cohort_from_the_command_line(tmp_path):
    def cohort(name, seed, ages, more=""):
        lines = [
            f"s{seed},{age},{write(scan(age, 2.5, seed).t1w, tmp_path / f'{seed}-{age}.nii').name}"
            for age in ages
        ]
        (tmp_path / name).write_text("\n".join(["subject,age_months,t1w", *lines, more]))
        return name

    one = cohort("one.csv", 0, (6, 12))
    assert command(tmp_path, "library", "build", one, "--segmentation", "em", "--out", "lib").returncode == 0
    assert "s0/6mo\t6 months\tt1w\tautomatic labels" in command(tmp_path, "library", "info", "lib").stdout
    done = command(
        tmp_path,
        "joint",
        "--cohort",
        cohort("new.csv", NEW, (24,), "lost,3,absent.nii"),
        "--library",
        "lib",
        "--out",
        "out",
    )
    assert done.returncode == 1, done.stderr
    assert "outside the library's range" in done.stderr
    assert (
        dice(
            read_volume(tmp_path / f"out/s{NEW}/24mo/anat/sub-s{NEW}_ses-24mo_dseg.nii.gz").values,
            truth(24),
            (1, 2),
        )
        > 0.8
    )
    refused = command(
        tmp_path, "joint", "--t2w", "0-6.nii", "--age", "6mo", "--library", "lib", "--out", "none"
    )
    assert (refused.returncode, "has no T2w scan" in refused.stderr) == (2, True)
    assert not (tmp_path / "none").exists()


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (edited("library.json", lambda content: content.update(format=2)), "newer than 1"),
        (edited("library.json", lambda content: content.pop("subjects")), "incomplete"),
        (
            edited("library.json", lambda content: content["scans"][0]["files"].update(t1w="../x.nii.gz")),
            "outside its folder",
        ),
        (lambda folder: (folder / "library.json").write_text("{"), "cannot be understood"),
        (lambda folder: (folder / "library.json").unlink(), "is not a library"),
        (lambda folder: (folder / "s1/m0.7/t2w.nii.gz").unlink(), "t2w.nii.gz is missing"),
        (lambda folder: (folder / "s0/m0.5/t1w.nii.gz").write_bytes(b"\x1f\x8b"), "cannot be read"),
        (lambda folder: (folder / "s0/m0.5/to_mean.npz").write_bytes(b"PK"), "damaged"),
    ],
)
def test_a_damaged_library_is_named(library, damage, message, tmp_path):
    damage(shutil.copytree(library, tmp_path / "copy"))
    with pytest.raises(infantbrain.InputError, match=message):
        infantbrain.joint(library=tmp_path / "copy", **new(), rounds=0, atlases=2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"age": 1}, "The scan has no image"),
        ({"t1w": "a.nii"}, "no age"),
        ({"t1w": "a.nii", "age": 1, "fixed_age": 2}, "fixed scan has no image"),
    ],
)
def test_an_incomplete_scan_is_refused(arguments, message):
    with pytest.raises(infantbrain.InputError, match=message):
        infantbrain.joint(library="unread", **arguments)


def test_another_command_cannot_sweep_away_a_library(library):
    before, made = infantbrain.library_info(library), scan(12)
    with pytest.raises(infantbrain.InputError, match="results of `library build`"):
        infantbrain.dbm([{"age": 12, "t1w": made.t1w}], out=library)
    with pytest.raises(infantbrain.InputError, match="results of `library build`"):
        infantbrain.prepare(t1w=made.t1w, bias_correction="no").save(library)
    assert infantbrain.library_info(library) == before
