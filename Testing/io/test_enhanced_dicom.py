import numpy as np
import pydicom
import pytest
import SimpleITK as sitk
from pydicom import uid

from infantbrain.geometry.grid import Grid
from Testing.io.headers import dicom, enhanced, group
from Testing.io.test_headers import VALUES, assert_read, assert_refused, upright
from Testing.support import random_grid

PLAIN = Grid.of((14, 12, 10), (1, 1, 1), (0, 0, 0))
SLOPES = np.linspace(0.25, 2.5, 10)
SCALED = VALUES * SLOPES[:, None, None] - np.arange(10)[:, None, None]


def scale(z):
    return {"PixelValueTransformationSequence": group(RescaleSlope=SLOPES[z], RescaleIntercept=-z)}


def stack(number):
    return {"FrameContentSequence": group(StackID=str(number))}


def test_frames_go_where_their_positions_say_with_their_own_scale(random, tmp_path):
    grid = upright(random_grid(random))
    path = enhanced(tmp_path / "a.dcm", VALUES, grid.to_world, random.permutation(10).tolist(), each=scale)
    for source in path, tmp_path:
        assert_read(source, grid, values=SCALED)


def test_a_shared_scale(tmp_path):
    path = enhanced(tmp_path / "a.dcm", VALUES, np.eye(4), shared=scale(1), RescaleSlope=7)
    assert_read(path, PLAIN, values=VALUES * 0.5 - 1)


@pytest.mark.parametrize(
    "syntax", [uid.ImplicitVRLittleEndian, uid.DeflatedExplicitVRLittleEndian, uid.RLELossless]
)
def test_other_transfer_syntaxes(syntax, tmp_path):
    plain = None if syntax.is_compressed else syntax
    path = enhanced(tmp_path / "a.dcm", VALUES, np.eye(4), range(9, -1, -1), each=scale, syntax=plain)
    if syntax.is_compressed:
        file = pydicom.dcmread(path)
        file.compress(syntax)
        file.save_as(path)
    assert_read(path, PLAIN, values=SCALED)
    path.write_bytes(path.read_bytes()[:-300])
    assert_refused(path, "truncated")


@pytest.mark.parametrize("codec", ["JPEG", "JPEG2000"])
def test_lossless_jpeg(codec, tmp_path):
    path = tmp_path / "a.dcm"
    sitk.WriteImage(sitk.GetImageFromArray(VALUES.astype(np.uint16)), str(path), True, -1, compressor=codec)
    assert pydicom.dcmread(path).file_meta.TransferSyntaxUID.is_compressed
    assert_read(path, PLAIN)


def test_an_image_in_several_files_and_stacks_that_continue_one_another(tmp_path):
    for number, order in enumerate([range(4, 10), range(4)]):
        path = enhanced(
            tmp_path / f"{number}.dcm",
            VALUES,
            np.eye(4),
            order,
            each=lambda z: stack(z // 5),
            InConcatenationTotalNumber=2,
        )
    assert_read(tmp_path, PLAIN)
    assert_refused(path, "slices are missing, since it has 1 of the image's 2 files")


def test_an_older_file_with_one_position_for_its_frames(tmp_path):
    fields = {"PerFrameFunctionalGroupsSequence": [], "ImagePositionPatient": [0, 0, 0]}
    assert_read(enhanced(tmp_path / "a.dcm", VALUES, np.eye(4), SpacingBetweenSlices=1, **fields), PLAIN)
    assert_refused(
        enhanced(tmp_path / "a.dcm", VALUES, np.eye(4), **fields), "frame 2 of a.dcm does not say where"
    )


def echo(z):
    return {"MREchoSequence": group(EffectiveEchoTime=[10.0, 90.0][z % 2])}


def turned(z):
    sideways = {"PlaneOrientationSequence": group(ImageOrientationPatient=[0, 1, 0, 0, 0, 1])}
    return stack(1) if z < 5 else stack(2) | sideways


def phase(z):
    return {"MRImageFrameTypeSequence": group(ComplexImageComponent="PHASE" if z > 4 else "MAGNITUDE")}


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (
            {"order": [0, 1, 2, 3, 5, 6, 7]},
            "slices are missing.* frame 4 of a.dcm and frame 5 of a.dcm are 2 mm",
        ),
        ({"order": [*range(10)] * 2}, "several volumes, such as echoes or repeats"),
        ({"each": echo}, r"several volumes, with 2 echoes \(10 ms, 90 ms\)"),
        ({"each": phase}, r"2 kinds of image \(MAGNITUDE, PHASE\)"),
        ({"order": [0, 1, 2, 7, 8, 9], "each": lambda z: stack(z // 5)}, "several volumes, with 2 stacks"),
        ({"each": turned}, "differ in size or orientation, and it holds 2 stacks"),
        (
            {"each": lambda z: {"PixelMeasuresSequence": group(PixelSpacing=[1 + z // 9] * 2)}},
            "differ in size",
        ),
        ({"each": lambda z: {"PlanePositionSequence": []}}, "does not say where its slice lies"),
        ({"NumberOfFrames": 12}, "announces 12 frames, and describes 10"),
        ({"Rows": 120}, "fewer pixels than its header announces"),
        ({"ImageType": ["ORIGINAL", "MOSAIC"]}, "mosaics"),
        ({"order": [3]}, "one DICOM slice"),
    ],
)
def test_frames_that_are_not_one_volume(options, cause, tmp_path):
    path = enhanced(tmp_path / "a.dcm", VALUES, np.eye(4), **options)
    for source in path, tmp_path:
        assert_refused(source, cause)


def test_single_slices_of_two_echoes_are_not_mixed(tmp_path):
    for z, path in enumerate(dicom(tmp_path, VALUES, np.eye(4))):
        file = pydicom.dcmread(path)
        file.EchoTime = [10, 90][z % 2]
        file.save_as(path)
    assert_refused(tmp_path, "2 echoes")
