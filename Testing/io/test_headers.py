import gzip
import os
import sys
from contextlib import suppress

import numpy as np
import pytest
import SimpleITK as sitk

from infantbrain import InputError
from infantbrain.geometry.grid import Grid, Volume
from infantbrain.geometry.resample import sample
from infantbrain.io.images.reading import check_image, grid_of, read_channels, read_image, to_image
from infantbrain.io.results.outputs import write_outputs
from infantbrain.io.transforms.files import read_transform
from Testing.io.headers import dicom, mgh, nifti, save
from Testing.support import random_grid, write

VALUES = np.random.default_rng(0).integers(1, 2000, (10, 12, 14)).astype(np.int16)


@pytest.fixture
def grid(once):
    return random_grid(once)


def assert_read(path, grid, *warned, values=VALUES):
    check_image(path)
    volume, warnings = read_image(path, "scan")
    assert volume.grid.matches(grid)
    np.testing.assert_allclose(volume.values, values, rtol=1e-6)
    assert volume.values.dtype.isnative
    assert volume.values.flags.writeable
    for warning, words in zip(warnings, warned, strict=True):
        assert warning.startswith(f"The scan {path}: ")
        assert words in warning


def assert_refused(path, cause):
    for read in check_image, read_image:
        with pytest.raises(InputError, match=cause):
            read(path)


def sheared(grid, amount):
    shear = np.eye(4)
    shear[1, 2] = amount * grid.spacing[2] / grid.spacing[1]
    return Grid(grid.shape, grid.to_world @ shear)


@pytest.mark.parametrize(
    "name", ["a.nii", "bébé 赤ちゃん/a.nii.gz", "A.NII.GZ", "a.hdr", "A.HDR", "a.hdr.gz"]
)
@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("order", "<>")
def test_every_kind_of_nifti(name, version, order, grid, tmp_path):
    forms = {"qform": grid.to_world, "sform": grid.to_world}
    assert_read(nifti(tmp_path / name, VALUES, **forms, version=version, order=order), grid)


@pytest.mark.parametrize("suffix", [".NRRD", ".MHA"])
def test_upper_case_in_other_formats(suffix, grid, tmp_path):
    path = write(to_image(Volume(VALUES, grid)), tmp_path / f"é/a{suffix.lower()}")
    assert_read(path.rename(path.with_suffix(suffix)), grid)


@pytest.mark.skipif(sys.platform != "linux", reason="other systems allow no such name")
def test_a_name_in_a_legacy_code_page(grid, tmp_path):
    stem = os.fsdecode(b"b\xe9b\xe9")
    assert_read(nifti(tmp_path / f"{stem}.nii", VALUES, qform=grid.to_world), grid)
    path = write(to_image(Volume(VALUES, grid)), tmp_path / "a.nrrd")
    assert_refused(path.rename(path.with_stem(stem)), "not in UTF-8")


@pytest.mark.parametrize(("code", "shear", "used"), [(1, 0, "sform"), (2, 0, "qform"), (1, 0.01, "qform")])
def test_between_qform_and_sform_the_choice_is_itks(code, shear, used, random, tmp_path):
    one, other = random_grid(random), random_grid(random)
    other = sheared(Grid.of(one.size, one.spacing, other.origin, other.direction), shear)
    path = nifti(tmp_path / "a.nii", VALUES, qform=one.to_world, sform=other.to_world, sform_code=code)
    assert_read(path, {"qform": one, "sform": other}[used], f"The {used} is used")
    assert_read(path, grid_of(sitk.ReadImage(path)), "qform and sform disagree")
    mirrored = np.linalg.det(one.to_world) * np.linalg.det(other.to_world) < 0
    assert ("left and right" in read_image(path)[1][0]) == mirrored


@pytest.mark.parametrize("form", ["qform", "sform"])
def test_one_form_alone_is_read_as_itk_does(form, random, tmp_path):
    path = nifti(tmp_path / "a.nii", VALUES, **{form: random_grid(random).to_world}, sform_code=2)
    assert_read(path, grid_of(sitk.ReadImage(path)))


