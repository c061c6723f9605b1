"""The manual's examples, run in order on miniature phantoms."""

import inspect
import re
import shlex
import shutil
from functools import cache

import pytest
import SimpleITK as sitk
import typer
from typer.testing import CliRunner

import infantbrain
from benchmarks.studies import simulated_study
from infantbrain.cli.app import _one_age_each, app
from infantbrain.io.tables import write_table
from infantbrain.parameters import Parameters, options_of
from Testing.docstrings import example_of, undocumented
from Testing.heads import in_head
from Testing.support import ROOT, scan, write

PAGES = (
    "tutorial",
    "segment",
    "surfaces",
    "register",
    "files",
    "library",
    "prepare",
    "ssr",
    "dbm",
    "joint",
    "forest",
    "cohorts",
    "trajectories",
    "bids",
)
LONG = ("surfaces", "dbm", "forest")
# What an example may take for granted, by the name that it uses, and the command that makes it.
GRANTED = {
    '"aligned/': "infantbrain register 12mo_T1w.nii.gz 2wk_T1w.nii.gz --out aligned",
    '"library"|"model"': "infantbrain library build two.tsv --out library",
    '"model"': "infantbrain forest train library --ages 2wk --modalities t1w --out model",
}
AGES = {"2wk": 0.5, "3mo": 3, "12mo": 12, "24mo": 24}
# These need a download, a cluster or minutes: other tests cover them. Their options are checked.
ELSEWHERE = re.compile(
    r"mni-infant|unc-infant|bobsrepository|demo\(|--scheduler|SLURMCluster|bids[( ]|sample_study|MNIInfant|"
    r"segment --cohort|to-template"
)
# What is tested here is that the examples run, so they make little effort.
BRIEF = {
    "iterations": 3,
    "control_spacing": 8.0,
    "atlas_rounds": 1,
    "rounds": 1,
    "permutations": 19,
    "samples": 500,
    "trees": 2,
    "haar_features": 20,
    "atlases": 1,
    "search_radius": 1,
    "polish": False,
    "passes": 1,
    "segmentation": "em",
    "segment": False,
}


@pytest.fixture(autouse=True)
def _briefly(monkeypatch):
    preset = Parameters.preset.__func__

    def brief(kind, name="default", **changes):
        less = {option.name: BRIEF[option.name] for option in options_of(kind) if option.name in BRIEF}
        return preset(kind, name, **less | changes)

    monkeypatch.setattr(Parameters, "preset", classmethod(brief))


def small(image):
    image = sitk.Image(image)
    image.SetSpacing([2.0] * 3)
    return image


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("manual")

    @cache
    def files(seed, name):
        made, prefix = scan(AGES[name], 6.0, seed), f"{seed}-" * bool(seed)
        kinds = {"T1w": made.t1w, "T2w": made.t2w, "dseg": made.labels}
        return [write(small(each), folder / f"{prefix}{name}_{k}.nii.gz").name for k, each in kinds.items()]

    def table(name, visits):
        lines = ["subject session age t1w t2w labels group sex"]
        for seed, age in visits:
            key = f"sub-{seed + 1:02d} ses-{age.removesuffix('o')} {age}"
            lines.append(f"{key} {' '.join(files(seed, age))} {'ab'[seed % 2]} {'fm'[seed // 3]}")
        (folder / name).write_text("\n".join(lines).replace(" ", "\t"))

    table("two.tsv", [(0, "2wk"), (0, "12mo"), (1, "12mo"), (1, "24mo")])
    table("five.tsv", [(seed, age) for seed in range(5) for age in ("12mo", "24mo")])
    write_table(folder / "volumes.tsv", simulated_study(0, 12, 1))
    table("corrected.tsv", [(0, "3mo")])
    table("labelled.tsv", [(0, "2wk"), (0, "12mo"), (1, "12mo"), (2, "12mo")])
    for kind in ("T1w", "T2w"):
        write(
            in_head(small(getattr(scan(6, 6.0), kind.lower())), kind.lower()), folder / f"head_{kind}.nii.gz"
        )
    return folder


def run_line(line):
    arguments = _one_age_each(shlex.split(line, comments=True)[1:])
    if ELSEWHERE.search(line):
        command = typer.main.get_command(app)
        while arguments[0] in getattr(command, "commands", ()):
            command = command.commands[arguments.pop(0)]
        command.make_context("infantbrain", arguments)
    else:
        done = CliRunner().invoke(app, arguments, catch_exceptions=False)
        assert done.exit_code == 0, f"{line}\n{done.output}"


def grant(code, folder):
    for pattern, line in GRANTED.items():
        if re.search(pattern, code) and not (folder / line.split()[-1]).exists():
            run_line(line)


@pytest.mark.parametrize(
    "page", [pytest.param(page, marks=[pytest.mark.long] * (page in LONG)) for page in PAGES]
)
def test_examples(page, folder, monkeypatch):
    monkeypatch.chdir(folder)
    shutil.copyfile("five.tsv" if page == "dbm" else "two.tsv", "cohort.tsv")  # a group test needs five
    text = (ROOT / f"docs/{page}.md").read_text(encoding="utf-8")
    blocks = re.findall(r"^ *```(sh|python)\n(.*?)^ *```", text, re.MULTILINE | re.DOTALL)
    assert blocks
    if page in ("joint", "forest"):
        grant('"library"', folder)
    for language, code in blocks:
        if language == "sh":
            for line in re.findall(r"^ *(infantbrain .*)", code, re.MULTILINE):
                run_line(line)
        elif not ELSEWHERE.search(code):
            exec(code, {})


@pytest.mark.parametrize("name", [name for name in infantbrain.__all__ if name.islower() and name[0] != "_"])
def test_a_function_is_documented_and_its_example_runs(name, folder, monkeypatch):
    monkeypatch.chdir(folder)
    shutil.copyfile("two.tsv", "cohort.tsv")
    function = getattr(infantbrain, name)
    assert undocumented(function) == []
    assert "\nReturns\n" in inspect.getdoc(function)
    if not ELSEWHERE.search(code := example_of(function)):
        grant(code, folder)
        exec(code, {"infantbrain": infantbrain})


@pytest.mark.parametrize("name", [name for name in infantbrain.__all__ if name.endswith("Parameters")])
def test_a_parameter_class_is_documented_and_its_example_runs(name):
    kind, names = getattr(infantbrain, name), {"infantbrain": infantbrain}
    exec(example_of(kind), names)
    assert undocumented(kind) == []
    assert names["parameters"] != kind()
