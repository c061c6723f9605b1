"""InfantJointSegRegLogic, on the real scene and with the real worker."""

import csv
import json
import shutil

import numpy as np
import pytest
import SimpleITK as sitk
import slicer
import vtk
from InfantJointSegRegLib import InfantJointSegRegLogic, JointNodes

from infantbrain import InputError
from InfantBrainLib.scene.display import TISSUE_LABELS
from InfantBrainLib.scene.segments import read_segmentation
from InfantBrainLib.widgets.scores import same_child_lines
from Testing.heads import in_head
from Testing.slicer_side import scenes, workers
from Testing.slicer_side.scenes import FLIP, brain_points, through_file
from Testing.slicer_side.workers import output

TISSUES = ["grey matter", "white matter", "CSF"]
STRUCTURES = ["WM (2)", "cortex", "CSF", "WM (41)"]


@pytest.fixture
def replayed(scene, joint_run):
    """The shared run again, in a scene that may be changed."""
    logic = InfantJointSegRegLogic(scene, joint_run.worker)
    sample = logic.sample_data(children=1)
    moved = scenes.add_linear(scene, turn=10, shift=(20, -10, 5))
    for node in (sample.t1w, sample.t2w):
        scenes.put_under(node, moved)
    return logic.joint(joint_run.library, t1w=sample.t1w, t2w=sample.t2w, age=6)


def segments(node):
    segmentation = node.GetSegmentation()
    return {each.GetName(): each for each in map(segmentation.GetSegment, segmentation.GetSegmentIDs())}


def voxels_of(node, name, reference):
    image, matrix = slicer.vtkOrientedImageData(), vtk.vtkMatrix4x4()
    node.GetBinaryLabelmapRepresentation(node.GetSegmentation().GetSegmentIdBySegmentName(name), image)
    reference.GetIJKToRASMatrix(matrix)
    grid = slicer.vtkOrientedImageData()
    grid.ShallowCopy(reference.GetImageData())
    grid.SetImageToWorldMatrix(matrix)
    slicer.vtkOrientedImageDataResample.ResampleOrientedImageToReferenceOrientedImage(image, grid, image)
    return scenes.vtk_to_numpy(image.GetPointData().GetScalars()).reshape(image.GetDimensions()[::-1]) > 0


def labels_at(path, points):
    image = sitk.ReadImage(str(path))
    return np.array([image[image.TransformPhysicalPointToIndex(point)] for point in FLIP * points])


def test_segments_are_named_and_coloured_and_lie_where_the_scan_is_displayed(joint_run):
    result, truth = joint_run.result, joint_run.sample.labels
    found, true_voxels = segments(result.segmentation), slicer.util.arrayFromVolume(truth)
    assert list(found) == TISSUES
    for label, (name, colour) in TISSUE_LABELS.items():
        assert found[name].GetColor() == pytest.approx(colour)
        points = scenes.voxel_centres(
            result.uncertainty, voxels_of(result.segmentation, name, result.uncertainty)
        )
        assert (labels_at(output(joint_run.out, "labels"), points) == label).all()
        centre = scenes.from_world(truth, [points.mean(axis=0)])[0]
        assert centre == pytest.approx(scenes.voxel_centres(truth, true_voxels == label).mean(axis=0), abs=3)
    assert result.dice["mean"] > 0.7
    assert result.segmentation.GetDisplayVisibility()
    assert (result.fixed, result.age, result.inputs["t2w"]) == (None, 6, joint_run.sample.t2w)


def test_the_table_has_each_segment_and_surfaces_enclose_them(joint_run):
    result = joint_run.result
    rows = scenes.cells(result.volumes)
    assert [row[0] for row in rows] == ["brain", *TISSUES, *STRUCTURES]
    assert list(segments(result.structures)) == STRUCTURES
    assert len({segment.GetColor() for segment in segments(result.structures).values()}) == 4
    for node, (name, _, ml) in zip(
        [result.segmentation] * 3 + [result.structures] * 4, rows[1:], strict=True
    ):
        inside = voxels_of(node, name, result.uncertainty)
        assert inside.sum() * 27 / 1000 == pytest.approx(float(ml), rel=1e-4)
        points = scenes.voxel_centres(result.uncertainty, inside)
        bounds = np.reshape(segments(node)[name].GetRepresentation("Closed surface").GetBounds(), (3, 2))
        assert pytest.approx(np.array([points.min(axis=0), points.max(axis=0)]), abs=4) == bounds.T
    shares = sum(map(slicer.util.arrayFromVolume, result.probabilities.values()))
    assert shares.sum() * 27 / 1000 == pytest.approx(result.volume_ml["brain"], rel=1e-3)


def test_each_surface_is_a_step_of_its_own(joint_run):
    assert len(list(read_segmentation(output(joint_run.out, "labels"), labels=TISSUE_LABELS))) == 3


