"""LongitudinalSSRLogic on the real scene, with the real worker or a recording of it."""

import gc
import json

import numpy as np
import pytest
import SimpleITK as sitk
import slicer
from LongitudinalSSRLib import LongitudinalSSRLogic, SSRNodes

from infantbrain import Cancelled, InputError, Progress
from infantbrain.io.results.record import read_record
from Testing.heads import in_head
from Testing.slicer_side.scenes import (
    FLIP,
    add_bend,
    add_linear,
    add_points,
    add_segmentation,
    add_sequence,
    add_volume,
    cells,
    displayed,
    from_world,
    make_scene,
    overlap,
    put_under,
    save_and_load,
    shear,
    through,
    voxel_centres,
)
from Testing.slicer_side.workers import echoed, echoing, replaying

array = slicer.util.arrayFromVolume


@pytest.fixture
def result(scene, series, child, ssr_run):
    """The recorded result, in a scene that the test may change."""
    return LongitudinalSSRLogic(scene, replaying(ssr_run.folder)).ssr(series, ages=child.ages)


def written(run, place, role):
    folder = run.folder / "out/child" / place
    return sitk.GetArrayFromImage(sitk.ReadImage(folder / read_record(folder).outputs[role]))


def sent(scene, *inputs, **options):
    with pytest.raises(InputError) as caught:
        LongitudinalSSRLogic(scene, echoing()).ssr(*inputs, **options)
    return echoed(str(caught.value))


def plotted(result):
    series = map(result.chart.GetNthPlotSeriesNode, range(result.chart.GetNumberOfPlotSeriesNodes()))
    tables = {each.GetName(): each.GetTableNode() for each in series}
    return {name: np.array(cells(table), float).reshape(-1, 2).T for name, table in tables.items()}


def move_point(result, number):
    """To the centre of a white matter voxel, whose index is returned."""
    white = array(result.white_matter) > 0
    result.point.SetNthControlPointPositionWorld(0, voxel_centres(result.white_matter, white)[number])
    return tuple(np.argwhere(white)[number])


def test_each_transform_replaces_its_scans_parents_and_aligns_it(ssr_run, child):
    result = ssr_run.result
    assert (result.ages, result.target_age, result.model) == (list(child.ages), 12, "logistic")
    for age, transform in zip(result.ages, result.transforms, strict=True):
        moved = through(transform.GetTransformFromParent(), FLIP * child.points[12])
        assert np.linalg.norm(moved - FLIP * child.points[age], axis=1).mean() < (1e-3 if age == 12 else 1.5)


def test_the_landmarks_are_measured_where_they_are_displayed(ssr_run, child):
    errors = {(row[0], row[2]): float(row[4]) for row in cells(ssr_run.result.landmark_errors)}
    shown = through(ssr_run.t1w[0].GetParentTransformNode().GetTransformToParent(), FLIP * child.points[0.5])
    before = np.linalg.norm(shown - FLIP * child.points[12], axis=1).mean()
    assert errors["0.5mo", "before"] == pytest.approx(before, abs=0.01)
    assert max(errors[scan, "after"] for scan in ("0.5mo", "4mo", "8mo")) < 2.0


def test_segments_are_known_by_name_and_the_maps_are_clear_outside_white_matter(ssr_run, child):
    result, white = ssr_run.result, array(ssr_run.result.white_matter) > 0
    assert np.mean(array(result.labels) == sitk.GetArrayFromImage(child.scans[12].labels)) > 0.99
    assert result.labels.GetDisplayNode().GetColorNode().GetColorName(2) == "white matter"
    truth = child.onset(FLIP * voxel_centres(result.onset, white))
    assert np.corrcoef(array(result.onset)[white], truth)[0, 1] > 0.7
    for role in ("onset", "rate", "onset_t2w", "rate_t2w"):
        values, colours = array(result.node(role)), displayed(result.node(role))
        assert np.array_equal(values[white], written(ssr_run, ".", role)[white])
        assert np.array_equal(colours[:, 3] > 0, white.ravel())
        low, high = colours[white.ravel()][[values[white].argmin(), values[white].argmax()]]
        assert low[1] < 30 < 220 < high[1]  # from dark violet to yellow


def test_the_sequences_play_together_and_a_missing_contrast_is_blank(result, ssr_run):
    def shown(sequence):
        return result.browser.GetProxyNode(sequence)

    assert result.browser.GetSelectedItemNumber() == 3
    for number, age in enumerate(result.ages):
        result.browser.SetSelectedItemNumber(number)
        assert np.array_equal(array(shown(result.registered)), written(ssr_run, f"{age:g}mo", "warped"))
        assert np.array_equal(array(shown(result.fitted["t2w"])), array(result.predict(age, "T2w")))
        assert (shown(result.normalised["t2w"]).GetImageData() is None) == (age == 4)


