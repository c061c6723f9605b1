"""`segment`, and what builds on it, with the simulated sample. It is easy, being the atlas."""

import json

import numpy as np
import pytest
import SimpleITK as sitk
from scipy.spatial.transform import Rotation

import infantbrain
from infantbrain.domain.structures import STRUCTURES
from infantbrain.geometry.transforms import Affine
from infantbrain.io.images.reading import read_volume
from infantbrain.io.labels.schemes import read_scheme
from infantbrain.samples.anatomical import sample_scan
from Testing.support import dice, moved, sample, with_values, write
from Testing.workflows.children import command, table

values = sitk.GetArrayFromImage


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    """The README's first command."""
    folder = tmp_path_factory.mktemp("sample")
    done = command(folder, "segment", "--sample", "--out", "out")
    assert (done.returncode, done.stderr) == (0, "")
    record = json.loads((folder / "out/result.json").read_text())
    return record, {role: folder / "out" / name for role, name in record["outputs"].items()}


def test_the_sample_is_segmented_and_called_simulated(written):
    record, files = written
    assert dice(read_volume(files["labels"]).values, values(sample_scan(0.5).labels), (1, 2)) > 0.88
    assert record["warnings"] == []
    assert "simulated" in files["report"].read_text()


def test_the_outputs_agree_with_each_other(written):
    _, files = written
    labels, structures, mask = (read_volume(files[role]) for role in ("labels", "structures", "mask"))
    assert labels.grid.matches(read_volume(files["t1w"]).grid)
    assert np.array_equal(read_scheme("freesurfer").to_tissues(structures.values), labels.values)
    assert np.array_equal(mask.values > 0, labels.values > 0)
    shares = {name: read_volume(files[f"probability_{name}"]).values for name in ("GM", "WM", "CSF")}
    assert np.allclose(sum(shares.values()), mask.values, atol=1e-4)
    volumes = {row["region"]: float(row["volume_ml"]) for row in table(files["volumes"])}
    for name, share in shares.items():
        assert volumes[name] == pytest.approx(
            share.sum(dtype=float) * labels.grid.voxel_volume / 1000, rel=1e-3
        )
        assert volumes[name] == pytest.approx(
            sum(volumes[s.name] for s in STRUCTURES.values() if s.tissue == name), rel=1e-3
        )
    listed = {
        int(row["index"]): row["name"] for row in table(files["structures"].with_name("structures.tsv"))
    }
    assert set(listed) == set(np.unique(structures.values)[1:]) == set(STRUCTURES)
    assert listed[17] == "Left-Hippocampus"


def test_parcels_cover_the_cortex_and_the_table_has_their_thickness(written):
    _, files = written
    parcels, thickness, structures = (
        read_volume(files[role]) for role in ("parcels", "thickness", "structures")
    )
    sides = np.select([structures.values == 3, structures.values == 42], [1, 2])
    assert np.array_equal(parcels.values // 1000, sides)
    assert np.array_equal(thickness.values > 0, sides > 0)
    rows = {row["region"]: row for row in table(files["parcel_table"])}
    assert len(rows) == 68
    for row in rows.values():
        mean = thickness.values[parcels.values == int(row["label"])].mean()
        assert 1.2 < float(row["thickness_mm"]) == pytest.approx(mean, rel=1e-3)
    back = [
        parcels.grid.points_in(parcels.values == int(rows[f"ctx-lh-{name}"]["label"]))[:, 1].mean()
        for name in ("frontalpole", "parsopercularis", "precentral", "postcentral", "precuneus", "cuneus")
    ]
    assert back == sorted(back)


def test_left_structures_lie_on_the_left(written):
    structures = read_volume(written[1]["structures"])
    for code, structure in STRUCTURES.items():
        if side := {"Left": 1, "Right": -1}.get(structure.name.partition("-")[0]):
            assert np.mean(side * structures.grid.points_in(structures.values == code)[:, 0] > -1) > 0.99


def test_a_turned_scan_with_thick_slices_z_scores_and_a_mask_of_its_own():
    images, truth = sample(12, (1.5, 1.5, 4.0))
    motion = Affine.of(
        Rotation.from_euler("xyz", (150, 40, -70), degrees=True).as_matrix(), onto=(300, -80, 40)
    )
    raw, mask = values(images["t1w"]).astype(np.float32), sitk.BinaryDilate(truth > 0, (1, 1, 0))
    scored = with_values(truth, (raw - raw[raw > 0].mean()) / raw[raw > 0].std())
    result = infantbrain.segment(t1w=moved(scored, motion), mask=moved(mask, motion), age="1y", passes=1)
    assert np.array_equal(values(result.mask), values(mask))
    assert dice(values(result.labels), values(truth), (1, 2)) > 0.8
    left = np.argwhere(values(result.structures) == 2)[:, 2].mean()
    assert left > np.argwhere(values(result.structures) == 41)[:, 2].mean()
    slices, sides = result.warnings
    assert "has slices of 4 mm" in slices
    assert "left and right are unknown" in sides


def test_a_cohort_gets_one_table_and_a_warning_for_an_age_out_of_range(tmp_path):
    write(sample(24)[0]["t2w"], tmp_path / "a.nii.gz")
    (tmp_path / "cohort.csv").write_text("subject,age_months,t2w\nsub-01,48,a.nii.gz\n")
    result = infantbrain.segment_cohort(tmp_path / "cohort.csv", out=tmp_path / "out", passes=1)
    rows = {row["region"]: row for row in table(result.outputs["volumes"])}
    assert (rows["Left-Thalamus"]["subject"], rows["Left-Thalamus"]["label"]) == ("sub-01", "10")
    assert 3 < float(rows["Left-Thalamus"]["volume_ml"]) < 9
    assert result.scan("sub-01", "48mo").outputs["structures"].name.endswith("desc-structures_dseg.nii.gz")
    assert ["birth to 24 months" in text for text in result.warnings] == [True]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"age": 6}, "no image"),
        ({"t1w": "a.nii"}, "no age"),
        ({"t1w": "a.nii", "sample": True}, "choose one"),
    ],
)
def test_what_is_missing_is_named(options, cause):
    with pytest.raises(infantbrain.InputError, match=cause):
        infantbrain.segment(**options)


def test_joint_needs_no_library(tmp_path):
    images, truth = sample(0.5)
    result = infantbrain.joint(t2w=images["t2w"], age="2wk", labels=truth, label_scheme="bids")
    assert result.measures["dice"]["WM"] > 0.8
    assert result.measures["registration_dice"]["WM"] > 0.8
    assert np.array_equal(
        read_scheme("freesurfer").to_tissues(values(result.structures)), values(result.labels)
    )
    outputs = json.loads(result.save(tmp_path).read_text())["outputs"]
    assert read_volume(tmp_path / outputs["template"]).grid.matches(
        read_volume(tmp_path / outputs["warped"]).grid
    )
    assert result.warnings == []


def test_a_library_of_unlabelled_scans_gets_structures_unless_it_follows_the_paper():
    rows = [{"subject": "a", "age_months": 12, "t1w": sample(12, (3.0, 3.0, 3.0))[0]["t1w"]}]
    assert infantbrain.build_library(rows).measures["structures"]["10"] == "Left-Thalamus"
    assert infantbrain.build_library(rows, preset="paper").measures["structures"] == {}
