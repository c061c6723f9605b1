"""Nodes to files: what the worker reads is what the views showed."""

import numpy as np
import pytest
import SimpleITK as sitk
import slicer
import vtk

from infantbrain import InputError
from InfantBrainLib.scene.inputs import copy_labels, copy_scan
from InfantBrainLib.scene.outputs import volume_from_image
from Testing.slicer_side.scenes import (
    FLIP,
    add_bend,
    add_linear,
    add_segmentation,
    add_volume,
    from_world,
    put_under,
    shear,
    voxel_centres,
)

SLOPE = np.array([1.0, -2.0, 0.5])
LABEL_MAP = "vtkMRMLLabelMapVolumeNode"


@pytest.fixture
def oblique():
    """An empty image on an oblique, left-handed, anisotropic grid."""
    image = sitk.Image(60, 50, 44, sitk.sitkFloat32)
    image.SetSpacing((1.0, 1.5, 2.0))
    image.SetOrigin((10, -20, 30))
    turn = np.reshape(sitk.VersorTransform((1, 1, 0), 0.5).GetMatrix(), (3, 3))
    image.SetDirection((turn * [1, -1, 1]).ravel())
    return image


@pytest.fixture
def ramp(scene, oblique):
    """Its value is 1000 + SLOPE · (R, A, S), which linear interpolation keeps, but 0 in the corners."""
    node = add_volume(scene, oblique, "ramp")
    voxels = slicer.util.arrayFromVolume(node)
    voxels.flat = 1000 + voxel_centres(node, voxels == 0) @ SLOPE
    voxels[np.ix_([0, -1], [0, -1], [0, -1])] = 0
    return node


def written(snapshot, folder):
    list(snapshot.write(folder / "image.nrrd"))
    return sitk.ReadImage(folder / "image.nrrd")


def ramp_error(image, node):
    """How far the file's values are from what the views show at the same world points."""
    inside = sitk.GetArrayFromImage(sitk.BinaryErode(image > 0, [2] * 3, boundaryToForeground=False))
    indices = np.argwhere(inside)[::97]
    assert len(indices) > 500
    world = [FLIP * image.TransformIndexToPhysicalPoint(index[::-1].tolist()) for index in indices]
    values = sitk.GetArrayViewFromImage(image)[tuple(indices.T)]
    return np.abs(values - 1000 - from_world(node, world) @ SLOPE).max()


def millilitres(image):
    return np.count_nonzero(sitk.GetArrayViewFromImage(image)) * np.prod(image.GetSpacing()) / 1000


@pytest.mark.parametrize("parents", [0, 1, 2])
def test_rigid_parents_move_the_grid_and_keep_the_voxels(scene, ramp, tmp_path, parents):
    put_under(ramp, *(add_linear(scene, turn=30, shift=(40 * n, 5, -9)) for n in range(parents)))
    (snapshot,) = copy_scan(ramp, "scan")
    image = written(snapshot, tmp_path)
    assert np.array_equal(sitk.GetArrayViewFromImage(image), slicer.util.arrayFromVolume(ramp))
    assert ramp_error(image, ramp) < 1e-3
    assert snapshot.volume_change() == ""


def test_a_shearing_parent_is_resampled_whole(scene, ramp, tmp_path):
    put_under(ramp, add_linear(scene, turn=20, scale=(1.5, 1, 1), shift=(100, 0, 0)))
    (snapshot,) = copy_scan(ramp, "scan")
    image = written(snapshot, tmp_path)
    direction = np.reshape(image.GetDirection(), (3, 3))
    assert direction.T @ direction == pytest.approx(np.eye(3), abs=1e-9)
    assert ramp_error(image, ramp) < 1e-2
    assert millilitres(image) == pytest.approx(1.5 * 396, rel=0.02)
    assert "by 1.5" in snapshot.volume_change()


def test_a_non_linear_chain_is_resampled_in_steps(scene, ramp, tmp_path):
    put_under(ramp, add_bend(scene), add_linear(scene, turn=40, shift=(300, 0, 0)))
    (snapshot,) = copy_scan(ramp, "scan")
    assert len(list(snapshot.write(tmp_path / "steps.nrrd"))) > 2
    image = written(snapshot, tmp_path)
    assert ramp_error(image, ramp) < 1e-2
    assert millilitres(image) == pytest.approx(396, rel=0.02)
    assert snapshot.volume_change() == "a non-linear transform"


