"""InfantForestRegLogic, on the real scene and with the real worker."""

import json
import shutil

import numpy as np
import pytest
import SimpleITK as sitk
import slicer
import vtk
from InfantForestRegLib import ForestModel, ForestNodes, InfantForestRegLogic
from InfantForestRegLib.loading import DISTANCE, derive_surface

from infantbrain import InputError
from infantbrain.io.results.record import read_record
from InfantBrainLib.scene.outputs import volume_from_image
from InfantBrainLib.scene.result_folder import ReadResult
from Testing.heads import in_head
from Testing.slicer_side import scenes, workers
from Testing.slicer_side.scenes import FLIP, brain_points, through_file
from Testing.slicer_side.workers import output


def moved_by(node, points):
    return scenes.through(node.GetTransformFromParent(), points)


def distances(surface):
    return slicer.util.arrayFromModelPointData(surface, DISTANCE)


def colour_at(surface, distance):
    display = surface.GetDisplayNode()
    assert (display.GetScalarVisibility(), display.GetActiveScalarName()) == (1, DISTANCE)
    scale = display.GetColorNode().GetColorTransferFunction()
    return scale.GetColor(np.interp(distance, display.GetScalarRange(), scale.GetRange()))


def surface_of(labels, distance):
    outputs = {
        "warped_labels": volume_from_image(labels, labels=True),
        "white_matter_distance": volume_from_image(distance),
    }
    steps = len(list(derive_surface(ReadResult(None, outputs, {}))))
    return outputs.get("surface"), steps


def test_a_model_says_what_it_holds(forest_run):
    model = ForestModel.read(forest_run.model)
    assert model.summary() == "Ages: 6, 12 months. Images: T1w. Template: sub-01/12mo, at 12 months."
    assert model.contents() == [f"{age} months, T1w: learned from sub-01/{age}mo" for age in (6, 12)]
    assert read_record(model.folder).parameters["trees"] == 4
    assert "Forest model" in forest_run.model.report.GetText()


def test_the_transforms_move_points_as_simpleitk_does(forest_run):
    result, scan, out = forest_run.result, forest_run.sample.t1w, forest_run.out
    there, here = brain_points(result.template_labels), brain_points(result.template_like)
    for role in ("transform", "initial_transform"):
        expected = scenes.from_world(scan, through_file(output(out, role), there))
        assert moved_by(getattr(result, role), there) == pytest.approx(expected, abs=0.01)
    expected = through_file(output(out, "inverse_transform"), here)
    assert moved_by(result.inverse_transform, here) == pytest.approx(expected, abs=0.01)


def test_each_volume_lies_on_the_template_or_where_the_scan_is_displayed(forest_run):
    def centre(volume):
        return scenes.voxel_centres(volume, slicer.util.arrayFromVolume(volume) > 0).mean(axis=0)

    result, sample = forest_run.result, forest_run.sample
    for volume in (result.template_like, result.confidence):
        assert scenes.from_world(sample.t1w, [centre(volume)])[0] == pytest.approx(
            centre(sample.labels), abs=3
        )
    for volume in (result.warped, result.warped_template_like, result.warped_labels, result.template):
        assert centre(volume) == pytest.approx(centre(result.template_labels), abs=3)
    template, warped = map(slicer.util.arrayFromVolume, (result.template_labels, result.warped_labels))
    assert np.mean((template == warped)[template > 0]) > 0.6
    assert (result.fixed_image, result.image) == (result.template, sample.t1w)
    drawn = scenes.displayed(result.confidence)[:, 3] > 0
    assert drawn.sum() == pytest.approx(
        np.count_nonzero(slicer.util.arrayFromVolume(sample.labels)), rel=0.25
    )


def test_the_surface_lies_on_the_registered_white_matter(forest_run):
    result = forest_run.result
    white = scenes.voxel_centres(result.warped_labels, slicer.util.arrayFromVolume(result.warped_labels) == 2)
    bounds = np.reshape(result.surface.GetPolyData().GetBounds(), (3, 2)).T
    assert bounds == pytest.approx(np.array([white.min(axis=0), white.max(axis=0)]), abs=4)
    assert np.abs(distances(result.surface)).mean() == pytest.approx(result.distance_mm, rel=0.4)
    inside, on, outside = (colour_at(result.surface, distance) for distance in (-2, 0, 2))
    assert inside[2] > inside[0] and min(on) > 0.9 and outside[0] > outside[2]


@pytest.mark.parametrize("direction", [(1, 0, 0, 0, 1, 0, 0, 0, 1), (0, 1, 0, 1, 0, 0, 0, 0, 1)])
def test_a_shifted_ball_has_its_known_distances_and_faces_outwards(direction):
    grid = (40, 50, 36), (-30, -28, -25), (1.5, 1.2, 1.5), direction
    points = sitk.PhysicalPointSource(sitk.sitkVectorFloat32, *grid)
    shift = np.array([3.0, 0.0, 1.0])
    ours, theirs = (np.linalg.norm(sitk.GetArrayFromImage(points) - at, axis=-1) - 18 for at in (shift, 0))
    images = [
        sitk.GetImageFromArray(each)
        for each in (np.where(ours < 0, 2, 1).astype(np.uint8), theirs.astype(np.float32))
    ]
    for image in images:
        image.CopyInformation(points)
    surface, steps = surface_of(*images)
    found = FLIP * slicer.util.arrayFromModelPoints(surface)
    radii = np.linalg.norm(found - shift, axis=1)
    assert radii == pytest.approx(18, abs=0.75)  # half a voxel
    assert radii.mean() == pytest.approx(18, abs=0.1)
    assert distances(surface) == pytest.approx(np.linalg.norm(found, axis=1) - 18, abs=0.8)
    normals = FLIP * scenes.vtk_to_numpy(surface.GetPolyData().GetPointData().GetNormals())
    assert np.sum(normals * (found - shift), axis=1).min() > 15
    assert steps > 1


