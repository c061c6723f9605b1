import nibabel as nib
import numpy as np
import pytest
import SimpleITK as sitk
from scipy import ndimage

from infantbrain.geometry.grid import Grid, Volume
from infantbrain.io.images.reading import to_image
from Testing.io.headers import dicom, mgh, nifti
from Testing.io.test_headers import assert_read
from Testing.support import scan, smooth_noise, write

HEAD = ndimage.gaussian_filter(sitk.GetArrayFromImage(scan(12).t2w).astype(float), 0.5)
HEAD /= HEAD.max()
GRID = Grid.of(HEAD.shape[::-1], (1, 1, 1), (0, 0, 0))
FORMS = {"qform": np.eye(4)}


@pytest.mark.parametrize("brightest", [40_000, 60_000, 65_535])
@pytest.mark.parametrize("kind", ["nifti", "scaled", "float", "mgh", "nrrd", "dicom"])
def test_unsigned_values_that_wrapped_are_restored(kind, brightest, tmp_path):
    meant = (HEAD * brightest).astype(np.uint16)
    stored = meant.view(np.int16)
    source = {
        "nifti": lambda: nifti(tmp_path / "a.nii", stored, **FORMS),
        "scaled": lambda: nifti(tmp_path / "a.nii", stored, **FORMS, scaling=(0.5, 0)),
        "float": lambda: nifti(tmp_path / "a.nii", stored.astype(np.float32), **FORMS),
        "mgh": lambda: mgh(tmp_path / "a.mgh", stored, np.eye(4)),
        "nrrd": lambda: write(to_image(Volume(stored, GRID)), tmp_path / "a.nrrd"),
        "dicom": lambda: dicom(tmp_path, stored, np.eye(4))[0].parent,
    }[kind]()
    assert_read(source, GRID, "wrapped round", values=meant * (0.5 if kind == "scaled" else 1))


@pytest.mark.parametrize(
    "make",
    [
        lambda random: HEAD * 32_000 + random.normal(0, 150, HEAD.shape),
        lambda random: np.where(HEAD > 0.2, HEAD * 32_000, -32_768),
        lambda random: HEAD * 65_000 - 32_500,
        lambda random: smooth_noise(random, HEAD.shape).clip(-4, 4) * 8000 * (HEAD > 0.2),
        lambda random: (smooth_noise(random, HEAD.shape, 4) * 30_000).astype(int) * (HEAD > 0.2),
        lambda random: random.integers(-32_768, 32_768, HEAD.shape) * (HEAD > 0.2),
    ],
    ids=["noise about zero", "padding", "shifted", "differences", "phase", "phase of noise"],
)
def test_signed_values_stay_signed(make, once, tmp_path):
    values = make(once).astype(np.int16)
    assert values.min() < 0
    assert_read(nifti(tmp_path / "a.nii", values, **FORMS), GRID, values=values)


def test_values_that_a_writer_spread_over_the_whole_type(tmp_path):
    nib.save(nib.Nifti1Image(1 + HEAD.T, np.diag([-1, -1, 1, 1]), dtype=np.int16), tmp_path / "a.nii")
    assert_read(tmp_path / "a.nii", GRID, values=nib.load(tmp_path / "a.nii").get_fdata().T)