def test_resampling_continues_the_scans_own_background(scene, oblique, tmp_path):
    node = add_volume(scene, oblique - 3, "normalised")
    put_under(node, add_bend(scene))
    image = written(copy_scan(node, "scan")[0], tmp_path)
    assert np.allclose(sitk.GetArrayViewFromImage(image), -3)


def test_a_snapshot_and_its_nodes_do_not_affect_each_other(scene, ramp, tmp_path):
    bend, linear = add_bend(scene), add_linear(scene, turn=10)
    put_under(ramp, bend, linear)
    before = scene.GetNumberOfNodes(), ramp.GetMTime(), ramp.GetImageData().GetMTime(), bend.GetMTime()
    expected = written(copy_scan(ramp, "scan")[0], tmp_path)
    (snapshot,) = copy_scan(ramp, "scan")
    assert before == (
        scene.GetNumberOfNodes(),
        ramp.GetMTime(),
        ramp.GetImageData().GetMTime(),
        bend.GetMTime(),
    )

    slicer.util.arrayFromVolume(ramp)[:] = 0
    slicer.util.arrayFromGridTransform(bend)[:] = 0
    linear.SetMatrixTransformToParent(vtk.vtkMatrix4x4())
    scene.Clear()
    assert sitk.Hash(written(snapshot, tmp_path)) == sitk.Hash(expected)


def test_a_second_channel_that_lies_elsewhere_stays_whole(scene, oblique, ramp, tmp_path):
    put_under(ramp, add_linear(scene, turn=3, shift=(60, 0, 1)))
    image = written(copy_scan([add_volume(scene, oblique, "first"), ramp], "scan")[1], tmp_path)
    assert np.array_equal(sitk.GetArrayViewFromImage(image), slicer.util.arrayFromVolume(ramp))
    assert ramp_error(image, ramp) < 1e-3


@pytest.mark.parametrize("turn", [None, 25])
def test_a_sheared_header_is_resampled_as_displayed(scene, ramp, tmp_path, turn):
    slicer.util.updateVolumeFromArray(ramp, np.float32(slicer.util.arrayFromVolume(ramp) > 0))
    voxels = slicer.util.arrayFromVolume(shear(ramp))
    voxels[voxels > 0] = 1000 + voxel_centres(ramp, voxels > 0) @ SLOPE
    put_under(ramp, *([add_linear(scene, turn=turn, shift=(9, 0, 0))] if turn else []))
    (snapshot,) = copy_scan(ramp, "scan")
    image = written(snapshot, tmp_path)
    direction = np.reshape(image.GetDirection(), (3, 3))
    assert direction.T @ direction == pytest.approx(np.eye(3), abs=1e-9)
    assert ramp_error(image, ramp) < 1e-2
    assert snapshot.volume_change() == ""


def test_resampling_does_not_widen_a_stripped_brain(scene, phantom, tmp_path):
    node = shear(add_volume(scene, phantom.earlier.t1w, "tilted"))
    image = written(copy_scan(node, "scan")[0], tmp_path)
    assert millilitres(image) == pytest.approx(millilitres(phantom.earlier.t1w), rel=0.01)


def test_a_result_volume_lies_where_its_file_does(ramp, tmp_path):
    node = volume_from_image(written(copy_scan(ramp, "scan")[0], tmp_path))
    voxels = slicer.util.arrayFromVolume(node)
    assert np.abs(voxels[voxels > 0] - 1000 - voxel_centres(node, voxels > 0) @ SLOPE).max() < 1e-3


@pytest.fixture
def boxes():
    labels = np.zeros((44, 50, 60), np.uint8)
    labels[10:20, 12:30, 15:40], labels[20:33, 12:30, 15:40] = 1, 9
    return labels


def test_labels_are_not_blended_and_only_the_users_colour_names_count(scene, oblique, ramp, boxes, tmp_path):
    node = add_volume(scene, sitk.Cast(oblique, sitk.sitkUInt8), "labels", LABEL_MAP)
    slicer.util.updateVolumeFromArray(node, boxes)
    put_under(node, add_bend(scene, amplitude=2))
    grid = copy_scan(ramp, "scan")[0].grid
    snapshot = copy_labels(node, "labels", onto=grid)
    assert set(np.unique(sitk.GetArrayFromImage(written(snapshot, tmp_path)))) == {0, 1, 9}
    assert snapshot.label_names == {}

    colours = scene.AddNewNodeByClass("vtkMRMLColorTableNode")
    colours.SetTypeToUser()
    colours.SetNumberOfColors(10)
    colours.SetColor(9, "Thalamus", 1, 0, 0)
    node.GetDisplayNode().SetAndObserveColorNodeID(colours.GetID())
    assert copy_labels(node, "labels", onto=grid).label_names == {9: "Thalamus"}


