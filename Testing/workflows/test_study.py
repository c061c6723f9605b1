"""A study's folder over months of use: corrections, missing inputs, and the commands that read it."""

import shutil

import numpy as np
import pytest
import SimpleITK as sitk

import infantbrain
from infantbrain import InputError
from infantbrain.io.images.reading import read_volume
from Testing.support import ROOT, sample, with_values, write
from Testing.workflows.children import command, table
from Testing.workflows.studies import (
    SPACING,
    counted,
    enlarge_hippocampus,
    files_in,
    image_path,
    output,
    rewrite,
    rows_of,
    write_study,
)

FIRST, SECOND, OTHER = "sub-01/ses-1", "sub-01/ses-2", "sub-02/ses-1"


@pytest.fixture(scope="module")
def _calls():
    with counted() as calls:
        yield calls


@pytest.fixture(scope="module")
def _finished(tmp_path_factory, _calls):
    folder = tmp_path_factory.mktemp("study")
    write_study(folder / "live/bids")
    infantbrain.segment_cohort(folder / "live/bids", out=folder / "live/out", passes=1)
    return shutil.copytree(folder / "live", folder / "kept")


class Study:
    def __init__(self, folder, calls):
        self.bids, self.out, self.calls = folder / "bids", folder / "out", calls

    def segment(self, **options):
        self.calls.clear()
        return infantbrain.segment_cohort(self.bids, out=self.out, **{"passes": 1, **options})

    def growth(self, **options):
        self.calls.clear()
        images = (image_path(self.bids, visit) for visit in (FIRST, SECOND))
        return infantbrain.growth(*images, **{"ages": (12, 24), "derivatives": self.out, **options})

    def volumes(self, visit):
        return rows_of(self.out / "volumes.tsv", visit)

    def millilitres(self, visit, region):
        return float(self.volumes(visit)[region]["volume_ml"])


@pytest.fixture
def study(_finished, _calls):
    """As `segment` left it, at the same path."""
    live = _finished.with_name("live")
    shutil.rmtree(live)
    _calls.clear()
    return Study(shutil.copytree(_finished, live), _calls)


def earlier_ml(result, folder):
    result.save(folder)
    return {row["region"]: float(row["earlier_ml"]) for row in table(output(folder, "table"))}


def test_the_tables_carry_the_studys_columns_and_what_each_scan_was(study):
    result = study.segment()
    assert not study.calls
    first, other = study.volumes(FIRST)["WM"], study.volumes(OTHER)["WM"]
    expected = {"group": "preterm", "z": "-1.5", "study_region": "north", "edited": "no", "stale": "no"}
    assert expected.items() <= first.items() and "dob" not in first
    assert (first["modalities"], other["modalities"], first["voxel_mm"]) == ("T1w", "T1w+T2w", "2.5x2.5x2.5")
    assert other["study_region"] == "'=south"
    assert int(first["warnings"]) == len(result.scan("sub-01", "ses-1").warnings)
    assert table(result.outputs["parcel_table"])[0]["group"] == "preterm"
    assert any("2 with T1w, 1 with T1w+T2w" in text for text in result.warnings)
    assert not any("resolution" in text for text in result.warnings)


def test_a_mixture_of_resolutions_gets_a_warning(study):
    image_path(study.bids, OTHER, "T2w").unlink()
    shutil.rmtree(study.out / "sub-02")
    write(sample(6, (3.0, 3.0, 3.0))[0]["t1w"], image_path(study.bids, OTHER))
    warnings = study.segment().warnings
    assert any("2 with 2.5x2.5x2.5, 1 with 3x3x3" in text for text in warnings)
    assert not any("modalities" in text for text in warnings)


@pytest.mark.parametrize("loss", ["unreadable", "one image", "all images"])
def test_a_lost_input_leaves_its_results_and_marks_their_rows_stale(study, loss):
    before, volume = files_in(study.out / "sub-02"), study.millilitres(OTHER, "WM")
    images = files_in(study.bids / OTHER)
    if loss == "unreadable":
        image_path(study.bids, OTHER).write_bytes(b"")
    for modality in {"one image": ["T2w"], "all images": ["T1w", "T2w"]}.get(loss, []):
        image_path(study.bids, OTHER, modality).unlink()
    for _ in range(2):
        assert any(f"{OTHER} are stale" in text for text in study.segment().warnings)
        assert files_in(study.out / "sub-02") == before
        assert (study.volumes(OTHER)["WM"]["stale"], study.millilitres(OTHER, "WM")) == ("yes", volume)
        assert study.volumes(FIRST)["WM"]["stale"] == "no"
    for path, content in images.items():
        path.write_bytes(content)
    assert not any("stale" in text for text in study.segment().warnings)
    assert study.volumes(OTHER)["WM"]["stale"] == "no" and not study.calls


