import json
import re
import subprocess
import sys

import numpy as np
import pytest
from typer.testing import CliRunner

from infantbrain.cli.app import app
from infantbrain.io.images.reading import read_volume
from Testing.support import scan, write


def command(*words):
    return CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)


@pytest.fixture
def files(tmp_path):
    return {
        f"{kind}{age}": write(image, tmp_path / f"{kind}{age}.nii.gz")
        for age in (12, 24)
        for kind, image in vars(scan(age)).items()
    }


def test_register_then_apply_carries_labels(files, tmp_path):
    out, carried = tmp_path / "out", tmp_path / "carried.nrrd"
    channels = "--fixed-channel", files["t2w12"], "--moving-channel", files["t2w24"]
    assert command("register", files["t1w12"], files["t1w24"], *channels, "--out", out).exit_code == 0
    done = command(
        "apply", out / "transform.h5", files["labels24"], "--reference", files["t1w12"], "--out", carried
    )
    assert "label interpolation" in done.stdout
    found, truth = read_volume(carried).values, read_volume(files["labels12"]).values
    assert np.mean((found == truth)[truth > 0]) > 0.8


def test_options_change_a_preset(files, tmp_path):
    options = "--ages", "1y", "2y", "--preset", "paper", "--iterations", "3"
    done = command("growth", files["t1w12"], files["t1w24"], *options, "--out", tmp_path / "out")
    record = json.loads((tmp_path / "out/result.json").read_text())
    assert (record["parameters"]["metric"], record["parameters"]["iterations"]) == ("nmi", 3)
    assert f"brain: {record['measures']['growth_factor']['brain']:.3f}" in done.stdout


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda path: path.unlink(), "no such file"),
        (lambda path: path.write_bytes(b""), "empty"),
        (lambda path: path.write_bytes(path.read_bytes()[:9000]), "truncated"),
        (lambda path: path.write_text("a shopping list\n" * 99), "not an image"),
    ],
    ids=["missing", "empty", "truncated", "text"],
)
def test_a_bad_file_gets_one_line_and_leaves_nothing(spoil, cause, files, tmp_path):
    spoil(files["t1w24"])
    words = "growth", files["t1w12"], files["t1w24"], "--ages", "1y", "2y", "--out", tmp_path / "out"
    done = subprocess.run([sys.executable, "-m", "infantbrain", *words], capture_output=True, text=True)
    (line,) = done.stderr.splitlines()
    assert done.returncode == 2
    assert cause in line
    assert "t1w24.nii.gz" in line
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("option", [("--method", "magic"), ("--control-spacing", "0"), ("--preset", "best")])
def test_a_bad_parameter_is_named(option, files, tmp_path):
    done = command("register", files["t1w12"], files["t1w24"], "--out", tmp_path / "out", *option)
    assert done.exit_code == 2
    assert option[0][2:].replace("-", "_") in done.stderr


def test_help_loads_no_heavy_package():
    script = "import sys, infantbrain.cli.app; print({'numba', 'numpy', 'SimpleITK'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "set()\n"


def test_the_demo_recovers_its_phantom(tmp_path):
    assert command("demo", "--out", tmp_path).exit_code == 0
    record = json.loads((tmp_path / "result.json").read_text())
    measures = record["measures"]
    assert record["warnings"] == []
    assert measures["register"]["error_mm"] < 0.8
    assert measures["ssr"]["error_mm"] < 0.7
    assert measures["joint"]["segmentation_dice"] > 0.85
    assert min(measures[step]["registration_dice"] for step in ("joint", "forest")) > 0.75
    for each in (measures["growth"], measures["dbm"]):
        assert each["growth_factor"] == pytest.approx(each["true_growth_factor"], rel=0.01)
    assert all((tmp_path / step / "report.html").is_file() for step in measures)


def test_a_log_gets_one_plain_line_for_each_stage_and_scan(tmp_path):
    rows = [f"{name}\t12\t{write(scan(12).t1w, tmp_path / f'{name}.nii.gz')}" for name in ("ann", "bo")]
    (tmp_path / "cohort.tsv").write_text("\n".join(["subject\tage_months\tt1w", *rows]))
    words = "prepare", "--cohort", tmp_path / "cohort.tsv", "--out", tmp_path / "out"
    *lines, last = subprocess.check_output(
        [sys.executable, "-m", "infantbrain", *words], text=True
    ).splitlines()
    percents, messages = zip(
        *(re.fullmatch(r"\[ *(\d+)% \d+:\d\d\] ([ -~]+)", line).groups() for line in lines), strict=True
    )
    assert last.startswith("Report: ")
    assert list(percents) == sorted(percents, key=int)
    assert len(set(messages)) == len(messages)
    assert [text for text in messages if text.startswith("Finished") and "ann" in text]
    assert [text for text in messages if text.startswith("Finished") and "bo" in text]
    assert "Writing the results" in messages
