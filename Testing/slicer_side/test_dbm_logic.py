"""A cohort run, on the real scene with the real worker."""

import json
import shutil

import numpy as np
import pytest
import SimpleITK as sitk
import slicer
from InfantDBMLib import DBMNodes, InfantDBMLogic

from infantbrain import InputError
from InfantBrainLib import Worker, WorkerError
from InfantBrainLib.scene.outputs import rows_of
from Testing import support
from Testing.slicer_side.scenes import FLIP, cells, displayed, save_and_load, through, voxel_centres

BAD = "<b>é;%3B</b>"
array = slicer.util.arrayFromVolume


def brain_points(atlas):
    return voxel_centres(atlas.maps["mask"], array(atlas.maps["mask"]) > 0)[::40]


def test_a_cancelled_run_adds_nothing_and_is_resumed(dbm_run):
    cancelled = dbm_run.cancelled
    assert (cancelled.finished, cancelled.new_nodes) == (False, 0)
    assert cancelled.first.stat().st_mtime_ns == cancelled.written


def test_a_failed_subject_is_named_with_its_node_and_the_rest_is_loaded(dbm_run):
    result = dbm_run.result
    assert list(result.failed) == [BAD]
    assert '"blank <scan>"' in result.failed[BAD]
    assert ".nrrd" not in result.failed[BAD] + "".join(result.warnings)
    assert [(atlas.name, atlas.measures["subjects"]) for atlas in result.atlases] == [
        ("12mo", 4),
        ("24mo", 4),
    ]


def test_growth_is_the_phantoms_and_a_parent_transform_counts(dbm_run):
    found = {
        row["subject"]: row["registration"]
        for row in rows_of(dbm_run.result.tables["growth"])
        if row["region"] == "brain"
    }
    points = FLIP * brain_points(dbm_run.result.atlas())
    true = support.child().true_transform(12, 24).jacobian_at(points).mean()
    assert found["sub-01"] == pytest.approx(true, rel=0.02)
    assert found["sub-02"] / found["sub-04"] == pytest.approx(1.02**3, rel=0.02)
    assert '"Simulated sub-02 24mo T1w" is under a transform' in dbm_run.result.warnings[0]
    regions = {row["region"] for row in rows_of(dbm_run.result.tables["region_growth"])}
    assert regions == {"grey matter", "white matter", "CSF"}


def test_the_samples_faster_group_grows_more_at_its_spot(dbm_run):
    atlas = dbm_run.result.atlas()
    effect = atlas.maps["effect"]
    peak = voxel_centres(effect, array(effect) == array(effect).max())[0]
    assert atlas.measures["test"]["contrast"] == "faster minus control"
    assert np.linalg.norm(FLIP * peak - (20, -20, 5)) < 15


def test_every_output_is_loaded_where_itk_has_it(dbm_run):
    outputs = json.loads((dbm_run.out / "result.json").read_text())["outputs"]
    assert set(outputs) == {*dbm_run.result.tables, "report"}
    for atlas in dbm_run.result.atlases:
        folder = dbm_run.out / "atlas" / atlas.name
        outputs = json.loads((folder / "result.json").read_text())["outputs"]
        assert set(outputs) == {*atlas.maps, *atlas.tables, "report", "anatomy"}
        for role in atlas.maps.keys() - atlas.transforms.keys():
            image, volume = sitk.ReadImage(folder / outputs[role]), atlas.maps[role]
            where = np.random.default_rng(0).random(array(volume).shape) < 0.01
            values = [
                image[image.TransformPhysicalPointToIndex(p)] for p in FLIP * voxel_centres(volume, where)
            ]
            assert values == array(volume)[where].tolist()
    assert "growth" not in dbm_run.result.atlas("2y").maps


@pytest.mark.parametrize("role", ["mean_deformation", "mode_1"])
def test_a_transform_moves_the_atlas_along_its_field_and_its_map_is_the_length(dbm_run, role):
    atlas = dbm_run.result.atlas()
    itk, length = sitk.ReadTransform(dbm_run.out / f"atlas/12mo/{role}.h5"), atlas.maps[role]
    points = brain_points(atlas)
    moved = through(atlas.transforms[role].GetTransformToParent(), points)
    assert moved == pytest.approx(FLIP * through(itk, FLIP * points), abs=1e-3)
    where = array(length) > np.percentile(array(length), 99.5)
    points = FLIP * voxel_centres(length, where)
    assert np.linalg.norm(through(itk, points) - points, axis=1) == pytest.approx(
        array(length)[where], abs=1e-3
    )


def test_the_maps_colours_mean_what_the_manual_says(dbm_run):
    atlas = dbm_run.result.atlas()
    outside = array(atlas.maps["mask"]).ravel() == 0
    for role, centre in (("growth", atlas.measures["growth_per_year"]["brain"]), ("t_statistic", 0)):
        values, colours = array(atlas.maps[role]).ravel(), displayed(atlas.maps[role])
        low, high = np.percentile(values[~outside], [0.5, 99.5])
        redness = colours[:, 0] - colours[:, 2]
        assert redness[values >= high].min() > 20
        assert redness[~outside & (values <= low)].max() < (-20 if low < centre else 256)
        assert not colours[outside, 3].any()
        assert colours[values >= high, 3].all()
    near = np.abs(array(atlas.maps["growth"]).ravel() - atlas.measures["growth_per_year"]["brain"]) < 0.002
    assert displayed(atlas.maps["growth"])[near, :3].min() > 235
    for role in ("probability_WM", "divergence", "curl", "effect", "p_corrected"):
        assert not displayed(atlas.maps[role])[outside, 3].any()


