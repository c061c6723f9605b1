"""`segment` with the user's own structures."""

import numpy as np
import pytest
import SimpleITK as sitk

import infantbrain
from infantbrain import InputError
from Testing.support import sample, with_values, write
from Testing.workflows.children import command, table
from Testing.workflows.studies import counted, enlarge_hippocampus, output

values = sitk.GetArrayFromImage
VOXEL_ML = 0.008


@pytest.fixture(scope="module")
def segment():
    with counted():
        yield lambda **more: infantbrain.segment(t1w=sample(12)[0]["t1w"], age=12, passes=1, **more)


@pytest.fixture(scope="module")
def plain(segment):
    return segment()


def test_our_own_unedited_structures_change_nothing(segment, plain):
    again = segment(labels=plain.structures)
    assert again.volume_ml == pytest.approx(plain.volume_ml) and again.parcel_table == plain.parcel_table


@pytest.mark.parametrize("codes", [(1, 2, 3), (150, 250, 10)], ids=["bids", "iseg"])
def test_anothers_tissues_are_counted_and_get_our_structures(segment, plain, codes):
    truth = values(sample(12)[1])
    found = segment(labels=with_values(sample(12)[1], np.array([0, *codes], np.uint8)[truth]))
    assert np.array_equal(values(found.labels), truth)
    for code, name in enumerate(("GM", "WM", "CSF"), 1):
        assert found.volume_ml[name] == pytest.approx(np.count_nonzero(truth == code) * VOXEL_ML)
    assert found.volume_ml["Left-Thalamus"] == pytest.approx(plain.volume_ml["Left-Thalamus"], rel=0.2)
    assert len(found.parcel_table) == 68 and found.measures["edited"] == ["structures"]


def test_a_thicker_cortex_in_the_labels_is_a_thicker_cortex(segment, plain):
    codes = values(plain.structures)
    grown = values(
        sitk.BinaryDilate(with_values(plain.structures, np.uint8(codes == 3)), (1, 1, 1), sitk.sitkCross)
    )
    found = segment(labels=with_values(plain.structures, np.where((grown > 0) & (codes == 2), 3, codes)))

    def gain(side):
        old, new = (
            [row["thickness_mm"] for row in each.parcel_table if side in row["region"]]
            for each in (plain, found)
        )
        return np.mean(new) - np.mean(old)

    assert gain("-lh-") > 1 > 0.4 > abs(gain("-rh-"))


def test_an_aparc_aseg_keeps_its_parcels_and_gets_the_csf_that_it_lacks(segment, plain):
    codes, parcels = values(plain.structures).astype(np.uint16), values(plain.parcels)
    parcels[parcels == 1024] = 1022
    codes = np.where(parcels > 0, parcels, np.where(codes == 24, 0, np.where(codes == 4, 5, codes)))
    found = segment(labels=with_values(plain.structures, codes))
    assert np.array_equal(values(found.structures), values(plain.structures))
    assert np.array_equal(values(found.parcels), parcels)


def test_names_tell_the_structures_of_another_coding(segment, plain, tmp_path):
    names = {1: "WM", 2: "cortex", 3: "CSF", 4: "left hippocampus", 5: "Thalami", 6: "deep GM"}
    (tmp_path / "mine.tsv").write_text(
        "index\tname\n" + "".join(f"{n}\t{name}\n" for n, name in names.items())
    )
    codes = values(plain.structures)
    mine = np.array([0, 6, 1, 3], np.uint8)[values(plain.labels)]
    for value, ours in {2: (3, 42), 4: (17, 18), 5: (10, 49)}.items():
        mine[np.isin(codes, ours)] = value
    found = values(
        segment(labels=write(with_values(plain.labels, mine), tmp_path / "mine.nii.gz")).structures
    )
    assert (found[codes == 18] == 17).all()
    assert np.array_equal(found[np.isin(mine, (1, 2, 5))], codes[np.isin(mine, (1, 2, 5))])


def test_labels_of_something_else_get_a_warning_or_an_error(segment, plain):
    shifted = with_values(plain.structures, np.roll(values(plain.structures), 6, 1))
    assert any("agrees little" in text for text in segment(labels=shifted).warnings)
    with pytest.raises(InputError, match="label"):
        segment(labels=plain.mask)


def test_an_edit_in_one_scans_folder_is_not_overwritten_but_can_be_measured_there(plain, tmp_path):
    plain.save(tmp_path / "out")
    path = output(tmp_path / "out", "structures")
    edited, content = enlarge_hippocampus(path), path.read_bytes()
    with pytest.raises(InputError, match="you have edited it"):
        plain.save(tmp_path / "out")
    scan = "--t1w", write(sample(12)[0]["t1w"], tmp_path / "t1.nii.gz"), "--age", "12mo"
    done = command(tmp_path, "segment", *scan, "--labels", path, "--derivatives", "out", "--out", "out")
    assert done.returncode == 0, done.stderr
    rows = {row["region"]: float(row["volume_ml"]) for row in table(output(tmp_path / "out", "volumes"))}
    assert rows["Left-Hippocampus"] == pytest.approx(edited, rel=1e-4) and path.read_bytes() == content