def test_a_surface_is_closed_at_the_image_border_and_absent_without_white_matter():
    labels, distance = sitk.Image(9, 9, 9, sitk.sitkUInt8), sitk.Image(9, 9, 9, sitk.sitkFloat32) + 4
    assert surface_of(labels + 1, distance)[0] is None
    surface, _ = surface_of(labels + 2, distance)
    assert vtk.vtkSelectEnclosedPoints.IsSurfaceClosed(surface.GetPolyData())
    assert distances(surface) == pytest.approx(4)


def test_a_fixed_scan_takes_the_place_of_the_template(scene, forest_run, child, tmp_path):
    young = scenes.add_volume(scene, child.scans[8].t1w, "T1 8")
    old = scenes.add_volume(scene, in_head(child.scans[12].t1w), "head")
    scenes.put_under(old, scenes.add_linear(scene, turn=-8, shift=(5, 15, 0)))
    truth = sitk.GetArrayFromImage(child.scans[8].labels)
    own = scenes.add_segmentation(scene, young, {"CSF": truth == 3, "WM": truth == 2, "GM": truth == 1})
    scenes.shear(young)
    result = InfantForestRegLogic(scene, workers.recording(tmp_path)).register(
        forest_run.model, t1w=young, age=8, labels=own, fixed_t1w=old, fixed_age="1y", same_child="yes"
    )
    assert (result.template, result.surface, result.dice, result.fixed_image) == (None, None, None, old)
    assert result.measures["same_child"] is True
    found = np.count_nonzero(slicer.util.arrayFromVolume(result.fixed_mask))
    assert found == pytest.approx(np.count_nonzero(sitk.GetArrayFromImage(child.scans[12].labels)), rel=0.08)
    assert any("give those of the fixed scan too" in warning for warning in result.warnings)
    here = FLIP * child.points[8]
    expected = scenes.from_world(old, through_file(output(tmp_path / "out", "inverse_transform"), here))
    assert moved_by(result.inverse_transform, here) == pytest.approx(expected, abs=0.01)
    assert np.linalg.norm(expected - FLIP * child.points[12], axis=1).mean() < 2


def test_the_result_survives_saving_and_loading(scene, forest_run, pair, tmp_path):
    def seen(result):
        return (
            sorted(result.nodes),
            result.image.GetName(),
            result.measures,
            result.report.GetText(),
            distances(result.surface).tolist(),
            np.round(result.surface.GetPolyData().GetBounds(), 2).tolist(),
            slicer.util.arrayFromVolume(result.confidence).sum(),
        )

    def moved(result):
        return np.array([moved_by(node, points) for node in (result.transform, result.initial_transform)])

    scenes.put_under(pair[0], scenes.add_linear(scene, turn=10, shift=(20, -10, 5)))
    result = InfantForestRegLogic(scene, forest_run.worker).register(forest_run.model, t1w=pair[0], age=6)
    points = brain_points(result.template_labels)
    before, there, colour = seen(result), moved(result), colour_at(result.surface, 1)
    scenes.save_and_load(scene, tmp_path)
    (result,) = ForestNodes.all_in(scene)
    assert seen(result) == before
    assert moved(result) == pytest.approx(there, abs=0.5)
    assert colour_at(result.surface, 1) == pytest.approx(colour, abs=0.01)


def test_bad_input_is_explained_before_any_work(scene, pair, joint_run, forest_run, tmp_path):
    logic, model, nodes = InfantForestRegLogic(scene), forest_run.model, scene.GetNumberOfNodes()
    newer, damaged = (shutil.copytree(model, tmp_path / name) for name in ("newer", "damaged"))
    (newer / "model.json").write_text(json.dumps({"format": 99}))
    (damaged / model.manifest.forests[0].file).unlink()
    for change, message in (
        ({"model": joint_run.library}, "is not a model"),
        ({"model": newer}, "update InfantBrain"),
        ({"model": damaged}, "is damaged"),
        ({"model": pair[0]}, "give a path"),
        ({"t1w": None}, "The scan has no image"),
        ({"age": "6"}, "has no unit"),
        ({"fixed_t1w": pair[1]}, "The fixed scan has no age"),
        ({"finish": "elastic"}, "The parameter finish"),
    ):
        with pytest.raises(InputError, match=message):
            logic.start_register(**{"model": model, "t1w": pair[0], "age": 6} | change)
    for change, message in (
        ({"library": model}, "is not a library"),
        ({"out": shutil.copytree(joint_run.library, tmp_path / "other")}, "holds a library"),
        ({"out": " "}, "give a path"),
        ({"ages": ["6mo", "soon"]}, "Cannot read the age 'soon'"),
        ({"trees": 1}, "The parameter trees"),
    ):
        with pytest.raises(InputError, match=message):
            logic.start_train(**{"library": joint_run.library, "out": tmp_path / "new"} | change)
    assert scene.GetNumberOfNodes() == nodes


def test_the_worker_explains_an_age_that_the_model_lacks(scene, pair, forest_run):
    with pytest.raises(InputError, match="far from the model's 6, 12 months"):
        InfantForestRegLogic(scene).register(forest_run.model, t1w=pair[0], age="6y")
    assert not ForestNodes.all_in(scene)
