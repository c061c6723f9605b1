"""`surfaces` on the simulated sample, its files in other programs, and `--surfaces` in the other commands."""

import re
import shutil
import subprocess

import nibabel
import numpy as np
import pytest
import SimpleITK as sitk
from scipy.spatial import KDTree
from typer.testing import CliRunner

import infantbrain
from infantbrain.cli.app import app
from infantbrain.cli.compiling import SURFACES, kernel_of
from infantbrain.geometry.transforms import Affine
from Testing.support import moved, sample, scan, with_values, write
from Testing.surface.checks import area_distortion, face_areas, flipped, is_ball
from Testing.workflows.children import outputs, table

MESHES = ("white", "pial", "midthickness", "inflated", "sphere", "sphere_reg")
MAPS = ("thickness", "area", "curvature", "sulcal_depth", "parcels", "cortex")
needs_workbench = pytest.mark.skipif(not shutil.which("wb_command"), reason="Connectome Workbench is absent")


def image(age, scale=1.0):
    """Off the origin, and with its axes not those of the scanner."""
    found = sitk.DICOMOrient(sample(age)[0]["t1w"], "PSR")
    found.SetSpacing([scale * each for each in found.GetSpacing()])
    return moved(found, Affine.of(np.eye(3), onto=[12.0, -30.0, 20.0]))


def read(path):
    return nibabel.load(path).agg_data()


def workbench(*arguments):
    done = subprocess.run(["wb_command", *map(str, arguments)], capture_output=True, text=True, check=True)
    assert done.stderr == ""
    return done.stdout


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("surfaces")
    given = write(image(12), folder / "T1w.nii.gz")
    arguments = [
        "surfaces",
        "--t1w",
        given,
        "--age",
        "12mo",
        "--passes",
        1,
        "--freesurfer",
        "--out",
        folder / "out",
    ]
    done = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    assert re.search(r"Cortex, L: \d+ cm2", done.output)
    return outputs(folder / "out")


@pytest.mark.parametrize("side", "LR")
def test_a_hemisphere_is_sound_and_lies_on_its_labels(run, side):
    files, record = run
    assert record["warnings"] == []
    (white, faces), *others = (read(files[f"{role}_{side}"]) for role in MESHES)
    pial, middle, _, sphere, registered = (points for points, _ in others)
    assert is_ball(faces)
    assert all(np.array_equal(faces, theirs) for _, theirs in others)
    assert flipped(sphere, faces) == flipped(registered, faces) == 0
    assert np.linalg.norm([sphere, registered], axis=2) == pytest.approx(100, abs=1e-3)
    assert area_distortion(white, sphere, faces) < 0.6
    assert np.abs(middle - (white + pial) / 2).max() < 1e-4
    assert np.linalg.det(white[faces].astype(float)).sum() > 0  # the faces point outwards

    labels, cortex = nibabel.load(files["structures"]), read(files[f"cortex_{side}"]) > 0
    voxels = np.rint(nibabel.affines.apply_affine(np.linalg.inv(labels.affine), middle[cortex])).astype(int)
    assert np.mean(labels.get_fdata()[tuple(voxels.T)] == {"L": 3, "R": 42}[side]) > 0.85
    assert 0.88 < cortex.mean() < 0.97
    assert not any(read(files[f"{role}_{side}"])[~cortex].any() for role in MAPS)
    assert record["measures"]["surfaces"][side]["template_correlation"] > 0.8