def test_the_predicted_image_lies_between_its_neighbours(result):
    white = array(result.white_matter) > 0
    means = [array(result.predict(age))[white].mean() for age in (4, "6mo", 8)]
    assert means[0] < means[1] < means[2]
    assert means[2] == pytest.approx(
        array(result.normalised["t1w"].GetNthDataNode(2))[white].mean(), rel=0.05
    )
    with pytest.raises(InputError, match="no model of PD"):
        result.predict(6, "PD")


def test_the_plot_follows_its_point(scene, result, ssr_run):
    assert result.chart.GetTitle().startswith("Onset")
    gc.collect()
    voxel = move_point(result, 500)
    curves = plotted(result)
    measured = [written(ssr_run, f"{age:g}mo", "normalised_t1w")[voxel] for age in result.ages]
    assert curves["T1w measured"] == pytest.approx(np.array([result.ages, measured]), abs=1e-4)
    assert list(curves["T2w measured"][0]) == [0.5, 8, 12]
    age, value = curves["T2w fitted"][:, 40]
    assert value == pytest.approx(array(result.predict(age, "t2w"))[voxel], abs=1e-4)
    assert f"Onset {array(result.onset)[voxel]:.1f} months" in result.chart.GetTitle()

    put_under(result.point, far := add_linear(scene, shift=(500, 0, 0)))
    assert [curve.size for curve in plotted(result).values()] == [0] * 4
    assert "outside the images" in result.chart.GetTitle()
    put_under(result.browser.GetProxyNode(result.registered), far)
    assert result.predict(6).GetParentTransformNode() is far
    result.point.SetNthControlPointPosition(
        0, voxel_centres(result.onset, array(result.white_matter) > 0)[500]
    )
    assert np.array_equal(plotted(result)["T1w measured"], curves["T1w measured"])


def test_the_plot_outlives_any_deleted_node(scene, result):
    for node in (result.onset, result.normalised["t1w"], result.node("plot_fitted_t1w"), result.terms["t2w"]):
        scene.RemoveNode(node)
    move_point(result, 9)
    assert result.chart.GetTitle() == "White matter"
    scene.RemoveNode(result.terms["t1w"])
    move_point(result, 99)
    with pytest.raises(InputError, match="has been deleted"):
        result.predict(6)


def test_everything_survives_saving_and_loading(scene, series, child, ssr_run, tmp_path, temporary):
    put_under(series[1], add_bend(scene))
    result = LongitudinalSSRLogic(scene, replaying(ssr_run.folder)).ssr(series, ages=child.ages)
    assert not list(temporary.iterdir())

    def contents(result):
        move_point(result, 700)
        result.browser.SetSelectedItemNumber(2)
        sequences = (result.registered, *result.normalised.values(), *result.fitted.values())
        volumes = (
            *map(result.browser.GetProxyNode, sequences),
            result.onset,
            result.labels,
            result.predict(5),
        )
        moved = [through(node.GetTransformFromParent(), child.points[12]) for node in result.transforms]
        texts = (result.ages, result.warnings, cells(result.landmark_errors), cells(result.curves))
        numbers = [*(array(volume).copy() for volume in volumes), *plotted(result).values()]
        return (*texts, result.report.GetText()), numbers, np.array(moved), displayed(result.onset)

    before = contents(result)
    move_point(result, 0)
    result.browser.SetSelectedItemNumber(1)  # where the T2w is blank
    save_and_load(scene, tmp_path)
    other = make_scene(tmp_path / "other")
    assert other.ReadFromMRB(str(tmp_path / "scene.mrb"), True)
    LongitudinalSSRLogic(other)
    for each in (scene, other):
        (loaded,) = SSRNodes.all_in(each)
        texts, numbers, moved, colours = contents(loaded)
        assert texts == before[0]
        assert all(np.array_equal(*pair) for pair in zip(numbers, before[1], strict=True))
        assert np.abs(moved - before[2]).max() < 0.3
        assert np.abs(colours - before[3]).max() <= 4


@pytest.mark.long
def test_a_whole_head_with_a_sheared_header_and_a_simpler_model_without_maps(scene, series, child):
    head = shear(add_volume(scene, in_head(child.scans[8].t1w), "head"))
    result = LongitudinalSSRLogic(scene).ssr(
        t2w={"8mo": head, "1y": series[3]},
        brain_reference=series[3],
        method="affine",
        bias_correction="no",
        segmentation="em",
    )
    moved = through(result.transforms[0].GetTransformFromParent(), FLIP * child.points[12])
    assert np.linalg.norm(moved - FLIP * child.points[8], axis=1).mean() < 1.5
    assert (overlap(result.masks[0], series[2]) > 0.93, result.masks[1]) == (True, None)
    assert (result.model, result.onset, result.rate, result.landmark_errors) == ("linear", None, None, None)
    assert any("too few" in warning for warning in result.warnings)
    assert list(plotted(result)) == ["T2w measured", "T2w fitted"]


