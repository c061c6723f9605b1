import errno
import gc
import json
import os
from pathlib import Path

import numpy as np
import pytest
import SimpleITK as sitk
import typer

from infantbrain import Cancelled, InputError, Progress
from infantbrain.cli.running import run
from infantbrain.runner import Runner, Task
from infantbrain.runner.fingerprint import Fingerprints
from Testing.runner.toys import ToyResult, call, calls, contents, make_cohort, toy, write_task


@pytest.fixture
def table(tmp_path):
    return make_cohort(tmp_path / "in", a=1, b=2, c=0)


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


def test_the_result_reads_the_folder(table, out):
    result = toy(table, out)
    assert isinstance(result, ToyResult)
    assert result.measures == {"sum": 3, "failed": {}, "scans": {f"{s}/6mo": f"{s}/6mo" for s in "abc"}}
    assert result.outputs == {
        "tables/sum": out / "tables/sum.tsv",
        "report": out / "report.html",
        "atlas": out / "atlas/sum.txt",
    }
    assert all(path.is_file() for path in result.outputs.values())
    assert (result.scan("c", "6mo").measures, result.scan("c", "6mo").warnings) == (
        {"number": 0},
        ["It is zero."],
    )
    assert result.subject("b").outputs["first"] == result.scan("b", "6mo").outputs["number"]
    with pytest.raises(InputError, match="choose from 6mo"):
        result.scan("a", "7mo")
    with pytest.raises(InputError, match="choose from a, b, c"):
        result.subject("d")


def test_only_what_a_change_touches_is_redone(table, out):
    first = toy(table, out).measures
    assert calls(table) == ["a", "b", "c", "sum"]
    os.utime(table.with_name("a.txt"), (0, 0))
    os.utime(out / "b/6mo/number.tsv", (0, 0))
    assert (toy(table, out).measures, calls(table)) == (first, [])
    table.with_name("b.txt").write_text("20")
    assert (toy(table, out).measures["sum"], calls(table)) == (21, ["b", "sum"])
    toy(table, out, iterations=5)
    assert calls(table) == ["a", "b", "c"]  # their tables came out the same
    (out / "a/6mo/odd.tsv").unlink()
    (out / "c/6mo/number.tsv").write_text("number\n1000\n")
    assert (toy(table, out, iterations=5).measures["sum"], calls(table)) == (21, ["a", "c"])


def test_outdated_files_go_and_the_users_files_and_other_subjects_stay(table, out, tmp_path):
    toy(table, out)
    (out / "notes.txt").write_text("mine")
    (out / "c/6mo/number.tsv").write_text("edited, so mine")
    kept = {
        name: text for name, text in contents(out).items() if name.startswith(("b", "c", "notes", ".tasks"))
    }
    toy(make_cohort(table.parent, a=4), out)
    toy(table, tmp_path / "fresh")
    assert contents(out) == kept | contents(tmp_path / "fresh")
    assert not (out / "a/6mo/odd.tsv").exists()


def test_an_old_result_that_is_now_an_input_stays(table, out):
    toy(table, out)
    table.write_text(f"subject,age_months,t1w,labels\na,6,b.txt,{out}/a/6mo/odd.tsv\n")
    assert "odd" not in toy(table, out).scan("a", "6mo").outputs
    assert (out / "a/6mo/odd.tsv").exists()


def test_an_input_is_never_overwritten(table):
    with (
        Runner(table.parent, "toy", inputs=[table]) as runner,
        pytest.raises(InputError, match="is an input"),
    ):
        runner.run([Task("t", write_task, {"path": table.name}, "a")])
    assert table.read_text().startswith("subject")


@pytest.mark.parametrize("damage", ["cut short", "outside"])
def test_a_damaged_ledger_only_costs_time(table, out, damage):
    toy(table, out)
    calls(table)
    victim = table.with_name("c.txt").stat()
    for entry in (out / ".tasks").iterdir():
        files = [["../in/c.txt", "", victim.st_size, victim.st_mtime_ns]]
        entry.write_text(
            "{" if damage == "cut short" else json.dumps(json.loads(entry.read_text()) | {"files": files})
        )
    assert toy(make_cohort(table.parent, a=1), out).measures["sum"] == 1
    assert calls(table) == ["a", "sum"]
    assert table.with_name("c.txt").exists()


def test_a_bad_subject_is_listed_and_the_rest_finish(table, out):
    toy(table, out)
    finished = contents(out / "a")
    result = toy(make_cohort(table.parent, a="bad", b=2, c="<x>"), out)
    assert result.failed == {
        "a": "The scan is bad. Replace it.",
        "c": "ValueError: invalid literal for int() with base 10: '<x>'",
    }
    assert (result.measures["sum"], list(result.measures["scans"])) == (2, ["b/6mo"])
    assert contents(out / "a") == finished
    assert "&lt;x&gt;" in (out / "report.html").read_text().partition("Failed subjects")[2]
    with pytest.raises(InputError, match="The scan is bad"):
        result.scan("a", "6mo")


def test_the_command_line_saves_and_exits_with_1(table, out, capsys):
    make_cohort(table.parent, a="bad", b=2)
    with pytest.raises(typer.Exit) as stop:
        run(lambda progress: toy(table, progress=progress), out)
    assert stop.value.exit_code == 1
    assert "Failed: a: The scan is bad." in capsys.readouterr().err
    assert (out / "b/6mo/result.json").exists()