def test_it_gives_all_that_segment_gives_and_the_table_agrees_with_the_maps(run):
    files, record = run
    assert {"labels", "structures", "parcels", "thickness", "mask", "volumes", "anatomy"} <= set(files)
    assert files["sphere_reg_L"].name == "hemi-L_desc-reg_sphere.surf.gii"
    rows = table(files["parcel_table"])
    assert len(rows) == 68
    for row in rows[::7]:
        side = "LR"[int(row["label"]) > 2000]
        parcels, area, thickness = (
            read(files[f"{role}_{side}"]) for role in ("parcels", "area", "thickness")
        )
        own = parcels == int(row["label"])
        assert float(row["area_mm2"]) == pytest.approx(area[own].sum(), rel=1e-3)
        assert float(row["surface_thickness_mm"]) == pytest.approx(
            np.average(thickness, weights=area * own), rel=1e-3
        )
    volumes, areas = ([float(row[name]) for row in rows] for name in ("volume_ml", "area_mm2"))
    assert np.corrcoef(volumes, areas)[0, 1] > 0.95
    inner, outer = (
        np.linalg.det(points[faces].astype(float)).sum() / 6000
        for points, faces in (read(files["white_L"]), read(files["pial_L"]))
    )
    assert outer - inner == pytest.approx(record["measures"]["structure_ml"]["Left-Cerebral-Cortex"], rel=0.1)
    assert "Surfaces on the scan" in files["report"].read_text(encoding="utf-8")


def test_the_table_of_kernels_has_the_types_that_a_run_uses(run):
    used = [(entry, *kernel_of(entry)) for entry in SURFACES]
    assert [entry for entry, kernel, signature in used if set(kernel.signatures) - {signature}] == []
    assert all(kernel.compile(signature) for _, kernel, signature in used)


def test_freesurfers_files_hold_the_same(run):
    files, _ = run
    assert files["freesurfer_sphere_reg_R"].parts[-3:] == ("freesurfer", "surf", "rh.sphere.reg")
    points, faces, volume = nibabel.freesurfer.read_geometry(files["freesurfer_pial_L"], read_metadata=True)
    assert np.abs(points + volume["cras"] - read(files["pial_L"])[0]).max() < 1e-3
    assert np.array_equal(faces, read(files["pial_L"])[1])
    assert np.array_equal(
        nibabel.freesurfer.read_geometry(files["freesurfer_sphere_L"])[0], read(files["sphere_L"])[0]
    )
    assert np.array_equal(
        nibabel.freesurfer.read_morph_data(files["freesurfer_thickness_L"]), read(files["thickness_L"])
    )
    numbers, _, names = nibabel.freesurfer.read_annot(files["freesurfer_parcels_L"])
    assert np.array_equal(numbers == names.index(b"precentral"), read(files["parcels_L"]) == 1024)
    assert np.array_equal(
        nibabel.freesurfer.read_label(files["freesurfer_cortex_L"]), np.flatnonzero(read(files["cortex_L"]))
    )


@needs_workbench
def test_workbench_reads_the_files_and_measures_the_same_area(run, tmp_path):
    files, _ = run
    kinds = {
        "white_L": "Anatomical.*GrayWhite",
        "pial_R": "Anatomical.*Pial",
        "inflated_L": "Inflated",
        "sphere_reg_R": "Spherical",
    }
    for role, kind in {**kinds, "thickness_L": "Metric", "parcels_R": "ctx-rh-precentral"}.items():
        said = workbench("-file-information", files[role])
        assert re.search(kind, said, re.DOTALL)
        assert {"L": "CortexLeft", "R": "CortexRight"}[role[-1]] in said
        assert role not in kinds or re.search(r"Normal Vectors Correct: +true", said)
    workbench("-surface-vertex-areas", files["white_L"], tmp_path / "area.shape.gii")
    theirs = read(tmp_path / "area.shape.gii") * read(files["cortex_L"])
    assert np.abs(theirs - read(files["area_L"])).max() < 1e-3