def test_if_every_input_is_lost_the_run_fails_and_every_row_is_stale(study):
    for path in study.bids.rglob("*.nii.gz"):
        path.write_bytes(b"")
    with pytest.raises(InputError, match="any subject"):
        study.segment()
    assert {row["stale"] for row in table(study.out / "volumes.tsv")} == {"yes"}
    assert output(study.out / OTHER, "structures").exists()


def test_one_lost_visit_of_a_child_keeps_its_results(study):
    before = files_in(study.out / SECOND)
    image_path(study.bids, SECOND).unlink()
    study.segment()
    assert files_in(study.out / SECOND) == before
    assert [study.volumes(visit)["WM"]["stale"] for visit in (FIRST, SECOND)] == ["no", "yes"]


def test_a_child_who_is_taken_out_of_the_study_leaves_the_tables_but_keeps_the_files(study):
    before = files_in(study.out / "sub-01")
    images = {m.lower(): image_path(study.bids, OTHER, m) for m in ("T1w", "T2w")}
    rows = [{"subject": "sub-02", "session": "ses-1", "age_months": 6, **images}]
    result = infantbrain.segment_cohort(rows, out=study.out, passes=1)
    assert files_in(study.out / "sub-01") == before and not study.volumes(FIRST)
    assert any(f"{FIRST}, {SECOND}. Their folders are kept" in text for text in result.warnings)


@pytest.mark.parametrize("place", [".", FIRST])
def test_one_scans_run_into_a_study_is_refused(study, place):
    before = files_in(study.out)
    arguments = "--t1w", image_path(study.bids, FIRST), "--age", "12mo", "--out", study.out / place
    done = command(study.out.parent, "segment", *arguments)
    assert done.returncode == 2 and "would be lost" in done.stderr
    with pytest.raises(InputError, match="would be lost"):
        infantbrain.segment(t1w=arguments[1], age=12, derivatives=study.out).save(study.out / place)
    assert files_in(study.out) == before


@pytest.mark.parametrize("where", ["in place", "manual", "a copied folder"])
def test_corrected_structures_are_measured_and_never_overwritten(study, where):
    ours = target = output(study.out / FIRST, "structures")
    manual = study.bids / "derivatives/manual" / FIRST
    if where == "manual":
        target = manual / "anat/sub-01_ses-1_desc-aseg_dseg.nii.gz"
    elif where == "a copied folder":
        target = shutil.copytree(study.out / FIRST / "anat", manual / "anat") / ours.name
    before = {visit: study.volumes(visit) for visit in (FIRST, SECOND)}
    edited, others = enlarge_hippocampus(ours, target), files_in(study.out / "sub-02")
    content = target.read_bytes()
    assert edited > 1.3 * study.millilitres(FIRST, "Left-Hippocampus")
    study.segment()
    assert study.millilitres(FIRST, "Left-Hippocampus") == pytest.approx(edited, rel=1e-4)
    assert [study.volumes(visit)["WM"]["edited"] for visit in (FIRST, SECOND, OTHER)] == ["yes", "no", "no"]
    assert study.volumes(FIRST)["Right-Putamen"]["volume_ml"] == before[FIRST]["Right-Putamen"]["volume_ml"]
    assert study.volumes(SECOND) == before[SECOND] and files_in(study.out / "sub-02") == others
    study.segment()
    assert not study.calls
    assert target.read_bytes() == content
    shutil.rmtree(manual) if manual.exists() else target.unlink()
    study.segment()
    assert study.volumes(FIRST) == before[FIRST]


def test_a_mask_that_was_corrected_in_place_is_the_brain(study):
    def trimmed(mask):
        mask[: np.flatnonzero(mask.any(axis=(1, 2)))[0] + 5] = 0
        return mask

    path = output(study.out / OTHER, "mask")
    values, voxel = rewrite(path, path, trimmed)
    content = path.read_bytes()
    study.segment()
    assert study.millilitres(OTHER, "brain") == pytest.approx(values.sum() * voxel, rel=1e-4)
    assert study.volumes(OTHER)["brain"]["edited"] == "yes" and path.read_bytes() == content
    assert study.calls["segmented"] == 1


