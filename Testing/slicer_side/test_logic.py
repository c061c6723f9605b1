"""InfantDBMLogic on the real scene, with the real worker or a recording of it."""

import json
from pathlib import Path

import numpy as np
import pytest
import SimpleITK as sitk
import slicer
from InfantDBMLib import InfantDBMLogic

from infantbrain import Cancelled, InputError, Progress
from infantbrain.io.results.record import read_record
from InfantBrainLib import WorkerError
from InfantBrainLib.scene.display import show_as_ratio
from InfantBrainLib.scene.inputs import copy_scan
from Testing.heads import in_head
from Testing.slicer_side.scenes import (
    FLIP,
    add_bend,
    add_linear,
    add_volume,
    cells,
    displayed,
    from_world,
    overlap,
    put_under,
    save_and_load,
    shear,
    through,
    voxel_centres,
)
from Testing.slicer_side.workers import recording, replaying

AGES = ("12mo", "24mo")
TEMPLATES = Path(__file__).resolve().parents[3] / "shared/data/bcp_templates"
array = slicer.util.arrayFromVolume


def output(folder, role):
    return str(folder / "out" / read_record(folder / "out").outputs[role])


def brain_points(result):
    return voxel_centres(result.growth, array(result.growth) > 0)[::37] + 0.7  # between voxel centres


def through_itk(folder, points):
    return FLIP * through(sitk.ReadTransform(output(folder, "transform")), FLIP * points)


def test_a_point_goes_where_simpleitk_sends_it(real_run):
    points, node = brain_points(real_run.result), real_run.result.transform
    moved = through(node.GetTransformFromParent(), points)
    assert not node.IsLinear()
    assert np.abs(moved - through_itk(real_run.folder, points)).max() < 1e-3
    assert np.abs(through(node.GetTransformToParent(), moved) - points).max() < 0.05


def test_the_maps_are_the_workers_inside_the_brain_and_zero_outside(real_run):
    inside = sitk.GetArrayFromImage(sitk.ReadImage(output(real_run.folder, "mask"))) > 0
    jacobian = sitk.GetArrayFromImage(sitk.ReadImage(output(real_run.folder, "jacobian")))
    result = real_run.result
    assert np.array_equal(array(result.growth), jacobian * inside)
    assert array(result.growth_per_year) == pytest.approx(array(result.growth) ** (1 / 1.5), rel=1e-4)
    for volume in (result.growth, result.growth_per_year, result.warped):
        assert voxel_centres(volume, inside) == pytest.approx(
            voxel_centres(real_run.earlier, inside), abs=1e-3
        )
    volumes = [np.count_nonzero(array(node)) for node in (real_run.earlier, real_run.later)]
    assert result.growth_factor["brain"] == pytest.approx(volumes[1] / volumes[0], rel=0.05)


def test_the_table_has_numbers_and_the_names_of_the_segments(real_run):
    table = real_run.result.table
    assert [row[:2] for row in cells(table)[1:]] == [
        [name, str(n + 1)] for n, name in enumerate(real_run.segments)
    ]
    factors = list(real_run.result.growth_factor.values())
    assert slicer.util.arrayFromTableColumn(table, "growth_factor") == pytest.approx(factors, abs=1e-3)
    drawn = [inside.sum() * 4**3 / 1000 for inside in real_run.segments.values()]
    assert slicer.util.arrayFromTableColumn(table, "earlier_ml")[1:] == pytest.approx(drawn, abs=0.1)


def test_progress_rises_with_messages(real_run):
    fractions, messages = zip(*real_run.reports, strict=True)
    assert list(fractions) == sorted(fractions)
    assert fractions[-1] > 0.5
    assert len(set(messages)) > 2


def test_the_results_share_a_folder_and_remember_no_file(real_run):
    hierarchy, result = real_run.scene.GetSubjectHierarchyNode(), real_run.result
    for node in (
        result.transform,
        result.growth,
        result.growth_per_year,
        result.warped,
        result.table,
        result.report,
    ):
        assert (
            hierarchy.GetItemName(hierarchy.GetItemParent(hierarchy.GetItemByDataNode(node))) == "one to two"
        )
        assert node.GetStorageNode() is None or not node.GetStorageNode().GetFileName()


def test_no_growth_is_white_and_the_outside_is_clear(scene):
    volume = add_volume(scene, sitk.GetImageFromArray(np.float32([[[0, 0.5, 1, 2, 2]]])), "ratios")
    volume.RemoveAllDisplayNodeIDs()
    show_as_ratio(volume, "Ratio")
    outside, halved, same, doubled, _ = displayed(volume)
    assert outside[3] == 0
    assert min(same) > 240
    assert halved[2] > halved[0] + 100
    assert doubled[0] > doubled[2] + 100
    assert slicer.vtkSlicerColorLogic.GetColorLegendDisplayNode(volume).GetTitleText() == "Ratio"