@needs_workbench
def test_workbench_resamples_through_the_registered_sphere(run, tmp_path):
    files, even, there, back = (
        run[0],
        *(tmp_path / name for name in ("even.surf.gii", "a.shape.gii", "b.shape.gii")),
    )
    workbench("-surface-create-sphere", 32_000, even)
    workbench("-metric-resample", files["sulcal_depth_L"], files["sphere_reg_L"], even, "BARYCENTRIC", there)
    workbench("-metric-resample", there, even, files["sphere_reg_L"], "BARYCENTRIC", back)
    assert np.corrcoef(read(back), read(files["sulcal_depth_L"]))[0, 1] > 0.99
    labels = tmp_path / "parcels.label.gii"
    workbench("-label-resample", files["parcels_L"], files["sphere_reg_L"], even, "BARYCENTRIC", labels)
    assert len(np.unique(read(labels))) == 35


def test_own_labels_give_the_surfaces_and_their_flaws_get_a_place(run):
    """The right hemisphere is erased, and the left loses the cortex around one vertex."""
    files, record = run
    structures, (white, _) = sitk.ReadImage(files["structures"]), read(files["white_L"])
    place, codes = white[white[:, 2].argmax()], sitk.GetArrayFromImage(structures)
    centre = structures.TransformPhysicalPointToIndex((place * [-1, -1, 1]).tolist())[::-1]
    near = np.linalg.norm(np.moveaxis(np.indices(codes.shape), 0, -1) - centre, axis=-1) < 11
    codes[(near & (codes == 3)) | (codes == 41) | (codes == 42)] = 24
    result = infantbrain.surfaces(
        t1w=record["inputs"]["t1w"],
        age=12,
        labels=with_values(structures, codes),
        label_scheme="freesurfer",
        derivatives=files["report"].parent,
    )
    assert list(result.hemispheres) == ["L"]
    assert is_ball(result.hemispheres["L"]["faces"])
    assert any("right hemisphere" in text and "has no surfaces" in text for text in result.warnings)
    (bare,) = (text for text in result.warnings if "has no cortex over it, in ctx-lh-" in text)
    assert np.linalg.norm(np.array(re.search(r"RAS \((.*?)\)", bare)[1].split(","), float) - place) < 15
    assert result.volume_ml["Left-Thalamus"] > 3


def test_growth_says_why_it_has_no_surfaces():
    result = infantbrain.growth(
        scan(12).t1w, scan(24).t1w, ages=(12, 24), method="affine", segmentation="em", surfaces=True
    )
    assert result.parcel_growth == []
    assert any(text.startswith("No surfaces were made of") for text in result.warnings)


@pytest.mark.long
def test_growth_on_the_surface_of_a_brain_that_only_got_larger(tmp_path):
    result = infantbrain.growth(image(12), image(12, 1.1), ages=(12, 18), method="affine", surfaces=True)
    files, record = outputs(result.save(tmp_path).parent)
    assert len(table(files["parcel_growth"])) == len(result.parcel_growth) == 68
    assert np.median([row["expansion"] for row in result.parcel_growth]) == pytest.approx(1.21, rel=0.02)
    assert record["measures"]["surface_growth"]["R"]["thickness_change_mm"] == pytest.approx(0.3, abs=0.1)
    (earlier, faces), (later, theirs) = read(files["white_L"]), read(files["later_white_L"])
    assert np.array_equal(faces, theirs)
    assert (
        np.linalg.norm(later - later.mean(axis=0) - 1.1 * (earlier - earlier.mean(axis=0)), axis=1).mean()
        < 0.7
    )
    assert np.array_equal(np.isnan(read(files["expansion_L"])), read(files["cortex_L"]) == 0)