def test_a_blank_sform_is_passed_over(grid, tmp_path):
    assert_read(nifti(tmp_path / "a.nii", VALUES, qform=grid.to_world, sform=np.zeros((4, 4))), grid)


def test_voxel_sizes_that_are_contradicted_or_absent(grid, tmp_path):
    path = nifti(tmp_path / "a.nii", VALUES, sform=grid.to_world, spacing=(1, 1, 1))
    assert_read(path, grid_of(sitk.ReadImage(path)), "1 × 1 × 1 by pixdim")
    assert_read(nifti(path, VALUES, sform=grid.to_world, spacing=(0, 0, 0)), grid)
    plain = Grid.of(grid.size, (2, 2, 1), (0, 0, 0))
    assert_read(nifti(path, VALUES, spacing=(2, 2, 0)), plain, "no orientation", "no voxel size")
    assert plain.matches(grid_of(sitk.ReadImage(path)))


@pytest.mark.parametrize(("shear", "warnings"), [(1e-3, 0), (0.015, 1)])
def test_a_slight_shear_is_set_square(shear, warnings, tmp_path):
    skewed = sheared(Grid.of((14, 12, 100), (1, 1, 1), (3, 4, 5)), shear)
    values = np.tile(VALUES, (10, 1, 1))
    volume, said = read_image(nifti(tmp_path / "a.nii", values, sform=skewed.to_world))
    np.testing.assert_array_equal(volume.values, values)
    np.testing.assert_allclose(volume.grid.direction.T @ volume.grid.direction, np.eye(3), atol=1e-9)
    assert np.abs(volume.grid.corners() - skewed.corners()).max() < 30 * shear
    assert ["off right angles" in text for text in said] == [True] * warnings


@pytest.mark.parametrize("kind", ["nifti", "dicom", "memory"])
def test_a_strong_shear_or_tilt_keeps_every_point_in_place(kind, grid, tmp_path):
    skewed = sheared(grid, 0.3)
    points = skewed.points_in(np.ones(grid.shape, bool))
    ramp = np.rint(1000 + points @ [20, 15, 10]).astype(np.int16).reshape(grid.shape)
    source = {
        "nifti": lambda: nifti(tmp_path / "a.nii", ramp, sform=skewed.to_world),
        "dicom": lambda: dicom(tmp_path, ramp, skewed.to_world)[0].parent,
        "memory": lambda: to_image(Volume(ramp, skewed)),
    }[kind]()
    volume, (warning,) = read_image(source)
    assert "17° off right angles, so it was resampled" in warning
    inner = skewed.points_in(np.pad(np.ones((6, 8, 10), bool), 2))
    np.testing.assert_allclose(sample(volume, inner), 1000 + inner @ [20, 15, 10], atol=1)
    labels = read_image(to_image(Volume(VALUES % 2 * 10, skewed)))[0]
    assert labels.grid.shape == volume.grid.shape
    assert set(np.unique(labels.values)) == {0, 10}


def test_four_dimensions(grid, tmp_path):
    assert_read(nifti(tmp_path / "a.nii", VALUES[None], qform=grid.to_world), grid)
    assert_read(nifti(tmp_path / "a.nii", VALUES[None, None], sform=grid.to_world), grid)
    for suffix in "nrrd", "mha":
        assert_read(write(sitk.JoinSeries([to_image(Volume(VALUES, grid))]), tmp_path / f"a.{suffix}"), grid)
    assert_refused(nifti(tmp_path / "a.nii", np.stack([VALUES] * 2)), "not one 3D volume")


@pytest.mark.parametrize(
    ("stored", "meant"), [((0.5, -3), (0.5, -3)), ((0, 9), (1, 0)), ((np.nan,) * 2, (1, 0))]
)
def test_scaling(stored, meant, grid, tmp_path):
    path = nifti(tmp_path / "a.nii", VALUES, qform=grid.to_world, scaling=stored)
    assert_read(path, grid, values=VALUES * meant[0] + meant[1])