@pytest.mark.parametrize(
    ("values", "unit", "months"),
    [
        (("26", "52"), "weeks", [5.98, 11.96]),
        (("1y", "6mo"), "s", [6, 12]),
        (("32", "40"), "pma", [-1.84, 0]),
    ],
)
def test_a_sequence_gives_its_ages(scene, series, values, unit, months):
    sequence = add_sequence(scene, dict(zip(values, series, strict=False)), unit=unit)
    rows = sent(scene, sequence, landmarks=[add_points(scene, np.ones((1, 3))), None])["cohort"]
    assert [row["age_months"] for row in rows] == pytest.approx(months, abs=0.01)
    assert {row["t1w"]: row.get("landmarks") for row in rows} == {
        f"series [{values[0]}]": {"0": [-1, -1, 1]},
        f"series [{values[1]}]": None,
    }


def test_a_sequence_is_taken_as_it_plays(scene, series, child, ssr_run):
    values, browser = (
        [f"{age:g}" for age in child.ages],
        scene.AddNewNodeByClass("vtkMRMLSequenceBrowserNode"),
    )
    scans = add_sequence(scene, dict(zip(values, series, strict=True)), unit="mo", browser=browser)
    browser.SetSelectedItemNumber(0)
    motions = {value: add_linear(scene, shift=(0, 9 * number, 0)) for number, value in enumerate(values)}
    motions = add_sequence(scene, motions, unit="mo", browser=browser)
    put_under(browser.GetProxyNode(scans), browser.GetProxyNode(motions), add_linear(scene, turn=20))

    result = LongitudinalSSRLogic(scene, replaying(ssr_run.folder)).ssr(scans)
    assert browser.GetSelectedItemNumber() == 0
    for number in (2, 3):
        browser.SetSelectedItemNumber(number)
        found = through(ssr_run.result.transforms[number].GetTransformFromParent(), child.points[12])
        moved = through(result.transforms[number].GetTransformFromParent(), child.points[12])
        assert moved == pytest.approx(from_world(browser.GetProxyNode(scans), found), abs=1e-3)


def test_the_lookup_table_holds_the_segments_names(ssr_run):
    scheme = json.loads((ssr_run.folder / "job.json").read_text())["arguments"]["label_scheme"]
    (table,) = ssr_run.folder.glob("*.tsv")
    assert scheme.endswith(table.name)
    assert table.read_text(encoding="utf-8").splitlines()[2] == "2\tCortex é"


def test_bad_inputs_are_refused_before_any_work(scene, series):
    two, points = {"t1w": series[:2], "ages": [1, 6]}, np.eye(3)
    timed = add_sequence(scene, {"0": series[2], "1": series[3]}, unit="s")
    segments = add_segmentation(scene, series[0], {"white": array(series[0]) > 400})
    for options, message in [
        ({}, "There is no scan"),
        ({"t1w": {"1mo": series[0]}}, "a single scan"),
        ({"t1w": series[0]}, "Give t1w as a list"),
        ({"t1w": series[:2]}, "0 ages for 2 t1w inputs"),
        ({"t1w": timed}, r'index of "series" \(0, 1, in "s"\)'),
        ({**two, "ages": "6mo"}, "one for each scan"),
        ({**two, "ages": ["12mo", "1y"]}, "same age, 12 months"),
        ({**two, "t2w": [None, series[0]]}, '"T1 0.5" is chosen twice'),
        ({**two, "t2w": [None, "scan.nii"]}, "scan at 6mo is a str"),
        ({**two, "masks": {"2mo": segments}}, "no scan at 2 months for the mask"),
        ({**two, "labels": [segments, segments]}, "Several scans have labels"),
        ({**two, "labels": segments, "label_scheme": "iseg"}, "give no label scheme"),
        ({**two, "landmarks": [series[0], None]}, "choose a point list"),
        ({**two, "landmarks": [add_points(scene, points[:0]), None]}, '"points" is empty'),
        ({**two, "landmarks": [add_points(scene, points, "aba"), None]}, 'two points named "a"'),
        ({**two, "model": "cubic"}, "must be one of"),
    ]:
        with pytest.raises(InputError, match=message):
            LongitudinalSSRLogic(scene).start_ssr(**options)


def test_the_workers_complaint_names_the_node(scene, series, child, temporary):
    labels = add_volume(scene, child.scans[12].labels, "my labels", "vtkMRMLLabelMapVolumeNode")
    count = scene.GetNumberOfNodes()
    with pytest.raises(InputError, match=r'"my labels".*no white matter'):
        LongitudinalSSRLogic(scene).ssr(series, ages=child.ages, labels=labels, label_scheme="iseg")
    assert (scene.GetNumberOfNodes(), list(temporary.iterdir())) == (count, [])


def test_cancelling_leaves_none_of_the_workers_own_files(scene, series, child, temporary, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(temporary))
    progress = Progress(lambda fraction, _message: fraction > 0.05 and progress.cancel())
    with pytest.raises(Cancelled):
        LongitudinalSSRLogic(scene).ssr(series, ages=child.ages, progress=progress)
    assert not list(temporary.iterdir())