@pytest.mark.long
def test_a_cohort_and_its_mean_maps_of_growth(tmp_path):
    rows = [
        {
            "subject": "sub-01",
            "session": f"ses-{age}",
            "age_months": age,
            "t1w": write(image(12, scale), tmp_path / f"{age}.nii"),
        }
        for age, scale in ((12, 1.0), (18, 1.1))
    ]
    made = infantbrain.surfaces_cohort(rows, out=tmp_path / "surfaces", passes=1)
    parcels = table(made.outputs["parcel_table"])
    assert made.failed == {}
    assert len(parcels) == 2 * 68
    assert made.scan("sub-01", "ses-12").outputs["pial_R"].parts[-2:] == (
        "anat",
        "sub-01_ses-12_hemi-R_pial.surf.gii",
    )

    study = infantbrain.dbm(
        rows, out=tmp_path / "dbm", derivatives=made.folder, surfaces=True, atlas_rounds=1
    )
    assert [row["area_mm2"] for row in table(study.outputs["parcel_table"])] == [
        row["area_mm2"] for row in parcels
    ]
    grown = [float(row["expansion"]) for row in table(study.outputs["parcel_growth"])]
    assert np.median(grown) == pytest.approx(1.21, rel=0.02)
    atlas, own = study.atlas(12).outputs, study.scan("sub-01", "ses-12").outputs
    assert np.nanmedian(read(atlas["expansion_per_year_L"])) == pytest.approx(1.21**2, rel=0.04)
    assert np.nanmedian(read(atlas["thickness_change_per_year_L"])) == pytest.approx(0.6, abs=0.2)
    assert np.nanmedian(read(own["expansion_L"])) == pytest.approx(1.21, rel=0.02)
    assert KDTree(read(own["white_L"])[0]).query(read(atlas["white_L"])[0])[0].mean() < 0.7
    assert face_areas(*read(atlas["white_L"])).sum() == pytest.approx(
        face_areas(*read(own["white_L"])).sum(), rel=0.15
    )
    assert "expansion_per_year_L" not in study.atlas(18).outputs


@pytest.mark.long
def test_the_onset_under_each_vertex(tmp_path):
    rows = [
        {"subject": "s", "age_months": age, "t1w": sample(age, (3.0, 3.0, 3.0))[0]["t1w"]}
        for age in (0.5, 4, 12)
    ]
    files = infantbrain.ssr(rows, out=tmp_path, surfaces=True, rounds=1, method="affine").subject("s").outputs
    onset, parcels = read(files["onset_L"]), read(files["parcels_L"])
    assert np.isnan(onset[parcels == 0]).all()
    assert np.nanmedian(onset[parcels == 1024]) < np.nanmedian(
        onset[parcels == 1027]
    )  # motor before prefrontal


@pytest.mark.long
def test_forest_and_evaluate_report_the_distance_between_cortical_surfaces(tmp_path):
    def visit(subject, age):
        images, labels = sample(age, (3.0, 3.0, 3.0))
        return {
            "subject": subject,
            "session": f"m{age}",
            "age_months": age,
            "t1w": images["t1w"],
            "labels": labels,
        }

    rows = [visit("a", 3), visit("a", 12), visit("b", 12)]
    scored = infantbrain.evaluate(rows, out=tmp_path / "scores", forest=False, joint=False, surfaces=True)
    scores = {
        (r["method"], r["region"]): float(r["value"])
        for r in table(scored.outputs["scores"])
        if r["measure"] == "cortical_distance_mm"
    }
    assert set(scores) == {
        (method, layer) for method in ("affine", "register") for layer in ("white", "pial")
    }
    assert 0 < min(scores.values()) <= max(scores.values()) < 1.5

    infantbrain.build_library(rows[:2], out=tmp_path / "library", polish=False)
    infantbrain.train_forest(tmp_path / "library", out=tmp_path / "model", ages=[3], samples=5000, trees=3)
    result = infantbrain.forest_register(model=tmp_path / "model", t1w=rows[0]["t1w"], age=3, surfaces=True)
    files, record = outputs(result.save(tmp_path / "forest").parent)
    distances = read(files["white_distance_L"])
    assert len(distances) == len(read(files["white_L"])[0])
    assert np.nanmean(np.abs(distances)) == pytest.approx(
        record["measures"]["cortical_distance_mm"]["white"], rel=0.2
    )
    assert np.nanmean(np.abs(distances)) < 1.5