def test_results_survive_saving_and_loading(scene, pair, real_run, tmp_path, temporary):
    earlier, later = pair
    put_under(later, add_bend(scene), add_linear(scene, turn=10))
    result = InfantDBMLogic(scene, replaying(real_run.folder)).growth(earlier, later, ages=AGES)
    assert not list(temporary.iterdir())
    points = brain_points(result)
    moved = through(result.transform.GetTransformFromParent(), points)
    growth, colours = array(result.growth).copy(), displayed(result.growth)
    table, report = cells(result.table), result.report.GetText()

    save_and_load(scene, tmp_path)

    def loaded(name):
        return scene.GetFirstNodeByName(f"one to two {name}")

    assert loaded("transform") is not result.transform
    # Slicer interpolates a loaded displacement field cubically, whatever it did before.
    assert np.abs(through(loaded("transform").GetTransformFromParent(), points) - moved).mean() < 0.1
    assert np.array_equal(array(loaded("growth")), growth)
    assert np.abs(displayed(loaded("growth")) - colours).max() <= 4
    assert cells(loaded("growth by region")) == table
    assert loaded("growth by region").GetTable().GetColumnByName("growth_factor").IsA("vtkDoubleArray")
    assert loaded("report").GetText() == report


def test_under_parent_transforms_the_result_aligns_the_later_scan(scene, phantom, pair, real_run, tmp_path):
    earlier, later = pair
    put_under(earlier, add_linear(scene, turn=15, shift=(30, -20, 10)))
    put_under(later, add_bend(scene, amplitude=2), add_linear(scene, turn=-10, shift=(-50, 0, 0)))
    result = InfantDBMLogic(scene, recording(tmp_path / "run")).growth(
        earlier, later, ages=AGES, method="demons"
    )
    points = brain_points(result)
    expected = from_world(later, through_itk(tmp_path / "run", points))
    assert [text for text in result.warnings if "is under" in text] == [result.warnings[0]]
    assert '"two" is under a non-linear transform' in result.warnings[0]

    put_under(later, result.transform)
    assert np.abs(from_world(later, points) - expected).max() < 1e-3
    # The same tissue is matched as when neither scan has a parent.
    unmoved = through_itk(real_run.folder, from_world(earlier, points))
    assert np.linalg.norm(expected - unmoved, axis=1).mean() < 2.0
    (aligned,) = copy_scan(later, "scan")
    aligned.grid = copy_scan(earlier, "scan")[0].grid
    list(aligned.write(tmp_path / "seen.nrrd"))
    seen = sitk.GetArrayFromImage(sitk.ReadImage(tmp_path / "seen.nrrd"))
    assert np.corrcoef(seen.ravel(), array(result.warped).ravel())[0, 1] > 0.98
    assert np.corrcoef(seen.ravel(), array(earlier).ravel())[0, 1] > 0.95


def test_two_channels_masks_and_a_label_map_reach_the_worker(scene, phantom, pair, tmp_path):
    scans = [phantom.earlier, phantom.later]
    channels = [[node, add_volume(scene, scan.t2w, "T2w")] for node, scan in zip(pair, scans, strict=True)]
    maps = [add_volume(scene, scan.labels, "labels", "vtkMRMLLabelMapVolumeNode") for scan in scans]
    put_under(pair[1], turned := add_linear(scene, turn=20))
    put_under(channels[1][1], turned)
    put_under(maps[1], turned)
    result = InfantDBMLogic(scene, recording(tmp_path / "run")).growth(
        *channels, ages=(12, 24), labels=maps[0], earlier_mask=maps[0], later_mask=maps[1], method="affine"
    )
    sent = json.loads((tmp_path / "run/job.json").read_text())["arguments"]
    assert (len(sent["earlier"]), len(sent["later"]), sent["method"]) == (2, 2, "affine")
    assert np.array_equal(array(result.growth) > 0, array(maps[0]) > 0)
    assert [row[1] for row in cells(result.table)[1:]] == [str(n) for n in np.unique(array(maps[0]))[1:]]
    assert result.transform.IsA("vtkMRMLLinearTransformNode")
    points = brain_points(result)
    expected = from_world(pair[1], through_itk(tmp_path / "run", points))
    assert np.abs(through(result.transform.GetTransformFromParent(), points) - expected).max() < 1e-3


