import numpy as np
import pytest
import SimpleITK as sitk

from infantbrain import InputError
from infantbrain.geometry.grid import Volume
from infantbrain.io.images.reading import read_volume, to_image
from infantbrain.io.labels.schemes import looks_like_labels, read_scheme
from infantbrain.io.results.outputs import write_outputs
from infantbrain.io.transforms.files import read_transform
from Testing.support import random_grid, scan, write

SUFFIXES = [".nii.gz", ".nii", ".nrrd", ".mha"]


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_volume_survives_each_format(suffix, random, tmp_path):
    grid, path = random_grid(random), tmp_path / f"bébé 1{suffix}"
    volume = Volume(random.normal(size=grid.shape).astype(np.float32), grid)
    write_outputs({path: volume})
    assert read_volume(path).grid.matches(grid)
    np.testing.assert_array_equal(read_volume(path).values, volume.values)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_file_cut_anywhere_is_refused_quietly(suffix, random, tmp_path, capfd):
    path = write(scan(12).t1w, tmp_path / f"cut{suffix}")
    content = path.read_bytes()
    path.write_bytes(content[: random.integers(1, len(content) - 20)])
    with pytest.raises(InputError, match="cut"):
        read_volume(path)
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize(
    ("image", "cause"),
    [
        (sitk.Image([8, 8], sitk.sitkInt16), "not one 3D volume"),
        (sitk.Image([8, 8, 8, 2], sitk.sitkInt16), "not one 3D volume"),
        (sitk.Image([8, 8, 8], sitk.sitkVectorFloat32), "several values"),
        (np.zeros((8, 8, 8)), "give a path"),
    ],
)
def test_what_is_not_one_volume_is_refused(image, cause):
    with pytest.raises(InputError, match=cause):
        read_volume(image)


def test_linear_itk_transforms_are_read_with_their_centre():
    turn = sitk.Euler3DTransform((5, 6, 7), 0.1, 0.2, 0.3, (1, 2, 3))
    np.testing.assert_allclose(read_transform(turn).map_points([9, 8, 7]), turn.TransformPoint((9, 8, 7)))


def test_a_scan_is_no_transform(once, tmp_path):
    grid = random_grid(once)
    with pytest.raises(InputError, match="not an ITK transform"):
        read_transform(write(to_image(Volume(np.ones(grid.shape), grid)), tmp_path / "scan.nii"))


def test_label_maps_are_told_from_scans():
    assert looks_like_labels(sitk.GetArrayFromImage(scan(12).labels))
    assert not looks_like_labels(sitk.GetArrayFromImage(scan(12).t1w))


def test_label_schemes_give_bids_tissues(tmp_path):
    assert read_scheme("iseg").to_tissues(np.array([0, 10, 150, 250])).tolist() == [0, 3, 1, 2]
    assert read_scheme("drawem").to_tissues(np.array([4, 2])).tolist() == [0, 1]
    (tmp_path / "dseg.tsv").write_text("index\tname\n5\tWhite_Matter\n6\tLateral ventricle\n")
    assert read_scheme(tmp_path / "dseg.tsv").to_tissues(np.array([5, 6])).tolist() == [2, 3]
    with pytest.raises(InputError, match="no label scheme"):
        read_scheme("fast")