def test_an_edit_that_cannot_be_measured_is_kept_and_named(study):
    path = output(study.out / OTHER, "parcels")
    rewrite(path, path, lambda values: values * (values != 1024))
    content = path.read_bytes()
    for passes in (1, 2):  # the second redoes every task
        assert any(path.name in text for text in study.segment(passes=passes).warnings)
        assert path.read_bytes() == content


def test_a_correction_is_not_put_on_another_image(study):
    enlarge_hippocampus(output(study.out / FIRST, "structures"))
    before = files_in(study.out / FIRST)
    write(sample(18, SPACING)[0]["t1w"], image_path(study.bids, FIRST))
    assert "has changed since you edited" in study.segment().failed["sub-01"]
    assert files_in(study.out / FIRST) == before


def test_growth_takes_the_stored_anatomy_and_registration_and_gives_what_it_would_without(study, tmp_path):
    stored = study.growth()
    assert not study.calls
    volumes = earlier_ml(stored, tmp_path)
    for region in ("brain", "GM", "WM", "Left-Thalamus"):
        assert volumes[region] == pytest.approx(study.millilitres(FIRST, region), rel=1e-5)
    anew = study.growth(derivatives=None)
    assert study.calls == {"located": 2, "segmented": 2, "registered": 1}
    assert stored.growth_factor == pytest.approx(anew.growth_factor, rel=1e-5)
    named = [
        text.replace("the earlier", f"the {FIRST}").replace("the later", "the sub-01/ses-2")
        for text in anew.warnings
    ]
    assert stored.warnings == named


@pytest.mark.parametrize("where", ["in place", "manual"])
def test_growth_reads_a_correction_that_segment_has_not_seen(study, tmp_path, where):
    manual = study.bids / "derivatives/manual" / FIRST / "anat/sub-01_ses-1_desc-aseg_dseg.nii.gz"
    edited = enlarge_hippocampus(
        output(study.out / FIRST, "structures"), manual if where == "manual" else None
    )
    result = study.growth()
    assert earlier_ml(result, tmp_path)["Left-Hippocampus"] == pytest.approx(edited, rel=1e-4)
    assert result.measures["edited"] == {"earlier": ["structures"], "later": []} and not study.calls


@pytest.mark.parametrize("change", ["image", "age", "mask", "damage"])
def test_a_stored_result_whose_inputs_changed_is_not_used_and_the_run_says_so(study, change):
    path, options = image_path(study.bids, FIRST), {}
    image = sitk.ReadImage(path)
    if change == "image":
        write(with_values(image, 2 * sitk.GetArrayFromImage(image)), path)
    elif change == "damage":
        output(study.out / FIRST, "anatomy").write_bytes(b"PK")
    else:
        options = {"ages": (13, 24)} if change == "age" else {"earlier_mask": sitk.BinaryErode(image > 0)}
    result = study.growth(method="affine", **options)
    assert study.calls["segmented"] == 1
    assert [change in text for text in result.warnings if "was not used" in text] == [True]


def test_a_scan_is_known_by_its_voxels_and_may_lack_one_image(study):
    image = sitk.ReadImage(image_path(study.bids, OTHER))
    found = infantbrain.segment(t1w=image, age=6, derivatives=[study.out])
    assert (
        found.volume_ml["WM"] == pytest.approx(study.millilitres(OTHER, "WM"), rel=1e-5) and not study.calls
    )
    stranger = infantbrain.segment(t1w=sample(18, SPACING)[0]["t1w"], age=18, passes=1, derivatives=study.out)
    assert any("holds no result for scan" in text for text in stranger.warnings)
    with pytest.raises(InputError, match="holds no result of `segment`"):
        infantbrain.segment(t1w=image, age=6, derivatives=study.bids)