def test_only_a_significant_p_is_drawn(scene, dbm_run):
    volume = InfantDBMLogic(scene).load_dbm(dbm_run.out).atlas().maps["p_corrected"]
    array(volume)[0, 0, :4] = 0.001, 0.05, 0.051, 1
    slicer.util.arrayFromVolumeModified(volume)
    assert (displayed(volume)[:4, 3] > 0).tolist() == [True, True, False, False]


def test_the_plots_show_the_tables(dbm_run):
    def series(role, name):
        chart = dbm_run.result.charts[role]
        nodes = map(chart.GetNthPlotSeriesNode, range(chart.GetNumberOfPlotSeriesNodes()))
        return rows_of(next(node for node in nodes if node.GetName() == name).GetTableNode())

    volumes, growth = (
        [row for row in rows_of(dbm_run.result.tables[role]) if row["region"] == "WM"]
        for role in ("volumes", "growth")
    )
    assert series("volumes", "WM") == [
        {"x": row["age_months"], "y": row["volume_ml"], "label": row["subject"]} for row in volumes
    ]
    mean = np.mean([row["volume_ml"] for row in volumes[4:]])
    assert series("volumes", "WM mean")[1] == {"x": 24, "y": pytest.approx(mean)}
    assert [(dot["x"], dot["y"]) for dot in series("growth", "WM")] == [
        (row["registration"], row["segmentation"]) for row in growth
    ]


def test_the_nodes_lie_in_one_folder_with_one_inside_for_each_time_point(dbm_run):
    hierarchy, result = dbm_run.scene.GetSubjectHierarchyNode(), dbm_run.result

    def place(node):
        item, names = hierarchy.GetItemByDataNode(node), []
        while (item := hierarchy.GetItemParent(item)) != hierarchy.GetSceneItemID():
            names.insert(0, hierarchy.GetItemName(item))
        return "/".join(names)

    for atlas in result.atlases:
        nodes = [*atlas.maps.values(), *atlas.transforms.values(), atlas.report]
        assert set(map(place, nodes)) == {f"Simulated cohort DBM/{atlas.name}"}
    assert set(map(place, result.tables.values())) == {"Simulated cohort DBM/Tables"}
    assert set(map(place, result.charts.values())) == {"Simulated cohort DBM/Plots"}


def test_a_finished_folder_loads_without_a_worker_and_outlives_it_in_a_saved_scene(scene, dbm_run, tmp_path):
    out = shutil.copytree(dbm_run.out, tmp_path / "copy")
    (out / "sub-01/12mo/result.json").write_text("never read")
    InfantDBMLogic(scene, Worker(tmp_path / "no python")).load_dbm(out)
    shutil.rmtree(out)

    save_and_load(scene, tmp_path)

    (result,), original = DBMNodes.all_in(scene), dbm_run.result
    assert (list(result.failed), result.summary) == ([BAD], original.summary)
    assert result.report.GetText() == original.report.GetText()
    assert cells(result.tables["growth"]) == cells(original.tables["growth"])
    assert result.charts["growth"].GetNthPlotSeriesNode(0).GetTableNode().GetNumberOfRows() == 4
    atlas, before = result.atlas(), original.atlas()
    assert atlas.maps.keys() == before.maps.keys()
    for role in ("growth", "t_statistic"):
        assert np.abs(displayed(atlas.maps[role]) - displayed(before.maps[role])).max() <= 4
    points = brain_points(atlas)
    moved = [
        through(each.transforms["mean_deformation"].GetTransformToParent(), points)
        for each in (atlas, before)
    ]
    assert moved[0] == pytest.approx(moved[1], abs=0.2)


@pytest.mark.parametrize(
    ("lost", "kind"),
    [
        ("result.json", InputError),
        ("atlas/24mo/result.json", InputError),
        ("atlas/12mo/curl.nii.gz", WorkerError),
        ("growth.tsv", WorkerError),
    ],
)
def test_a_damaged_folder_adds_nothing(scene, dbm_run, tmp_path, lost, kind):
    out, count = shutil.copytree(dbm_run.out, tmp_path / "copy"), scene.GetNumberOfNodes()
    (out / lost).unlink()
    with pytest.raises(kind, match=lost.removesuffix("/result.json")):
        InfantDBMLogic(scene).load_dbm(out)
    assert scene.GetNumberOfNodes() == count


def test_an_inner_folder_is_not_taken_for_a_run(scene, dbm_run):
    with pytest.raises(InputError, match="does not hold a cohort's atlases"):
        InfantDBMLogic(scene).load_dbm(dbm_run.out / "atlas/12mo")


def test_the_real_worker_reads_a_table_and_a_bids_folder(scene, phantom, tmp_path, temporary):
    scan = tmp_path / "bids/sub-a/ses-12mo/anat/sub-a_ses-12mo_T1w.nii.gz"
    scan.parent.mkdir(parents=True)
    sitk.WriteImage(phantom.earlier.t1w, scan)
    (tmp_path / "cohort.csv").write_text(f"subject,age_months,t1w\nb,12,{scan.relative_to(tmp_path)}\n")
    for source, subject in (("bids", "sub-a"), ("cohort.csv", "b")):
        with pytest.raises(
            InputError, match=f"no subject 'nobody' to be the reference: choose from {subject}"
        ):
            InfantDBMLogic(scene).dbm(tmp_path / source, reference="nobody")
    assert not list(temporary.iterdir())