def test_the_transforms_move_points_as_simpleitk_does(joint_run):
    result, scan = joint_run.result, joint_run.sample.t1w
    there, here = brain_points(result.template_labels), brain_points(result.probabilities["WM"])
    expected = scenes.from_world(scan, through_file(output(joint_run.out, "transform"), there))
    assert scenes.through(result.transform.GetTransformFromParent(), there) == pytest.approx(
        expected, abs=0.01
    )
    expected = through_file(output(joint_run.out, "inverse_transform"), here)
    assert scenes.through(result.inverse_transform.GetTransformFromParent(), here) == pytest.approx(
        expected, abs=0.01
    )
    template, warped = map(slicer.util.arrayFromVolume, (result.template_labels, result.warped_labels))
    assert np.mean((template == warped)[template > 0]) > 0.6
    assert slicer.util.arrayFromVolume(result.template)[template > 0].mean() > 0


def test_key_points_pair_up_through_the_transform(joint_run):
    result = joint_run.result
    here, there = map(slicer.util.arrayFromMarkupsControlPoints, (result.key_points, result.fixed_key_points))
    assert len(here) > 20
    assert np.mean(labels_at(output(joint_run.out, "labels"), here) > 0) > 0.9
    assert scenes.through(result.inverse_transform.GetTransformFromParent(), here) == pytest.approx(
        there, abs=0.1
    )


def test_a_fixed_scan_is_segmented_too_and_can_be_put_under_the_inverse(scene, joint_run, child, tmp_path):
    brain, old = (scenes.add_volume(scene, child.scans[age].t1w, f"T1 {age}") for age in (8, 12))
    young = scenes.shear(scenes.add_volume(scene, in_head(child.scans[8].t1w), "head"))
    scenes.put_under(old, scenes.add_linear(scene, turn=-8, shift=(5, 15, 0), scale=(1.02, 1.02, 1.02)))
    truth = sitk.GetArrayFromImage(child.scans[12].labels)
    own = scenes.add_segmentation(scene, old, {"CSF": truth == 3, "WM": truth == 2, "GM": truth == 1})
    scenes.put_under(own, old.GetParentTransformNode())
    result = InfantJointSegRegLogic(scene, workers.recording(tmp_path)).joint(
        joint_run.library,
        t1w=young,
        age=8,
        fixed_t1w=old,
        fixed_age="1y",
        fixed_labels=own,
        rounds=0,
        atlases=1,
        search_radius=1,
        bias_correction="no",
        same_child="yes",
        polish=False,
    )
    assert (result.template, result.dice, result.fixed.age) == (None, None, 12)
    assert result.fixed.dice["mean"] > 0.7
    assert (scenes.overlap(result.mask, brain) > 0.93, result.fixed.mask) == (True, None)
    there = scenes.through(result.inverse_transform.GetTransformFromParent(), FLIP * child.points[8])
    assert np.linalg.norm(there - FLIP * child.points[12], axis=1).mean() < 2
    assert same_child_lines(result.measures) == ["Registered as one child's scans, with a stiff deformation."]
    assert list(segments(result.fixed.structures)) == STRUCTURES
    assert result.fixed.volume_ml["brain"] > result.volume_ml["brain"]
    assert any('"T1 12" is under a transform' in warning for warning in result.warnings)
    here = brain_points(result.probabilities["WM"])
    expected = scenes.from_world(old, through_file(output(tmp_path / "out", "inverse_transform"), here))
    assert scenes.through(result.inverse_transform.GetTransformFromParent(), here) == pytest.approx(
        expected, abs=0.01
    )


def test_the_result_survives_saving_and_loading(scene, replayed, tmp_path):
    def seen(result):
        return (
            sorted(result.nodes),
            sorted(result.inputs),
            result.dice,
            result.report.GetText(),
            scenes.cells(result.volumes)[-1][:2],
            result.key_points.GetNumberOfControlPoints(),
            [voxels_of(result.structures, name, result.uncertainty).sum() for name in STRUCTURES],
            [voxels_of(result.segmentation, name, result.uncertainty).sum() for name in TISSUES],
        )

    before, points = seen(replayed), brain_points(replayed.template_labels)
    moved = scenes.through(replayed.transform.GetTransformFromParent(), points)
    scenes.save_and_load(scene, tmp_path)
    (result,) = JointNodes.all_in(scene)
    assert seen(result) == before
    assert scenes.through(result.transform.GetTransformFromParent(), points) == pytest.approx(moved, abs=0.5)
    assert segments(result.segmentation)["CSF"].GetRepresentation("Closed surface").GetNumberOfCells()


