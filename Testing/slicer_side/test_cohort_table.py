"""A cohort in the scene: its table, and what the worker is given."""

import json
from pathlib import Path

import numpy as np
import pytest
import SimpleITK as sitk
import slicer
from InfantDBMLib import CohortTable, InfantDBMLogic

from infantbrain import InputError
from infantbrain.io.labels.schemes import read_scheme
from InfantBrainLib import Worker, WorkerError
from InfantBrainLib.scene.display import show_as_labels
from InfantBrainLib.scene.folder import Folder
from InfantBrainLib.worker import process as worker_module
from Testing.slicer_side.scenes import (
    add_linear,
    add_segmentation,
    add_volume,
    cells,
    put_under,
    save_and_load,
)
from Testing.slicer_side.workers import Scripted

LABEL_MAP = "vtkMRMLLabelMapVolumeNode"


@pytest.fixture
def table(scene, pair):
    table = CohortTable.new(scene)
    table.add_scan("007", "12mo", t1w=pair[0], group="preterm")
    table.add_scan("007", 24, T2=pair[1], Sex="f")
    return table


@pytest.fixture
def given(scene, tmp_path):
    """Starts a run, and gives the worker's arguments, whose files are kept."""

    def given(cohort, **options):
        kept = tmp_path / "kept"
        script = (
            f"shutil.copytree(job_file.parent, {str(kept)!r})\n"
            "print(json.dumps({'error': 'stop'})); sys.exit(2)"
        )
        with pytest.raises(InputError, match="stop"):
            InfantDBMLogic(scene, Scripted(script=script)).dbm(cohort, **options)
        job = json.loads((kept / "job.json").read_text())
        return json.loads(json.dumps(job["arguments"]).replace(str(Path(job["out"]).parent), str(kept)))

    return given


def small(scene, name, value=1):
    return add_volume(scene, sitk.Image(4, 4, 4, sitk.sitkInt16) + value, name)


def test_rows_reach_the_worker_as_displayed(scene, table, pair, phantom, given):
    put_under(pair[1], add_linear(scene, shift=(10, 0, 0)))
    table.node.AddEmptyRow()
    first, second = given(table.node)["cohort"]
    scans = sitk.ReadImage(first.pop("t1w")), sitk.ReadImage(second.pop("t2w"))
    assert first == {"subject": "007", "age": "12mo", "group": "preterm", "sex": ""}
    assert second == {"subject": "007", "age": "24mo", "group": "", "sex": "f"}
    assert np.array_equal(sitk.GetArrayFromImage(scans[0]), sitk.GetArrayFromImage(phantom.earlier.t1w))
    assert np.subtract(scans[1].GetOrigin(), phantom.later.t1w.GetOrigin()) == pytest.approx([-10, 0, 0])


def test_a_list_of_rows_may_hold_numpy_numbers_and_gaps(pair, given):
    rows = [{"subject": np.int64(7), "age": np.float32(1.5), "T1w": pair[0], "t2w": None, "score": np.nan}]
    (row,) = given(rows)["cohort"]
    assert row.pop("t1w").endswith("one.nrrd")
    assert row == {"subject": 7, "age": 1.5, "score": None}


def test_namesakes_keep_their_rows_through_renaming_and_loading_into_another_scene(scene, tmp_path):
    table = CohortTable.new(scene)
    for value in (1, 2, 3):
        table.add_scan(f"é{value}", "1y", t1w=small(scene, 'T1 "é"', value))
    assert [row[3] for row in cells(table.node)] == ["T1 'é'", "T1 'é' (2)", "T1 'é' (3)"]
    table.rows()[2]["t1w"].SetName("renamed")
    table.node.RemoveRow(0)
    assert scene.WriteToMRB(str(tmp_path / "scene.mrb"))
    scene.Clear()
    for _ in range(3):
        small(scene, "takes an ID", 9)
    assert scene.ReadFromMRB(str(tmp_path / "scene.mrb"), False)
    rows = CohortTable(scene.GetFirstNodeByName("Cohort")).rows()
    assert [(row["subject"], slicer.util.arrayFromVolume(row["t1w"]).max()) for row in rows] == [
        ("é2", 2),
        ("é3", 3),
    ]


def test_a_deleted_scan_is_not_replaced_by_its_namesake(scene, table, pair, tmp_path):
    scene.RemoveNode(pair[0])
    small(scene, "one")
    save_and_load(scene, tmp_path)
    table = CohortTable(scene.GetFirstNodeByName("Cohort"))
    with pytest.raises(InputError, match='Row 1 of "Cohort", column t1w: "one" has been deleted'):
        table.rows()
    table.node.RemoveRow(0)
    table.add_scan("007", "12mo", t1w=scene.GetFirstNodeByName("one"))
    assert table.rows()[1]["t1w"] is scene.GetFirstNodeByName("one")


def test_a_half_filled_table_is_saved_as_it_is(scene, pair, tmp_path):
    table = CohortTable.new(scene)
    table.add_volumes()
    table.add_scan("é, a", "", group="n/a")
    before = cells(table.node)
    save_and_load(scene, tmp_path)
    assert cells(scene.GetFirstNodeByName("Cohort")) == before


def test_a_typed_name_must_be_that_of_one_node(scene, table):
    table.node.SetCellText(0, table.columns.index("t2w"), " typed ")
    with pytest.raises(InputError, match='no volume or segmentation is named "typed"'):
        table.rows()
    node = small(scene, "typed")
    assert table.rows()[0]["t2w"] is node
    small(scene, "typed")
    with pytest.raises(InputError, match='several nodes are named "typed"'):
        table.rows()


