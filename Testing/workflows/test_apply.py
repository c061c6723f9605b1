import json

import nibabel as nib
import numpy as np
import pytest
import SimpleITK as sitk
from nitransforms import linear
from scipy.io import loadmat
from scipy.spatial.transform import Rotation

import infantbrain
from infantbrain import InputError
from infantbrain.geometry.grid import Grid, Volume
from infantbrain.geometry.transforms import Affine
from infantbrain.io.images.reading import read_volume, to_image
from infantbrain.io.transforms.files import to_itk
from infantbrain.io.transforms.writing import write_transform
from Testing.cli.test_commands import command
from Testing.io.headers import FLIP
from Testing.support import random_grid, random_transform, smooth_noise, write

GRID = Grid.of((14, 12, 10), (2, 2, 2), (-13, -11, -9))
NOISE = smooth_noise(np.random.default_rng(0), (15, *GRID.shape)).clip(-2.5, 2.5) / 2.5
INSIDE = np.pad(np.ones((6, 8, 10), np.float32), 2)
LABELS = INSIDE * (2 + np.sign(NOISE[0]))
STILL = sitk.AffineTransform(3)
SHIFT = sitk.TranslationTransform(3, (0.7, 0.2, -1.1))


def image_of(values):
    return to_image(Volume(values.astype(np.float32), GRID))


def carried(values, transform=STILL, **options):
    result = infantbrain.apply(transform, image_of(values), reference=image_of(values), **options)
    return sitk.GetArrayFromImage(result.warped)


def series(path, volumes, intent=0):
    image = nib.Nifti1Image(volumes.T.astype(np.float32), FLIP @ GRID.to_world)
    image.header.set_intent(intent)
    image.header.set_xyzt_units("mm", "msec")
    image.header["pixdim"][4] = 800
    nib.save(image, path)
    return path


MAPS = {
    "diffusivity": INSIDE * (0.002 + 0.001 * NOISE[0]),
    "jacobian": 1 + 0.03 * NOISE[0],
    "masked jacobian": INSIDE * (2 + 0.03 * NOISE[0]),
    "affine jacobian": INSIDE * 1.3,
    "log jacobian": 0.04 * NOISE[0],
    "regional means": LABELS * 0.0007,
    "sharp probability": np.where(LABELS == 3, 0.98, 0.01),
}


@pytest.mark.parametrize("name", MAPS)
def test_real_values_survive(name):
    values = MAPS[name]
    expected = sitk.GetArrayFromImage(sitk.Resample(image_of(values), SHIFT))
    np.testing.assert_allclose(carried(values, SHIFT), expected, atol=1e-5 * np.abs(values).max())
    for interpolation in "nearest", "label":
        np.testing.assert_allclose(carried(values, interpolation=interpolation), values, rtol=1e-6)


def test_labels_and_masks_in_floats_are_still_labels():
    assert set(np.unique(carried(LABELS * 0.9882, SHIFT))) == {0, 1, 3}
    assert set(np.unique(carried(INSIDE * 0.99999, SHIFT))) == {0, 1}
    assert set(np.unique(carried(INSIDE + 1e-6, SHIFT))) == {0, 1}
    assert set(np.unique(carried(INSIDE * 1.03, SHIFT))) == {0, np.float32(1.03)}
    frayed = np.where(NOISE[1] > 0.6, 0.8 * LABELS, LABELS)
    np.testing.assert_array_equal(carried(frayed, interpolation="label"), np.rint(frayed))


@pytest.mark.parametrize("name", ["out.nii.gz", "out.nrrd", "out.mha", "folder"])
def test_a_series_is_carried_volume_by_volume(name, tmp_path):
    volumes = np.stack([(2 + NOISE[0]) * scale for scale in (1, 2, 3)])
    source = series(tmp_path / "series.nii.gz", volumes)
    result = infantbrain.apply(SHIFT, source, reference=source)
    saved = result.save(tmp_path / name)
    path = saved.parent / "warped.nii.gz" if name == "folder" else saved
    written = sitk.ReadImage(path)
    assert (written.GetSize(), result.warnings) == ((14, 12, 10, 3), [])
    assert written.GetSpacing() == pytest.approx((2, 2, 2, 0.8))
    expected = [sitk.GetArrayFromImage(sitk.Resample(image_of(each), SHIFT)) for each in volumes]
    np.testing.assert_allclose(sitk.GetArrayFromImage(written), expected, atol=1e-4)
    again = infantbrain.apply(STILL, path, reference=image_of(INSIDE)).warped
    np.testing.assert_allclose(sitk.GetArrayFromImage(again), expected, atol=1e-4)