def test_a_corrected_segmentation_arrives_in_the_library(scene, replayed, joint_run, tmp_path):
    node, grid = replayed.structures, replayed.uncertainty
    cortex = voxels_of(node, "cortex", grid)
    cortex[: len(cortex) // 2] = False
    stroke = scenes.add_segmentation(scene, grid, {"stroke": cortex})
    editing = slicer.vtkSlicerSegmentationsModuleLogic
    painted = segments(stroke)["stroke"].GetRepresentation("Binary labelmap")
    key = node.GetSegmentation().GetSegmentIdBySegmentName("WM (41)")
    others = [each for each in node.GetSegmentation().GetSegmentIDs() if each != key]
    assert editing.SetBinaryLabelmapToSegment(
        painted, node, key, editing.MODE_MERGE_MASK, painted.GetExtent(), False, others
    )
    assert voxels_of(node, "WM (41)", grid)[cortex].all()

    library = InfantJointSegRegLogic(scene).add_to_library(
        joint_run.library,
        out=tmp_path / "more",
        subject="new",
        age="6mo",
        labels=node,
        polish=False,
        **replayed.inputs,
    )
    assert library.contents()[0] == "new/6mo: 6 months, T1w and T2w, given labels"
    assert library.contents()[1:] == joint_run.library.contents()
    files = next(scan.files for scan in library.manifest.scans if scan.subject == "new")
    for role, label in (("structures", 41), ("tissues", 2)):
        assert set(labels_at(library.folder / files[role], scenes.voxel_centres(grid, cortex))) == {label}
    rest = scenes.voxel_centres(grid, voxels_of(node, "cortex", grid))
    assert set(labels_at(library.folder / files["structures"], rest)) == {3}


def test_corrected_tissues_are_sent_with_their_names(scene, replayed, joint_run, tmp_path):
    script = f"shutil.copy(job['arguments']['label_scheme'], {str(tmp_path / 'sent.tsv')!r})\n"
    script += "print(json.dumps({'error': 'Copied.'})); sys.exit(2)"
    logic = InfantJointSegRegLogic(scene, workers.Scripted(script=script))
    with pytest.raises(InputError, match="Copied"):
        logic.add_to_library(
            joint_run.library,
            out=tmp_path / "more",
            subject="new",
            age=6,
            labels=replayed.segmentation,
            **replayed.inputs,
        )
    with (tmp_path / "sent.tsv").open() as stream:
        _, *rows = csv.reader(stream, delimiter="\t")
    assert rows == [["42", "grey matter", "n/a"], ["43", "white matter", "n/a"], ["24", "CSF", "CSF"]]


def test_a_scan_under_its_registration_is_not_added(scene, replayed, joint_run, tmp_path):
    scenes.put_under(replayed.inputs["t2w"], replayed.transform)
    given = {"out": tmp_path / "more", "subject": "new", "age": 6, "labels": replayed.segmentation}
    with pytest.raises(InputError, match='T2w" is under the registration'):
        InfantJointSegRegLogic(scene).start_add_to_library(joint_run.library, **given, **replayed.inputs)


def test_bad_input_is_explained_before_any_work(scene, pair, joint_run, tmp_path):
    logic, (one, two), nodes = InfantJointSegRegLogic(scene), pair, scene.GetNumberOfNodes()
    newer = shutil.copytree(joint_run.library, tmp_path / "newer")
    (newer / "library.json").write_text(json.dumps({"format": 99}))
    damaged = shutil.copytree(joint_run.library, tmp_path / "damaged")
    (damaged / joint_run.library.manifest.template_files["mask"]).unlink()
    good = {"library": joint_run.library, "t1w": one, "age": 6}
    for change, message in (
        ({"library": tmp_path}, "is not a library"),
        ({"library": newer}, "update InfantBrain"),
        ({"library": damaged}, "is damaged"),
        ({"library": one}, "give a path"),
        ({"t1w": None}, "The scan has no image"),
        ({"t1w": "scan.nii"}, "choose a scalar volume"),
        ({"t2w": one}, '"one" is both the T1w and the T2w'),
        ({"age": None}, "The scan has no age"),
        ({"fixed_t1w": two}, "The fixed scan has no age"),
        ({"fixed_age": 0}, "The fixed scan has no image"),
        ({"atlases": 0}, "The parameter atlases"),
    ):
        with pytest.raises(InputError, match=message):
            logic.start_joint(**good | change)
    good |= {"out": tmp_path / "new", "subject": "new", "labels": two}
    for change, message in (
        ({"out": joint_run.library}, "already holds a library"),
        ({"subject": " "}, "has no subject"),
        ({"labels": None}, "has no labels"),
    ):
        with pytest.raises(InputError, match=message):
            logic.start_add_to_library(**good | change)
    assert scene.GetNumberOfNodes() == nodes


def test_the_worker_names_a_bad_node(scene, joint_run):
    blank = scenes.add_volume(scene, sitk.Image(20, 20, 20, sitk.sitkInt16), "blank <scan>")
    with pytest.raises(InputError, match='"blank <scan>"'):
        InfantJointSegRegLogic(scene).joint(joint_run.library, t1w=blank, age=6)
    assert not JointNodes.all_in(scene)