def test_whole_heads_with_a_sheared_header_and_a_stray_t2w_grow_as_their_brains_do(scene, phantom, pair):
    scans = phantom.earlier, phantom.later
    heads = [
        [add_volume(scene, in_head(getattr(scan, m), m), "head") for m in ("t1w", "t2w")] for scan in scans
    ]
    shear(heads[1][0])
    put_under(heads[0][1], add_linear(scene, turn=6, shift=(9, -6, 0)))
    result = InfantDBMLogic(scene).growth(
        *heads, ages=AGES, brain_reference=pair[0], method="affine", bias_correction="no", segmentation="em"
    )
    volumes = [np.count_nonzero(array(node)) for node in pair]
    assert result.growth_factor["brain"] == pytest.approx(volumes[1] / volumes[0], rel=0.04)
    assert min(overlap(result.earlier_mask, pair[0]), overlap(result.later_mask, pair[1])) > 0.93
    assert not any("rough" in warning or "is under" in warning for warning in result.warnings)


def test_inputs_may_be_deleted_once_the_job_has_started(scene, pair, real_run):
    put_under(pair[1], shift := add_linear(scene, shift=(5, 0, 0)))
    job = InfantDBMLogic(scene, replaying(real_run.folder)).start_growth(*pair, ages=AGES)
    for node in (*pair, shift):
        scene.RemoveNode(node)
    result = job.wait()
    points = brain_points(result)
    expected = through_itk(real_run.folder, points) - (5, 0, 0)
    assert np.abs(through(result.transform.GetTransformFromParent(), points) - expected).max() < 1e-3
    assert job.poll() is result


def test_cancelling_the_real_worker_leaves_nothing(scene, pair, temporary):
    count = scene.GetNumberOfNodes()
    progress = Progress(lambda _fraction, message: message == "Starting" and progress.cancel())
    with pytest.raises(Cancelled):
        InfantDBMLogic(scene).growth(*pair, ages=AGES, progress=progress)
    assert (scene.GetNumberOfNodes(), list(temporary.iterdir())) == (count, [])


def test_the_workers_complaint_names_the_node_and_leaves_nothing(scene, pair, temporary):
    array(pair[1])[:] = 0
    pair[1].SetName("all black: 24/m é")
    count = scene.GetNumberOfNodes()
    with pytest.raises(InputError, match='"all black: 24/m é"') as caught:
        InfantDBMLogic(scene).growth(*pair, ages=AGES)
    assert str(temporary) not in str(caught.value)
    assert (scene.GetNumberOfNodes(), list(temporary.iterdir())) == (count, [])


def test_a_damaged_result_adds_nothing(scene, pair, real_run):
    name = Path(output(real_run.folder, "warped")).name
    worker = replaying(real_run.folder, then=f"Path(job['out'], {name!r}).write_text('')")
    count = scene.GetNumberOfNodes()
    with pytest.raises(WorkerError, match=name):
        InfantDBMLogic(scene, worker).growth(*pair, ages=AGES)
    assert scene.GetNumberOfNodes() == count


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ages": ("12", "24mo")}, "has no unit"),
        ({"ages": ("2y", "12mo")}, "is not after"),
        ({"method": "magic"}, "must be one of"),
        ({"preset": "best"}, "no preset"),
        ({"misspelt": 1}, "no parameter"),
        ({"labels": "labels.nii"}, "not a node"),
        ({"method": "hammer"}, "must be one of"),
        ({"brain_reference": "absent.nii"}, "There is no .*absent.nii"),
        ({"brain_reference": Path(__file__).parent}, "is not a library"),
        ({"brain_reference": 3}, "give a path"),
    ],
)
def test_bad_arguments_are_refused_before_any_work(scene, pair, options, message):
    with pytest.raises(InputError, match=message):
        InfantDBMLogic(scene).start_growth(*pair, **{"ages": AGES, **options})


def test_both_scans_need_the_same_number_of_channels(scene, pair):
    with pytest.raises(InputError, match="same contrasts"):
        InfantDBMLogic(scene).start_growth(pair, pair[1], ages=AGES)


@pytest.mark.skipif(not TEMPLATES.is_dir(), reason="../shared/data/bcp_templates is absent")
@pytest.mark.long
def test_real_templates_that_slicer_loaded_grow_as_their_volumes_do(scene):
    load, months = scene.logics["Volumes"].AddArchetypeVolume, (0, 12)
    nodes = [load(str(TEMPLATES / f"month-{month:02}_T1w.nii.gz"), f"month {month}") for month in months]
    earlier, later = (np.count_nonzero(array(node)) * np.prod(node.GetSpacing()) for node in nodes)
    result = InfantDBMLogic(scene).growth(
        *nodes, ages=months, control_spacing=12, iterations=10, segmentation="em"
    )
    assert result.growth_factor["brain"] == pytest.approx(later / earlier, rel=0.03)