def test_every_command_gives_a_scan_the_stored_mask_and_volumes(study, tmp_path):
    edited = enlarge_hippocampus(output(study.out / FIRST, "structures"))
    study.segment()
    study.calls.clear()
    scan = {"t1w": image_path(study.bids, FIRST), "age": 12, "derivatives": study.out}
    mask = read_volume(output(study.out / FIRST, "mask")).values
    assert np.array_equal(sitk.GetArrayFromImage(infantbrain.prepare(**scan).mask), mask)
    joined = {row["region"]: row["volume_ml"] for row in infantbrain.joint(**scan).volumes}
    atlas = infantbrain.dbm(study.bids, ages=(12, 24), derivatives=study.out, atlas_rounds=1, out=tmp_path)
    measured = rows_of(atlas.outputs["volumes"], FIRST)
    for region in ("brain", "WM", "Left-Hippocampus"):
        expected = pytest.approx(study.millilitres(FIRST, region), rel=1e-5)
        assert joined[region] == expected and float(measured[region]["volume_ml"]) == expected
    assert joined["Left-Hippocampus"] == pytest.approx(edited, rel=1e-4) and measured["WM"]["edited"] == "yes"
    assert not study.calls
    factors = atlas.scan("sub-01", "ses-1").measures["growth_factor"]
    assert factors == pytest.approx(study.growth().growth_factor, rel=1e-3)


def test_without_derivatives_the_commands_agree_too_and_locate_the_brain_once(study, tmp_path):
    scan = {"t1w": image_path(study.bids, FIRST), "age": 12}
    volumes = infantbrain.segment(**scan).volume_ml
    assert infantbrain.joint(**scan).measures["volume_ml"].items() <= volumes.items()
    assert infantbrain.prepare(**scan).measures["brain_ml"] == pytest.approx(volumes["brain"], rel=1e-5)
    assert study.calls == {"located": 3, "segmented": 3}
    grown = study.growth(derivatives=None, method="affine")
    assert earlier_ml(grown, tmp_path)["brain"] == pytest.approx(volumes["brain"], rel=1e-5)


def test_an_edit_in_a_folder_of_0_3_0_survives_the_upgrade_and_is_measured(tmp_path, _calls):
    shutil.unpack_archive(ROOT / "Testing/released/study-1.zip", tmp_path)
    study, scan = Study(tmp_path, _calls), tmp_path / "out" / FIRST
    path = output(scan, "structures")
    edited, content = enlarge_hippocampus(path), path.read_bytes()
    alone = infantbrain.segment(t1w=image_path(study.bids, FIRST), age=12, passes=1, derivatives=study.out)
    assert any("0.3.0 stored no anatomy" in text for text in alone.warnings)
    assert alone.volume_ml["Left-Hippocampus"] == pytest.approx(edited, rel=1e-4)
    result = study.segment()
    assert result.scan("sub-01", "ses-1").measures["edited"] == ["structures"]
    assert study.millilitres(FIRST, "Left-Hippocampus") == pytest.approx(edited, rel=1e-4)
    assert path.read_bytes() == content


@pytest.fixture
def released(tmp_path, _calls):
    """Two visits as `segment --cohort` left them in `out`, and the first as `bids` left it in `app`."""
    shutil.unpack_archive(ROOT / "Testing/released/study-2.zip", tmp_path)
    _calls.clear()
    return Study(tmp_path, _calls)


def test_a_study_of_0_4_0_gives_its_anatomy_and_registration_and_keeps_an_edit(released, tmp_path):
    volumes = earlier_ml(released.growth(), tmp_path / "grown")
    assert not released.calls
    for region in ("brain", "WM", "Left-Thalamus"):
        assert volumes[region] == pytest.approx(released.millilitres(FIRST, region), rel=1e-5)
    path = output(released.out / FIRST, "structures")
    edited, content = enlarge_hippocampus(path), path.read_bytes()
    released.segment()
    assert released.millilitres(FIRST, "Left-Hippocampus") == pytest.approx(edited, rel=1e-4)
    assert path.read_bytes() == content


def test_a_bids_apps_folder_of_0_4_0_gives_its_anatomy_and_keeps_an_edit(released, tmp_path):
    released.out = tmp_path / "app"
    found = infantbrain.segment(t1w=image_path(released.bids, FIRST), age=12, derivatives=released.out)
    assert found.volume_ml["WM"] == pytest.approx(released.millilitres(FIRST, "WM"), rel=1e-5)
    assert not released.calls
    path = output(released.out / FIRST, "structures")
    edited, content = enlarge_hippocampus(path), path.read_bytes()
    infantbrain.bids(released.bids, released.out, sessions=["1"], passes=1)
    infantbrain.bids(released.bids, released.out, "group")
    assert released.millilitres(FIRST, "Left-Hippocampus") == pytest.approx(edited, rel=1e-4)
    assert path.read_bytes() == content