def test_a_list_of_label_maps_in_nrrd(tmp_path):
    path = write(to_image(Volume(np.stack([LABELS, 5 * INSIDE]).astype(np.uint8), GRID)), tmp_path / "a.nrrd")
    with pytest.raises(InputError, match="vectors or tensors"):
        infantbrain.apply(SHIFT, path, reference=path)
    path.write_bytes(path.read_bytes().replace(b"kinds: vector", b"kinds: list"))
    values = sitk.GetArrayFromImage(infantbrain.apply(SHIFT, path, reference=path).warped)
    assert [set(np.unique(each)) for each in values] == [{0, 1, 3}, {0, 5}]


def tensors(*order):
    turns = Rotation.from_rotvec(NOISE[:3].reshape(3, -1).T).as_matrix()
    full = turns @ np.diag([1.7e-3, 5e-4, 3e-4]) @ turns.transpose(0, 2, 1)
    return full.reshape(-1, 9).T[list(order)].reshape(-1, *GRID.shape) * INSIDE


@pytest.mark.parametrize(
    ("volumes", "intent", "cause"),
    [
        (NOISE[:3, None], "vector", "vectors or tensors"),
        (NOISE[:3], "fnirt disp field", "vectors or tensors"),
        (NOISE[:3, None], 0, "several values in each voxel, as vectors"),
        (tensors(0, 3, 4, 6, 7, 8)[:, None], "symmetric matrix", "vectors or tensors"),
        (INSIDE * NOISE[:3] / np.linalg.norm(NOISE[:3], axis=0), 0, "3 volumes are unit vectors"),
        (INSIDE * np.reshape([1, 0, 0], (3, 1, 1, 1)), 0, "3 volumes are unit vectors"),
        (tensors(0, 1, 2, 4, 5, 8), 0, "6 volumes are tensors"),
        (tensors(0, 3, 4, 6, 7, 8), 0, "6 volumes are tensors"),
        (tensors(0, 4, 8, 1, 2, 5), 0, "6 volumes are tensors"),
        (np.concatenate([2 + NOISE[:1], NOISE[1:]]), 0, "15 volumes are spherical harmonics"),
    ],
)
def test_vectors_and_tensors_are_refused(volumes, intent, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        infantbrain.apply(SHIFT, series(tmp_path / "a.nii", volumes, intent), reference=image_of(INSIDE))


@pytest.mark.parametrize(
    ("volumes", "warned"),
    [
        (np.stack([LABELS == 1, LABELS == 3, LABELS == 0]), []),
        (np.stack([(2 + NOISE[0]) * 0.6**echo for echo in range(6)]), []),
        (5 + NOISE[:6], []),
        (5 + NOISE, []),
        (NOISE[:4], []),
        (NOISE[:3], [True]),
    ],
    ids=["one mask for each tissue", "echoes", "six scans", "fifteen scans", "four signed", "three signed"],
)
def test_other_series_are_not_taken_for_them(volumes, warned, tmp_path):
    result = infantbrain.apply(STILL, series(tmp_path / "a.nii", volumes), reference=image_of(INSIDE))
    np.testing.assert_allclose(sitk.GetArrayFromImage(result.warped), volumes, atol=1e-6)
    assert ["not reoriented" in warning for warning in result.warnings] == warned


def test_gradient_directions_that_stay_behind_are_named(tmp_path):
    (tmp_path / "dwi.bvec").write_text("0 1\n0 0\n0 0\n")
    source = series(tmp_path / "dwi.nii.gz", 2 + NOISE[:2])
    (warning,) = infantbrain.apply(SHIFT, source, reference=source).warnings
    assert ".bvec file were not turned" in warning


def test_further_transforms_act_in_order_with_one_resampling(once, tmp_path):
    image = write(image_of(once.normal(size=GRID.shape)), tmp_path / "a.nii.gz")
    field = to_itk(random_transform(once, "dense"))
    warp = write(field.GetDisplacementField(), tmp_path / "1Warp.nii.gz")
    first, second = (to_itk(random_transform(once, "affine")) for _ in range(2))
    sitk.WriteTransform(first, str(tmp_path / "0GenericAffine.mat"))
    sitk.WriteTransform(second, str(tmp_path / "b.tfm"))
    further = "--then", tmp_path / "0GenericAffine.mat", "--then", f"[{tmp_path / 'b.tfm'},1]"
    assert (
        command("apply", warp, image, *further, "--reference", image, "--out", tmp_path / "out").exit_code
        == 0
    )
    expected = sitk.Resample(
        sitk.ReadImage(image), sitk.CompositeTransform([second.GetInverse(), first, field])
    )
    np.testing.assert_allclose(
        read_volume(tmp_path / "out/warped.nii.gz").values, read_volume(expected).values, atol=1e-3
    )
    assert len(json.loads((tmp_path / "out/result.json").read_text())["inputs"]["then"]) == 2
    done = command("apply", tmp_path / "b.tfm", image, "--then", warp, "--reference", image, "--out", warp)
    assert "Will not overwrite" in done.stderr


@pytest.fixture(params=["chain", "inverse", "dense", "affine"])
def exported(request, once, tmp_path):
    """A transform, an image on its fixed grid, and the folder of its export."""
    grid = random_grid(once, (24, 22, 20), (1.0, 1.5))
    truth = random_transform(once, request.param.replace("inverse", "chain"))
    truth = truth.inverse() if request.param == "inverse" else truth
    sitk.WriteTransform(to_itk(truth), str(tmp_path / "transform.h5"))
    image = write(to_image(Volume(smooth_noise(once, grid.shape, 3), grid)), tmp_path / "fixed.nii.gz")
    done = command("export", tmp_path / "transform.h5", "--reference", image, "--out", tmp_path / "ants")
    assert (done.exit_code, done.stderr) == (0, "")
    return truth, image, tmp_path / "ants"


def inner_points(image):
    grid = read_volume(image).grid
    return grid.points_in(np.pad(np.ones(np.subtract(grid.shape, 12), bool), 6), at_most=60)


def test_an_export_is_the_same_transform_for_itk(exported):
    truth, image, folder = exported
    outputs = json.loads((folder / "result.json").read_text())["outputs"]
    affine = sitk.ReadTransform(str(folder / outputs["affine"]))
    warp, inverse = (
        sitk.DisplacementFieldTransform(sitk.ReadImage(folder / outputs[role], sitk.sitkVectorFloat64))
        for role in ("warp", "inverse_warp")
    )
    points = inner_points(image)
    there = [affine.TransformPoint(warp.TransformPoint(point)) for point in points]
    np.testing.assert_allclose(there, truth.map_points(points), atol=1e-3)
    back = [inverse.TransformPoint(affine.GetInverse().TransformPoint(point)) for point in there]
    assert np.linalg.norm(back - points, axis=1).mean() < 0.05


def test_the_exported_affine_file_is_matlabs_for_scipy_and_nitransforms(exported, tmp_path):
    _, image, folder = exported
    path, points = folder / "0GenericAffine.mat", inner_points(image)
    affine = sitk.ReadTransform(str(path))
    assert loadmat(path)["AffineTransform_double_3_3"].ravel().tolist() == list(affine.GetParameters())
    in_ras = linear.load(path, fmt="itk").map(points * (-1, -1, 1))
    np.testing.assert_allclose(in_ras * (-1, -1, 1), [affine.TransformPoint(p) for p in points], atol=1e-3)
    sitk.WriteTransform(affine, str(tmp_path / "itk.mat"))
    assert path.read_bytes() == (tmp_path / "itk.mat").read_bytes()


@pytest.mark.parametrize("inverted", [False, True])
def test_the_hdf5_that_version_0_3_exported_as_a_mat_file_is_applied(tmp_path, inverted):
    affine, image = Affine.of(np.diag([1.1, 0.9, 1]), onto=(1, -2, 0.5)), image_of(NOISE[0])
    write_transform(affine, tmp_path / "affine.h5")
    path = (tmp_path / "affine.h5").rename(tmp_path / "0GenericAffine.mat")
    found, expected = (
        sitk.GetArrayFromImage(infantbrain.apply(each, image, reference=image).warped)
        for each in (f"[{path},{int(inverted)}]", to_itk(affine.inverse() if inverted else affine))
    )
    np.testing.assert_allclose(found, expected, atol=1e-5)


def test_antspy_agrees_on_an_export(exported):
    ants = pytest.importorskip("ants")
    truth, image, folder = exported
    affine, warp, inverse = (
        str(folder / name) for name in ("0GenericAffine.mat", "1Warp.nii.gz", "1InverseWarp.nii.gz")
    )
    scan = ants.image_read(str(image))
    for theirs, ours in [
        ({"transformlist": [warp, affine]}, [to_itk(truth)]),
        ({"transformlist": [affine, inverse], "whichtoinvert": [True, False]}, [f"[{affine},1]", inverse]),
    ]:
        warped = infantbrain.apply(ours[0], image, then=ours[1:], reference=image).warped
        expected = ants.apply_transforms(scan, scan, **theirs).numpy().T
        assert np.mean(expected != 0) > 0.3
        assert np.mean(np.abs(sitk.GetArrayFromImage(warped) - expected) < 1e-3) > 0.999


def test_a_flat_transform_is_not_exported():
    with pytest.raises(InputError, match="flattens"):
        infantbrain.export(to_itk(Affine.of(np.diag([1, 1, 0]))), reference=image_of(INSIDE))
