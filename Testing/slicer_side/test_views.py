"""What the views show, by the nodes of Slicer's real scene that they draw from."""

import numpy as np
import pytest
import SimpleITK as sitk
import slicer
import vtk
from InfantDBMLib import InfantDBMLogic
from InfantDBMLib.growth_nodes import PairRun
from InfantForestRegLib import InfantForestRegLogic

from InfantBrainLib.scene.display import LEGEND_WIDTH
from InfantBrainLib.scene.folder import Folder
from InfantBrainLib.scene.view import show_layers
from InfantBrainLib.worker import job as job_module
from Testing.slicer_side.panels import press
from Testing.slicer_side.pythonqt import unwrap
from Testing.slicer_side.scenes import add_linear, add_volume, layers, put_under, voxel_centres
from Testing.slicer_side.workers import poll_until, replaying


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
    show_layers(volume)
    looking = camera.GetCamera().GetDirectionOfProjection()

    to_pixels = np.linalg.inv(slicer.util.arrayFromVTKMatrix(view.GetXYToRAS()))
    shares = (brain @ to_pixels[:2, :3].T + to_pixels[:2, 3]) / (400, 300)
    assert 0 < shares.min() < shares.max() < 1
    assert shares[:, 0].max() < 1 - LEGEND_WIDTH
    assert np.ptp(shares, axis=0).max() > 0.6
    _, _, normal, origin = slicer.util.arrayFromVTKMatrix(view.GetSliceToRAS())[:3].T
    assert np.mean((brain - origin) @ normal > 0) == pytest.approx(0.5, abs=0.08)
    rays = brain - camera.GetPosition()
    widest = np.degrees(np.arccos(rays @ looking / np.linalg.norm(rays, axis=1))).max()
    assert 0.6 < widest / (camera.GetViewAngle() / 2) < 1


def test_another_view_keeps_the_users_slice_unless_its_brain_lies_elsewhere(scene, load_module, phantom):
    scene.AddNewNodeByClass("vtkMRMLSliceCompositeNode")
    view = scene.AddNewNodeByClass("vtkMRMLSliceNode")
    t1w, t2w, far = (add_volume(scene, getattr(phantom.earlier, key), key) for key in ("t1w", "t2w", "t1w"))
    put_under(far, add_linear(scene, shift=(0, 0, 200)))
    show_layers(t1w)
    view.SetSliceOffset(17)
    show_layers(t2w, fit=False)
    assert view.GetSliceOffset() == 17
    show_layers(far, fit=False)
    assert view.GetSliceOffset() == pytest.approx(200, abs=15)


@pytest.mark.parametrize("whose", ["a run's", "nobody's", "the user's"])
def test_the_3d_view_comes_back_unless_the_plot_is_the_users(scene, load_module, pair, whose):
    layout, plot = (scene.AddNewNodeByClass(f"vtkMRML{kind}Node") for kind in ("Layout", "PlotView"))
    charts = {
        "a run's": Folder.new(scene, "run").add("plot", slicer.vtkMRMLPlotChartNode()).GetID(),
        "the user's": scene.AddNewNodeByClass("vtkMRMLPlotChartNode").GetID(),
    }
    plot.SetPlotChartNodeID(charts.get(whose))
    layout.SetViewArrangement(layout.SlicerLayoutFourUpPlotView)
    show_layers(pair[0])
    assert (layout.GetViewArrangement() == layout.SlicerLayoutFourUpView) == (whose != "the user's")


def test_a_segment_is_exported_on_its_scans_voxels_under_a_transform(joint_run, load_module, monkeypatch):
    monkeypatch.setattr(slicer, "mrmlScene", joint_run.scene)
    white = slicer.util.arrayFromSegmentBinaryLabelmap(joint_run.result.segmentation, "Label_2") > 0
    truth = slicer.util.arrayFromVolume(joint_run.sample.labels) == 2
    assert 2 * np.sum(white & truth) / (white.sum() + truth.sum()) > 0.7


def test_the_3d_view_has_the_slices_unless_it_has_a_surface(scene, load_module, pair, forest_run):
    view = scene.AddNewNodeByClass("vtkMRMLSliceNode")
    space = scene.AddNewNodeByClass("vtkMRMLViewNode")
    result = InfantForestRegLogic(scene, forest_run.worker).register(forest_run.model, t1w=pair[0], age=6)
    legend = slicer.vtkSlicerColorLogic.GetColorLegendDisplayNode(result.surface)
    for over, slices, on_slices in (
        ([result.confidence], True, True),
        ([result.confidence, result.surface], False, False),  # the map's legend is there
        ([result.surface], False, True),
    ):
        show_layers(pair[0], over, fit=False)
        assert (bool(view.GetSliceVisible()), legend.IsDisplayableInView(view.GetID())) == (slices, on_slices)
        assert legend.IsDisplayableInView(space.GetID())


def test_an_earlier_run_is_shown_again_and_a_deleted_one_leaves_no_colours(scene, open_panel, pair, real_run):
    scene.AddNewNodeByClass("vtkMRMLSliceCompositeNode")
    panel, colours = open_panel("InfantDBM"), scene.GetNumberOfNodesByClass("vtkMRMLColorNode")
    for _ in range(2):
        measure_growth(panel, pair, real_run)
    unwrap(panel.ui.runBox).activated.emit(0)
    assert layers(scene)[1].GetName() == "one to two growth"
    for run in PairRun.all_in(scene):
        scene.GetSubjectHierarchyNode().RemoveItem(Folder.around(run.node).item)
    assert scene.GetNumberOfNodesByClass("vtkMRMLColorNode") == colours
    assert not panel.ui.resultSection.visible


def test_a_result_is_added_in_steps_and_cancelling_takes_it_out_again(scene, pair, real_run, monkeypatch):
    monkeypatch.setattr(job_module, "_TURN_SECONDS", 0)
    hierarchy = scene.GetSubjectHierarchyNode()
    before = hierarchy.GetNumberOfItems(), scene.GetNumberOfNodes()
    job = InfantDBMLogic(scene, replaying(real_run.folder)).start_growth(*pair, ages=(12, 24))
    poll_until(job, lambda: scene.GetFirstNodeByName("one to two growth"))
    assert scene.GetFirstNodeByName("one to two registered scan") is None
    job.cancel()
    assert (hierarchy.GetNumberOfItems(), scene.GetNumberOfNodes()) == before


def test_a_loaded_scene_does_not_keep_the_last_runs_status(scene, open_panel, pair, real_run):
    panel = open_panel("InfantDBM")
    measure_growth(panel, pair, real_run)
    assert panel.status.messageLabel.text == "Done."
    scene.InvokeEvent(scene.EndImportEvent)
    assert panel.status.messageLabel.text == ""
