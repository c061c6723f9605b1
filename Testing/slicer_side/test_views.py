"""What the views show, by the nodes of Slicer's real scene that they draw from."""

import numpy as np
import pytest
import SimpleITK as sitk
import slicer
import vtk

from InfantBrainLib.scene.view import show_layers
from Testing.slicer_side.panels import press
from Testing.slicer_side.scenes import add_linear, add_volume, layers, put_under, voxel_centres
from Testing.slicer_side.workers import replaying


def measure_growth(panel, pair, real_run):
    panel.ui.earlierSelector.setCurrentNode(pair[0])
    panel.ui.laterSelector.setCurrentNode(pair[1])
    panel.ui.earlierAgeEdit.text, panel.ui.laterAgeEdit.text = "12mo", "2y"
    assert press(panel, "growth", replaying(real_run.folder)) == ""


def test_a_result_hides_other_modules_runs_and_wakes_the_legends(
    scene, open_panel, pair, real_run, joint_run
):
    scene.AddNewNodeByClass("vtkMRMLSliceCompositeNode")
    joint, own = open_panel("InfantJointSegReg"), scene.AddNewNodeByClass("vtkMRMLSegmentationNode")
    own.CreateDefaultDisplayNodes()
    joint.ui.libraryFolderEdit.currentPath = str(joint_run.library.folder)
    joint.ui.movingT1wSelector.setCurrentNode(pair[0])
    joint.ui.movingAgeEdit.text = "6mo"
    assert press(joint, "joint", joint_run.worker) == ""
    tissues = scene.GetFirstNodeByName("one to template tissues")
    assert tissues.GetDisplayVisibility()
    old, seen = scene.GetFirstNodeByClass("vtkMRMLColorLegendDisplayNode"), []
    old.AddObserver(vtk.vtkCommand.ModifiedEvent, lambda *_: seen.append(layers(scene)[1]))
    measure_growth(open_panel("InfantDBM"), pair, real_run)
    assert not tissues.GetDisplayVisibility()
    assert own.GetDisplayVisibility()
    assert seen[-1] is scene.GetFirstNodeByName("one to two growth")


@pytest.mark.parametrize("direction", ["Axial", "Sagittal", "Coronal"])
def test_the_views_frame_a_brain_in_the_corner_of_a_large_image(scene, load_module, phantom, direction, once):
    padded = sitk.ConstantPad(phantom.earlier.t1w, (0, 40, 0), (50, 0, 60))
    volume = add_volume(scene, padded, "corner")
    put_under(volume, moved := add_linear(scene, turn=20, shift=(80, -30, 50)))
    to_world = slicer.util.arrayFromTransformMatrix(moved)
    voxels = slicer.util.arrayFromVolume(volume)
    brain = voxel_centres(volume, voxels > 0) @ to_world[:3, :3].T + to_world[:3, 3]
    voxels += (0.02 * voxels.max() * once.random(voxels.shape)).astype(voxels.dtype)
    slicer.vtkMRMLSliceNode.AddDefaultSliceOrientationPresets(scene)
    view, camera = (scene.AddNewNodeByClass(f"vtkMRML{kind}Node") for kind in ("Slice", "Camera"))
    view.SetOrientation(direction)
    view.SetDimensions(400, 300, 1)
    looking = camera.GetCamera().GetDirectionOfProjection()
    show_layers(volume)

    to_pixels = np.linalg.inv(slicer.util.arrayFromVTKMatrix(view.GetXYToRAS()))
    shares = (brain @ to_pixels[:2, :3].T + to_pixels[:2, 3]) / (400, 300)
    assert 0 < shares.min() < shares.max() < 1
    assert np.ptp(shares, axis=0).max() > 0.6
    _, _, normal, origin = slicer.util.arrayFromVTKMatrix(view.GetSliceToRAS())[:3].T
    assert np.mean((brain - origin) @ normal > 0) == pytest.approx(0.5, abs=0.08)
    rays = brain - camera.GetPosition()
    widest = np.degrees(np.arccos(rays @ looking / np.linalg.norm(rays, axis=1))).max()
    assert 0.6 < widest / (camera.GetViewAngle() / 2) < 1


def test_a_segment_is_exported_on_its_scans_voxels_under_a_transform(joint_run, load_module, monkeypatch):
    monkeypatch.setattr(slicer, "mrmlScene", joint_run.scene)
    white = slicer.util.arrayFromSegmentBinaryLabelmap(joint_run.result.segmentation, "Label_2") > 0
    truth = slicer.util.arrayFromVolume(joint_run.sample.labels) == 2
    assert 2 * np.sum(white & truth) / (white.sum() + truth.sum()) > 0.7


def test_a_long_name_does_not_widen_a_panel(scene, open_panel, phantom):
    panel = open_panel("InfantDBM")
    before = panel.ui.earlierSelector.parent().minimumSizeHint.width()
    add_volume(scene, phantom.earlier.t1w, "long " * 60)
    assert open_panel("InfantDBM").ui.earlierSelector.parent().minimumSizeHint.width() == before


def test_a_loaded_scene_does_not_keep_the_last_runs_status(scene, open_panel, pair, real_run):
    panel = open_panel("InfantDBM")
    measure_growth(panel, pair, real_run)
    assert panel.status.messageLabel.text == "Done."
    scene.InvokeEvent(scene.EndImportEvent)
    assert panel.status.messageLabel.text == ""