def test_volumes_are_listed_from_their_names(scene):
    for name in ("sub-01_ses-2wk_T2w", "sub-01_ses-2wk_T1w", "sub-01_ses-b_T1w", "sub-3mo 1.5y t2", "x", "y"):
        small(scene, name)
    add_volume(scene, sitk.Image(4, 4, 4, sitk.sitkUInt8), "sub-01_ses-2wk_dseg", LABEL_MAP)
    Folder.new(scene, "A run").add("12mo anatomy", slicer.vtkMRMLScalarVolumeNode())
    table = CohortTable.new(scene)
    assert (table.add_volumes(), table.add_volumes()) == (5, 0)
    assert [[*row[:2], *row[3:5]] for row in cells(table.node)] == [
        ["sub-01", "2wk", "sub-01_ses-2wk_T1w", "sub-01_ses-2wk_T2w"],
        ["sub-01", "", "sub-01_ses-b_T1w", ""],
        ["sub-3mo", "1.5y", "", "sub-3mo 1.5y t2"],
        ["", "", "x", ""],
        ["", "", "y", ""],
    ]


def test_looking_through_the_scene_keeps_no_volume_in_memory(scene, pair):
    table = CohortTable.new(scene)
    table.add_volumes()
    before = pair[0].GetReferenceCount()
    table.add_volumes()
    assert pair[0].GetReferenceCount() == before


def test_segments_in_different_orders_get_one_numbering(scene, pair, phantom, given):
    truth = [sitk.GetArrayFromImage(scan.labels) for scan in (phantom.earlier, phantom.later)]
    segments = (
        {"Grey matter": truth[0] == 1, "White matter": truth[0] == 2},
        {"CSF": truth[1] == 3, "white  matter": truth[1] == 2, "Grey matter": truth[1] == 1},
    )
    arguments = given(
        [
            {"age": age, "t1w": scan, "labels": add_segmentation(scene, scan, each)}
            for age, scan, each in zip((12, 24), pair, segments, strict=True)
        ]
    )
    scheme = read_scheme(arguments["label_scheme"])
    written = [sitk.GetArrayFromImage(sitk.ReadImage(row["labels"])) for row in arguments["cohort"]]
    assert scheme.names == {1: "Grey matter", 2: "White matter", 3: "CSF"}
    assert np.array_equal(scheme.to_tissues(written[0]), truth[0] * (truth[0] < 3))
    assert np.array_equal(scheme.to_tissues(written[1]), truth[1])


def test_label_maps_that_agree_keep_their_values(scene, pair, phantom, given):
    labels = add_volume(scene, phantom.earlier.labels * 17, "labels", LABEL_MAP)
    show_as_labels(labels, {17: ("cortex", (1, 0, 0)), 34: ("white matter", (1, 1, 1))})
    arguments = given([{"age": 12, "t1w": pair[0], "labels": labels}])
    assert read_scheme(arguments["label_scheme"]).names == {17: "cortex", 34: "white matter"}
    assert sitk.GetArrayFromImage(sitk.ReadImage(arguments["cohort"][0]["labels"])).max() == 51


def test_bad_cohorts_are_refused_before_the_worker_starts(scene, table, pair, phantom, tmp_path):
    def refusal(cohort, **options):
        with pytest.raises(InputError) as caught:
            InfantDBMLogic(scene).start_dbm(cohort, **options)
        return str(caught.value)

    plain = add_volume(scene, phantom.earlier.labels, "plain", LABEL_MAP)
    drawn = add_segmentation(scene, pair[0], {"WM": slicer.util.arrayFromVolume(plain) == 2})
    one, two = {"age": 12, "t1w": pair[0], "labels": drawn}, {"age": 24, "t1w": pair[1], "labels": plain}
    assert 'those of "plain" do not' in refusal([one, two])
    assert "give no label scheme" in refusal([one], label_scheme="ibeat")
    assert '"one" is both the t1w of row 1 and the t1w of row 2' in refusal([one, one | {"age": 24}])
    assert "scan in row 1 is a str" in refusal([{"age": 12, "t1w": "scan.nii"}])
    assert "lists no scan" in refusal(CohortTable.new(scene))
    assert "one dict for each scan" in refusal(pair[0])
    assert "absent.csv" in refusal(tmp_path / "absent.csv")
    assert "needs an output folder" in refusal(table, scheduler="tcp://127.0.0.1:1")
    assert "no parameter 'rounds'" in refusal(table, rounds=2)
    assert "no unit" in refusal(table, ages=["12"])
    table.node.SetCellText(0, 1, "12")
    table.node.SetCellText(1, 0, "")
    assert all(problem in refusal(table) for problem in ("row 1, column age", "row 2, column subject"))
    table.node.RenameColumn(2, "T1")
    assert "two columns for t1w" in refusal(table)


def test_for_a_scheduler_the_scans_lie_in_the_shared_folder_meanwhile(scene, table, tmp_path):
    out, seen = tmp_path / "shared", tmp_path / "seen"
    script = f"scan = job['arguments']['cohort'][0]['t1w']; open(scan); Path({str(seen)!r}).write_text(scan)"
    with pytest.raises(InputError, match="finished run"):
        InfantDBMLogic(scene, Scripted(script=script)).dbm(table, out=out, scheduler="never contacted")
    assert Path(seen.read_text()).parents[1] == out
    assert not list(out.iterdir())


def test_only_a_scheduler_needs_dask(scene, table, tmp_path, monkeypatch):
    monkeypatch.setitem(worker_module.CLUSTER_REQUIREMENTS, "not_installed_anywhere", "wanted>=1")
    with pytest.raises(WorkerError, match=r"(?s)missing not_installed_anywhere.*pip install.*distributed"):
        InfantDBMLogic(scene).dbm(table, out=tmp_path / "out", scheduler="never contacted")
    assert "distributed" not in Worker().install_command()
