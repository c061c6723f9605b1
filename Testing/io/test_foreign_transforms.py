import nibabel as nib
import numpy as np
import pytest
import SimpleITK as sitk
from scipy.io import savemat
from scipy.spatial.transform import Rotation

import infantbrain
from infantbrain import InputError
from infantbrain.geometry.grid import Volume
from infantbrain.geometry.resample import resample
from infantbrain.geometry.transforms import Affine
from infantbrain.io.images.reading import read_volume, to_image
from infantbrain.io.transforms.files import read_transform, to_itk
from Testing.io.headers import FLIP, nifti
from Testing.support import random_grid, random_transform, smooth_noise, write

SPM = {"intent_code": 1007, "intent_name": "Mapping"}
NIFTYREG = {"intent_code": 1007, "intent_name": "NREG_TRANS"}
MATRIX = "1 0 0 2.5\n0 1 0 0\n0 0 1 -1e-3\n0 0 0 1\n"


def nodes_of(grid):
    return grid.points_in(np.ones(grid.shape, bool))


def save_field(path, vectors, grid, *, volumes=False, **fields):
    """From a row for each voxel, as it is to be stored."""
    values = vectors.reshape(*grid.shape, 3).transpose(2, 1, 0, 3).astype(np.float32)
    image = nib.Nifti1Image(values if volumes else values[:, :, :, None], FLIP @ grid.to_world)
    for key, value in fields.items():
        image.header[key] = value
    nib.save(image, path)
    return path


def ras(points):
    return points * [-1, -1, 1]


@pytest.mark.parametrize(
    ("name", "fields"),
    [
        ("a.nii", SPM),
        ("y_a.nii", {}),
        ("iy_a.nii.gz", {"intent_code": 1007}),
        ("a.img", {"descrip": "Deformation"}),
        ("a.nii.gz", NIFTYREG),
        ("a.nii.gz", NIFTYREG | {"intent_p1": 1}),
    ],
)
def test_fields_of_spm_and_niftyreg(name, fields, random, tmp_path):
    grid, truth = random_grid(random, spacing=(3, 4)), random_transform(random, "chain")
    points = nodes_of(grid)
    stored = ras(truth.map_points(points) - points * fields.get("intent_p1", 0))
    found = read_transform(save_field(tmp_path / name, stored, grid, **fields)).map_points(points)
    np.testing.assert_allclose(found, truth.map_points(points), atol=1e-3)


def test_where_spm_gives_no_position_the_result_is_blank(once, tmp_path):
    grid = random_grid(once)
    stored = ras(nodes_of(grid))
    stored[: 3 * 12 * 14] = np.nan
    wider = Volume(np.ones(grid.shape, np.float32), grid).padded(2)
    field = save_field(tmp_path / "iy_a.nii", stored, grid)
    warped = infantbrain.apply(field, to_image(wider), reference=to_image(wider)).warped
    expected = np.zeros(wider.grid.shape)
    expected[5:-2, 2:-2, 2:-2] = 1
    np.testing.assert_array_equal(sitk.GetArrayFromImage(warped), expected)


def test_spm_places_every_image_by_its_sform(once, tmp_path):
    """After SPM's coregistration, the qform still has the old place, and ITK goes by that."""
    grid, values = random_grid(once), smooth_noise(once, (10, 12, 14))
    files = [
        nifti(
            tmp_path / f"{shift}.nii",
            values,
            qform=Affine.of(np.eye(3), onto=(shift, 0, 1)).matrix @ grid.to_world,
            sform=grid.to_world,
            sform_code=2,
        )
        for shift in (3, -4)
    ]
    field = save_field(tmp_path / "y_a.nii", ras(nodes_of(grid)), grid, **SPM)
    result = infantbrain.apply(field, files[0], reference=files[1])
    np.testing.assert_allclose(sitk.GetArrayFromImage(result.warped), values, atol=1e-3)
    assert ["qform and sform disagree" in warning for warning in result.warnings] == [True, True]


@pytest.mark.parametrize("scale", [0.5, 1, 1.6, 2.6])
@pytest.mark.parametrize("degrees", [0, 40, 90, 180])
def test_large_displacements_are_not_taken_for_positions(scale, degrees, once, tmp_path):
    grid = random_grid(once)
    points = nodes_of(grid)
    truth = Affine.of(scale * Rotation.from_euler("z", degrees, degrees=True).as_matrix(), onto=(50, 0, 9))
    path = save_field(tmp_path / "y_a.nii", truth.map_points(points) - points, grid, intent_code=1007)
    np.testing.assert_allclose(read_transform(path).map_points(points), truth.map_points(points), atol=1e-3)