@pytest.mark.parametrize(("code", "millimetres"), [(1, 1000), (3 + 8, 0.001), (0, 1)])
def test_units(code, millimetres, grid, tmp_path):
    stored = np.diag([1 / millimetres] * 3 + [1]) @ grid.to_world
    assert_read(nifti(tmp_path / "a.nii", VALUES, qform=stored, sform=stored, units=code), grid)
    if code:
        assert_read(nifti(tmp_path / "a.nii", VALUES, qform=grid.to_world, units=code), grid, "are assumed")


def test_analyze(tmp_path):
    path = nifti(tmp_path / "a.hdr", VALUES, spacing=(1, 2, 3), analyze=True, order=">")
    centred = Grid.of((14, 12, 10), (1, 2, 3), (-6.5, 11, -13.5), np.diag([1, -1, 1]))
    for half in path, path.with_suffix(".img"):
        assert_read(half, centred, "left and right, so they are uncertain")
    path.write_bytes(path.read_bytes()[:253] + b"\0\2\0\3\0\4" + bytes(89))  # an origin, as SPM marks it
    np.testing.assert_allclose(read_image(path)[0].grid.points_at([1, 2, 3]), 0)
    path.with_suffix(".img").write_bytes(VALUES.tobytes()[:-2])
    assert_refused(path, "truncated")
    path.with_suffix(".img").unlink()
    assert_refused(path, r"a\.img, the other half of .* no such file")


@pytest.mark.parametrize("name", ["a.mgz", "a.mgh", "A.MGZ"])
def test_mgh(name, random, tmp_path):
    grid, values = random_grid(random), (VALUES % 200).astype(random.choice(["u1", "i2", "i4", "f4"]))
    assert_read(mgh(tmp_path / name, values, grid.to_world), grid, values=values)


def test_an_mgh_without_orientation_is_coronal(tmp_path):
    coronal = Grid.of((14, 12, 10), (1, 1, 1), (-7, 5, 6), [[1, 0, 0], [0, 0, -1], [0, -1, 0]])
    assert_read(mgh(tmp_path / "a.mgz", VALUES, np.eye(4), oriented=0), coronal, "no orientation")


def test_gzip_in_several_parts_and_with_a_wrong_checksum(grid, tmp_path):
    content, path = nifti(tmp_path / "a.nii", VALUES, qform=grid.to_world).read_bytes(), tmp_path / "a.nii.gz"
    path.write_bytes(b"".join(gzip.compress(content[at : at + 300]) for at in range(0, len(content), 300)))
    assert_read(path, grid)
    packed = bytearray(gzip.compress(content, 0))
    packed[-50] ^= 1
    path.write_bytes(packed)
    with pytest.raises(InputError, match="damaged"):
        read_image(path)


@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz", "a.mgz", "a.mgh"])
def test_a_cut_file_is_told_without_reading_it(name, random, tmp_path):
    path = mgh(tmp_path / name, VALUES, np.eye(4)) if "mg" in name else nifti(tmp_path / name, VALUES)
    path.write_bytes(path.read_bytes()[: random.integers(200, path.stat().st_size - 30)])
    assert_refused(path, "truncated")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", ["nifti1", "nifti2", "mgh"])
def test_any_header_gives_a_sound_volume_or_an_input_error(kind, random, grid, tmp_path):
    path, forms = (
        tmp_path / ("a.mgh" if kind == "mgh" else "a.nii"),
        {"qform": grid.to_world, "sform": grid.to_world},
    )
    if kind == "mgh":
        length, content = 90, mgh(path, VALUES, grid.to_world).read_bytes()
    else:
        content = nifti(path, VALUES, **forms, version=int(kind[-1])).read_bytes()
        length = len(content) - VALUES.nbytes
    read = 0
    for _ in range(40):
        changed = np.frombuffer(content, np.uint8).copy()
        changed[random.integers(0, length, 4)] = random.choice([0, 1, 127, 128, 255], 4)
        with suppress(InputError):
            volume = read_image(save(path, changed.tobytes()))[0]
            assert np.isfinite(volume.values).all()
            assert volume.values.shape == volume.grid.shape
            assert abs(np.linalg.det(volume.grid.direction)) == pytest.approx(1)
            read += 1
    assert read > 0