def test_when_all_fail_an_earlier_result_is_whole_and_no_folder_is_new(table, out, tmp_path):
    toy(table, out)
    before = contents(out)
    make_cohort(table.parent, a="bad", b="x")
    for folder in out, tmp_path / "new/out":
        with pytest.raises(InputError, match=r"a: The scan is bad.*b: ValueError"):
            toy(table, folder)
    assert contents(out) == before
    assert not (tmp_path / "new").exists()


def test_a_task_without_a_subject_stops_the_run():
    with Runner(None, "toy", inputs=[]) as runner, pytest.raises(ZeroDivisionError):
        runner.run([Task("t", call, {"function": divmod, "arguments": (1, 0)})])
    assert not runner.folder.exists()


def test_a_full_disk_gives_a_clear_message(table, out, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "replace", full)
    with pytest.raises(InputError, match=r"No space left on device\. Free some space"):
        toy(table, out)


def test_progress_is_fine_grained_and_cancels(table, out):
    seen = []

    def listen(fraction, message):
        seen.append((round(fraction, 2), message))
        if message == "b: Reading":
            progress.cancel()

    progress = Progress(listen)
    with pytest.raises(Cancelled):
        toy(table, out, progress=progress)
    assert {(0.17, "a: Reading"), (0.5, "b: Reading")} <= set(seen)
    calls(table)
    assert (toy(table, out).measures["sum"], calls(table)) == (3, ["c", "sum"])


def test_two_runs_cannot_share_a_folder(table, out):
    elsewhere = toy(table)
    with Runner(out, "toy", inputs=[]) as runner:
        for second in lambda: toy(table, out), lambda: elsewhere.save(out):
            with pytest.raises(InputError, match="Another run"):
                second()
        assert runner.run([Task("t", write_task, {"path": "x"})]) == {"t": None}
    assert toy(table, out).measures["sum"] == 3


def test_tasks_share_neither_a_name_nor_a_file():
    with Runner(None, "toy", inputs=[]) as runner:
        runner.run([Task("one", write_task, {"path": "x"})])
        with pytest.raises(ValueError, match="Two tasks"):
            runner.run([Task("one", write_task, {"path": "y"})])
        with pytest.raises(RuntimeError, match="both write x"):
            runner.run([Task("two", write_task, {"path": "x"})])


def test_a_resumed_run_sees_the_same_values(out):
    for _ in range(2):
        with Runner(out, "toy", inputs=[]) as runner:
            task = Task("t", call, {"function": divmod, "arguments": (np.arange(2), np.int32(2))})
            assert runner.run([task]) == {"t": [[0, 0], [0, 1]]}


def test_a_temporary_folder_lives_as_long_as_the_result(table, out, tmp_path):
    result = toy(table)
    assert result.save(out) == out / "result.json"
    assert result.save(result.folder) == result.folder / "result.json"
    assert contents(out) == {
        name: text for name, text in contents(result.folder).items() if ".tasks" not in name
    }
    folder, scan = result.folder, result.scan("a", "6mo")
    del result
    gc.collect()
    assert scan.outputs["number"].exists()
    del scan
    gc.collect()
    assert not folder.exists()


@pytest.mark.parametrize(
    ("where", "cause"),
    [
        ({"jobs": 0}, "whole number"),
        ({"jobs": "2"}, "whole number"),
        ({"jobs": 2, "scheduler": "x"}, "one or the"),
    ],
)
def test_bad_options(where, cause):
    with pytest.raises(InputError, match=cause):
        Runner(None, "toy", inputs=[], **where)


@pytest.mark.parametrize(
    ("given", "other"), [("A.HDR", "A.IMG"), ("a.img.gz", "a.hdr.gz"), ("a.mhd", "a.raw")]
)
def test_a_fingerprint_covers_both_halves_of_a_pair(given, other, tmp_path):
    (tmp_path / given).write_text("header")
    found = set()
    for text in "12":
        (tmp_path / other).write_text(text)
        found.add(Fingerprints().of_call(call, {"x": tmp_path / given}))
    assert len(found) == 2


def test_fingerprints_tell_arguments_apart(tmp_path):
    def image(value=0, origin=0):
        made = sitk.Image(2, 2, 2, sitk.sitkUInt8) + value
        made.SetOrigin([origin] * 3)
        return made

    for name, text in {"a.hdr": "h", "a.img": "1", "b.hdr": "h", "b.img": "2", "series/1": "x"}.items():
        write_task(tmp_path, progress=None, path=name, text=text)

    def values():
        yield from (None, 1, 1.0, True, "1", [1], [[1]], [[], 1], {1: 1}, ["a", "b"], ["ab"], int, float)
        yield from (
            np.zeros(2),
            np.zeros(2, int),
            np.zeros((1, 2)),
            np.eye(2)[:, 0],
            np.zeros(0),
            np.array(1),
        )
        yield from (image(), image(value=1), image(origin=1), sitk.AffineTransform(3))
        yield from (tmp_path / name for name in ("a.hdr", "b.hdr", "series", "absent"))

    once, again = ([Fingerprints().of_call(call, {"x": value}) for value in values()] for _ in range(2))
    assert once == again
    assert len(set(once)) == len(once)
    assert Fingerprints().of_call(write_task, {"x": None}) != once[0]
    with pytest.raises(TypeError, match="no fingerprint"):
        Fingerprints().of_call(call, {"x": object()})