def test_a_segmentation_is_numbered_named_and_follows_its_parent(scene, ramp, boxes, tmp_path):
    node = add_segmentation(scene, ramp, {"low": boxes == 1, "high": boxes == 9})
    one_voxel_along_i = np.diff(voxel_centres(ramp, boxes == 1)[:2], axis=0)[0]
    put_under(node, add_linear(scene, shift=3 * one_voxel_along_i))
    count = scene.GetNumberOfNodes()
    snapshot = copy_labels(node, "labels", onto=copy_scan(ramp, "scan")[0].grid)
    expected = np.roll(np.minimum(boxes, 2), 3, axis=2)
    assert np.array_equal(sitk.GetArrayFromImage(written(snapshot, tmp_path)), expected)
    assert (snapshot.label_names, snapshot.warnings) == ({1: "low", 2: "high"}, [])
    assert scene.GetNumberOfNodes() == count


def test_overlapping_segments_are_warned_of(scene, ramp, boxes, tmp_path):
    node = add_segmentation(scene, ramp, {"all": boxes > 0, "high": boxes == 9})
    snapshot = copy_labels(node, "labels", onto=copy_scan(ramp, "scan")[0].grid)
    assert "overlap" in snapshot.warnings[0]
    assert np.array_equal(sitk.GetArrayFromImage(written(snapshot, tmp_path)), np.minimum(boxes, 2))


def test_a_segmentation_of_surfaces_is_filled_and_left_as_it_was(scene, ramp, boxes, tmp_path):
    sphere = vtk.vtkSphereSource(radius=15, theta_resolution=60, phi_resolution=60)
    sphere.SetCenter(voxel_centres(ramp, boxes > 0).mean(axis=0))
    sphere.Update()
    node = scene.AddNewNodeByClass("vtkMRMLSegmentationNode", "surfaces")
    node.SetSourceRepresentationToClosedSurface()
    node.AddSegmentFromClosedSurfaceRepresentation(sphere.GetOutput(), "ball")
    snapshot = copy_labels(node, "labels", onto=copy_scan(ramp, "scan")[0].grid)
    assert millilitres(written(snapshot, tmp_path)) == pytest.approx(4 / 3 * np.pi * 1.5**3, rel=0.03)
    assert not node.GetSegmentation().ContainsRepresentation("Binary labelmap")


def test_unusable_nodes_are_named_in_the_error(scene, ramp, boxes):
    grid = copy_scan(ramp, "scan")[0].grid
    colour = sitk.Image([4, 4, 4], sitk.sitkVectorUInt8, 3)
    put_under(ramp, add_linear(scene, scale=(1, 0, 1)))
    for node, message in [
        (None, "The scan is missing"),
        ([], "The scan is missing"),
        ("scan.nii", "a str, not a node"),
        (scene.AddNewNodeByClass(LABEL_MAP, "map"), '"map", a vtkMRMLLabelMapVolumeNode'),
        (scene.AddNewNodeByClass("vtkMRMLScalarVolumeNode", "blank"), '"blank" is empty'),
        (add_volume(scene, colour, "photo", "vtkMRMLVectorVolumeNode"), '"photo" has several values'),
        (add_volume(scene, sitk.Image(4, 4, 1, sitk.sitkUInt8), "slice"), '"slice" is a single slice'),
        (ramp, '"ramp" is flattened'),
    ]:
        with pytest.raises(InputError, match=message):
            copy_scan(node, "scan")
    for node, message in [
        (scene.AddNewNodeByClass("vtkMRMLModelNode", "model"), "choose a label map or a segmentation"),
        (add_segmentation(scene, ramp, {}), '"regions" is empty'),
        (add_segmentation(scene, ramp, {"undrawn": boxes > 9}), '"regions" is empty'),
    ]:
        with pytest.raises(InputError, match=message):
            copy_labels(node, "mask", onto=grid)