@pytest.mark.parametrize(
    ("stored", "fields", "cause"),
    [
        (
            ras,
            {"intent_code": 1007},
            "positions rather than displacements, as the fields of SPM and NiftyReg",
        ),
        (lambda points: 0.7 * ras(points) + 40, {}, "positions rather than displacements"),
        (lambda points: points, {"intent_code": 1007}, "positions rather than displacements"),
        (np.zeros_like, SPM, "SPM's fields of positions, but its values are not"),
        (np.ones_like, NIFTYREG, "NiftyReg's fields of positions, but its values are not"),
        (ras, NIFTYREG | {"intent_p1": 2}, "NiftyReg's control points"),
        (ras, NIFTYREG | {"intent_p1": 5}, "NiftyReg's control points or velocities"),
        (np.ones_like, {"descrip": "Flow Field"}, "SPM's DARTEL"),
        (np.zeros_like, {"volumes": True, "intent_code": 2006}, r"FSL's \(fnirt disp field\)"),
        (np.zeros_like, {"intent_code": 2007}, r"FSL's \(fnirt cubic spline coef\)"),
        (np.zeros_like, {"volumes": True}, "FSL's FNIRT, MRtrix"),
    ],
)
def test_fields_that_are_refused_by_name(stored, fields, cause, once, tmp_path):
    grid = random_grid(once)
    with pytest.raises(InputError, match=cause):
        read_transform(save_field(tmp_path / "a.nii.gz", stored(nodes_of(grid)), grid, **fields))


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("flirt.mat", MATRIX, "FSL's FLIRT"),
        ("aladin.txt", MATRIX, "NiftyReg"),
        ("rigid.txt", f"# command_history: mrregister\n{MATRIX}", "MRtrix"),
        ("a.aff12.1D", "1 0 0 0 0 1 0 0 0 0 1 0", "AFNI's"),
        ("talairach.lta", "type = 1", "FreeSurfer's"),
        (
            "talairach.xfm",
            "MNI Transform File\nTransform_Type = Linear;\nLinear_Transform =\n1 0 0 5\n0 1 0 0\n0 0 1 0;",
            "MNI",
        ),
        ("TransformParameters.0.txt", '(Transform "EulerTransform")\n', "elastix's"),
        ("a.dof.gz", "x", "MIRTK's"),
    ],
)
def test_files_that_are_refused_by_name(name, content, cause, tmp_path):
    (tmp_path / name).write_text(content)
    with pytest.raises(InputError, match=f"{name}: it is .*{cause}"):
        read_transform(tmp_path / name)


def test_spms_matlab_files_are_named(tmp_path):
    savemat(tmp_path / "a_sn.mat", {"Affine": np.eye(4)})
    with pytest.raises(InputError, match="SPM's _sn"):
        read_transform(tmp_path / "a_sn.mat")


def test_the_affine_type_of_c3d_and_greedy(tmp_path):
    numbers = {
        "MatrixOffsetTransformBase_double_3_3": [2.0, 0, 0, 0, 1, 0, 0, 0, 1, 1, 2, 3],
        "fixed": [1.0, 0, 0],
    }
    savemat(tmp_path / "a.mat", numbers, format="4", oned_as="column")
    np.testing.assert_allclose(read_transform(tmp_path / "a.mat").map_points([3, 0, 0]), [6, 2, 3])


def test_no_transform_of_a_file_is_passed_over(tmp_path):
    path, step = tmp_path / "a.tfm", sitk.TranslationTransform(3, (1, 0, 0))
    sitk.WriteTransform(sitk.CompositeTransform([step, step]), str(path))
    np.testing.assert_allclose(read_transform(path).map_points([0, 0, 0]), [2, 0, 0])
    path.write_text(path.read_text().replace("Transform: CompositeTransform_double_3_3\n", ""))
    with pytest.raises(InputError, match="2 separate transforms"):
        read_transform(path)


@pytest.mark.parametrize("suffix", [".h5", ".tfm", ".txt", ".mat"])
@pytest.mark.parametrize("kind", ["affine", "bspline"])
def test_itks_own_formats(kind, suffix, once, tmp_path):
    truth, path = random_transform(once, kind), tmp_path / f"a{suffix}"
    sitk.WriteTransform(to_itk(truth), str(path))
    np.testing.assert_allclose(
        read_transform(path).map_points([1, 2, 3]), truth.map_points([1, 2, 3]), atol=1e-5
    )
    if kind == "affine":
        np.testing.assert_allclose(read_transform(f"[{path},1]").matrix, truth.inverse().matrix, atol=1e-9)
        np.testing.assert_allclose(read_transform(f"[ {path}, 0 ]").matrix, truth.matrix, atol=1e-9)
    else:
        with pytest.raises(InputError, match="Give the file of its inverse"):
            read_transform(f"[{path},1]")


def test_a_field_of_spm_may_be_chained(once, tmp_path):
    grid, shift = random_grid(once), Affine.of(np.eye(3), onto=(1, 2, 0))
    image = write(to_image(Volume(smooth_noise(once, grid.shape), grid)), tmp_path / "a.nii")
    field = save_field(tmp_path / "y_a.nii", ras(0.9 * nodes_of(grid)), grid)
    warped = infantbrain.apply(field, image, then=to_itk(shift), reference=image).warped
    expected = resample(read_volume(image), grid, Affine.of(0.9 * np.eye(3)).then(shift))
    np.testing.assert_allclose(sitk.GetArrayFromImage(warped), expected, atol=1e-3)