@pytest.mark.parametrize("name", ["a.nii.gz", "a.nrrd", "ras.nii"])
def test_fields_are_read_as_itk_does(name, once, grid, tmp_path):
    vectors, path = once.normal(size=(3, *grid.shape)).astype(np.float32), tmp_path / name
    if name == "ras.nii":
        nifti(path, vectors[:, None], qform=grid.to_world, intent=1006)
    else:
        write_outputs({path: Volume(vectors, grid)})
        np.testing.assert_array_equal(read_channels(path).values, vectors)
    theirs = sitk.DisplacementFieldTransform(sitk.ReadImage(path, sitk.sitkVectorFloat64))
    moved = read_transform(path).map_points([1, 2, 0])
    np.testing.assert_allclose(moved, theirs.TransformPoint((1, 2, 0)), atol=1e-4)


def upright(grid):
    """The slices of a series are ordered along their normal."""
    return Grid(grid.shape, grid.to_world * [1, 1, np.sign(np.linalg.det(grid.to_world)), 1])


def test_a_dicom_series_among_stray_files(random, tmp_path):
    grid, folder = upright(random_grid(random)), tmp_path / "étude/series"
    paths = dicom(folder, VALUES, grid.to_world)
    assert grid.matches(grid_of(sitk.ReadImage([str(path) for path in paths])))
    for name, content in {"notes.txt": b"x", "empty": b"", "copy": paths[3].read_bytes()}.items():
        save(folder / name, content)
    save(folder / "DICOMDIR", bytes(128) + b"DICM")
    assert_read(folder, grid)
    assert_read(folder.parent, grid)


def test_each_dicom_slice_has_its_own_scale(grid, tmp_path):
    slopes = [1, *np.linspace(0.25, 2.25, 9).tolist()]
    dicom(tmp_path, VALUES, upright(grid).to_world, slopes=slopes)
    assert_read(tmp_path, upright(grid), values=VALUES * np.reshape(slopes, (-1, 1, 1)))


def test_one_dicom_file_with_all_the_frames(tmp_path):
    grid = Grid.of((14, 12, 10), (1, 2, 3), (4, 5, 6))
    path = write(to_image(Volume(VALUES.astype(np.uint16), grid)), tmp_path / "all.dcm")
    for source in path, tmp_path:
        assert_read(source, grid)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda paths, add: paths[4].unlink(), "slices are missing.* 2 mm apart, and most are 1 mm"),
        (lambda paths, add: add(series=2), "2 DICOM series .*'scan 1', 10 files.*'scan 2', 10 files"),
        (lambda paths, add: add(first=10), "several volumes"),
        (lambda paths, add: add(first=10, to_world=np.eye(4)[[1, 2, 0, 3]]), "differ in size or orientation"),
        (lambda paths, add: [path.unlink() for path in paths[1:]], "one DICOM slice"),
        (lambda paths, add: [path.write_text("x") for path in paths], "folder without DICOM images"),
    ],
)
def test_a_dicom_folder_that_is_not_one_volume(spoil, cause, tmp_path):
    def add(to_world=None, **options):
        return dicom(tmp_path, VALUES, np.eye(4) if to_world is None else to_world, **options)

    spoil(add(), add)
    assert_refused(tmp_path, cause)


def test_a_cut_dicom_file_never_passes_unnoticed(random, tmp_path, capfd):
    paths = dicom(tmp_path, VALUES, np.eye(4))
    for path in paths[4], paths[-1]:
        content = path.read_bytes()
        for length in random.integers(1, len(content), 4):
            path.write_bytes(content[:length])
            with suppress(InputError):
                volume, warnings = read_image(tmp_path)
                assert path == paths[-1]
                np.testing.assert_array_equal(volume.values, VALUES[:-1])
                assert length < 132 or "are left out" in warnings[0]
        path.write_bytes(content)
    assert capfd.readouterr().err == ""
