"""Growth curves and tests, on simulated tables, against R's lme4, and on real newborns."""

import json
import shutil
import subprocess
from xml.etree import ElementTree

import numpy as np
import pytest
from PIL import Image

import infantbrain
from benchmarks.studies import SHAPES, simulated_study
from infantbrain import InputError
from infantbrain.io.tables import write_table
from infantbrain.statistics.curves import Scans, Trajectory
from Testing.support import DATA, needs_data
from Testing.workflows.children import command, table

_IN_R = """
suppressMessages(library(lmerTest)); given <- commandArgs(TRUE); d <- read.delim(given[1])
m <- lmer(as.formula(given[2]), d, control = lmerControl(check.nobs.vs.nRE = "ignore"))
cat(t(coef(summary(m))[1:2, c(1, 2, 3, 5)]), sigma(m))
"""


@pytest.fixture
def fitted(tmp_path):
    def fit(rows, **options):
        write_table(tmp_path / "table.tsv", rows)
        return infantbrain.trajectories(tmp_path / "table.tsv", **{"test": "group", **options})

    return fit


def of_term(result, term, column="p"):
    return np.array([row[column] for row in result.tests if row["term"] == term])


@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is absent")
@pytest.mark.parametrize(("attended", "own"), [(0.8, "1 + clock"), (0.2, "1")])
def test_estimates_and_tests_are_those_of_lme4(tmp_path, attended, own):
    rows = simulated_study(1, 24, 1, attended=attended)
    values, ages = (np.array([row[name] for row in rows]) for name in ("volume_ml", "age_months"))
    children = np.unique([row["subject"] for row in rows], return_inverse=True)[1]
    group, sex = (
        np.array([[float(row[key] == level)] for row in rows])
        for key, level in (("group", "b"), ("sex", "M"))
    )
    model = Trajectory(Scans(values, ages, children, sex, group, ("a", "b")))
    assert model.own.shape[1] == len(own.split("+"))
    terms = [f"x{n}" for n in range(model.fixed.shape[1])]
    columns = np.column_stack([np.log(values), children, model.own[:, -1], model.fixed])
    np.savetxt(
        tmp_path / "d",
        columns,
        delimiter="\t",
        header="\t".join(["y", "child", "clock", *terms]),
        comments="",
    )
    formula = f"y ~ 0 + {' + '.join(terms)} + ({own} | child)"
    done = subprocess.run(
        ["Rscript", "-e", _IN_R.strip(), tmp_path / "d", formula], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    ours = [row[name] for row in model.tests("group") for name in ("estimate", "se", "df", "p")]
    assert [*ours, model.fit.within**0.5] == pytest.approx(list(map(float, done.stdout.split())), rel=0.005)


@pytest.mark.parametrize("design", [{}, {"attended": 0}], ids=["four visits", "one visit"])
def test_with_no_effect_a_twentieth_of_the_tests_find_one(fitted, design):
    result = fitted(simulated_study(0, 20, 200, **design))
    assert not result.unfitted
    assert 0.03 <= np.mean([row["p"] < 0.05 for row in result.tests]) <= 0.08
    assert np.sum([row["q"] < 0.05 for row in result.tests]) <= 1


def test_a_faster_pace_is_found_and_the_bands_hold_the_true_curves(fitted):
    result = fitted(simulated_study(2, 60, 40, faster=0.15))
    assert np.mean(of_term(result, "group:age") < 0.05) >= 0.85
    assert (of_term(result, "group:age", "estimate") > 0).all() and result.measures[
        "contrast"
    ] == "b against a"
    rows = [row for row in result.curves if 2 < row["age_months"] < 22]

    def true(row, later=0.0):
        return 10 * (
            1 + 1.3 * (1.15 if row["group"] == "b" else 1) * SHAPES["saturating"](row["age_months"] + later)
        )

    assert np.mean([row["lower"] < true(row) < row["upper"] for row in rows]) > 0.85
    errors = [row["rate"] - 100 * (true(row, 0.01) - true(row)) for row in rows]
    assert np.mean(np.abs(errors)) < 0.1 * np.mean([row["rate"] for row in rows])


def test_centiles_are_even_within_the_study_and_shifted_against_a_reference(fitted):
    rows = simulated_study(3, 60, 10, larger=0.2)
    odd = lambda row: int(row["subject"][4:]) % 2  # noqa: E731
    within = [row["centile"] for row in fitted(rows, test=None).centiles]
    assert np.percentile(within, [25, 50, 75]) == pytest.approx([25, 50, 75], abs=6)
    result = fitted(rows, reference="B", covariates="sex")
    a, b = ([row["centile"] for row in result.centiles if odd(row) == n and row["centile"]] for n in (0, 1))
    assert np.median(a) < 8 and np.median(b) == pytest.approx(50, abs=8)
    assert of_term(result, "group", "percent").mean() == pytest.approx(100 / 1.2 - 100, abs=2)


def test_a_number_three_groups_and_a_single_age_can_be_tested(fitted):
    rows = simulated_study(4, 45, 2)
    for row in rows:
        row["dose"] = int(row["subject"][4:]) % 3
        row["site"], row["volume_ml"] = "xyz"[row["dose"]], row["volume_ml"] * 1.2 ** row["dose"]
    assert of_term(fitted(rows, test="Dose"), "dose", "percent") == pytest.approx(20, abs=5)
    assert (of_term(fitted(rows, test="site"), "site") < 1e-6).all()
    once = fitted([{**row, "age_months": 12} for row in rows if row["session"] == "ses-2"], test="dose")
    assert {row["term"] for row in once.tests} == {"dose"} and once.curves[0]["rate"] is None


def test_a_model_that_cannot_be_fitted_is_named_and_is_in_no_result(fitted):
    rows = simulated_study(5, 12, 3)
    rows = [{**row, "volume_ml": 2.0} if row["region"] == "region 1" else row for row in rows]
    result = fitted([row for row in rows if row["region"] != "region 2" or row["group"] == "a"])
    causes = {row["region"]: row["cause"] for row in result.unfitted}
    assert "do not vary" in causes["region 1"] and "0 children of the group b" in causes["region 2"]
    assert {row["region"] for row in (*result.tests, *result.curves, *result.centiles)} == {"region 0"}
    assert any("region 1" in text for text in result.warnings)


@pytest.mark.parametrize(
    ("change", "options", "cause"),
    [
        ({}, {"test": "diet"}, "no column 'diet'.*choose from group, sex"),
        ({}, {"reference": "c"}, "no group 'c'"),
        ({}, {"covariates": ["group"]}, "follows from the others"),
        ({}, {"regions": ["nose"]}, "no region 'nose'"),
        ({}, {"exclude": ["sub-99"]}, "Cannot exclude"),
        ({"volume_ml": "big"}, {}, "row 2: its volume_ml, 'big', is not a number"),
        ({"age_months": None}, {}, "row 2: it has no age_months"),
        ({"region": "region 1"}, {}, "region 1 twice"),
    ],
)
def test_bad_input_names_its_cause(fitted, change, options, cause):
    first, *others = simulated_study(6, 12, 2)
    with pytest.raises(InputError, match=cause):
        fitted([first | change, *others], **options)


def test_rejected_and_excluded_scans_are_left_out(fitted, tmp_path):
    (tmp_path / "ratings.tsv").write_text(
        "subject\tsession\trating\nsub-1\tses-0\treject\nsub-2\tses-0\tgood\n"
    )
    result = fitted(simulated_study(6, 12, 1, attended=1), exclude=["3", "sub-4/ses-1"])
    used = {(row["subject"], row["session"]) for row in result.centiles}
    assert len(used) == 48 - 6 and not used & {("sub-1", "ses-0"), ("sub-3", "ses-2"), ("sub-4", "ses-1")}


def test_the_command_writes_tables_and_figures_in_which_text_stays_text(tmp_path):
    name = "<b>$x^$ & co"
    rows = [
        {**row, "region": name, "thickness_mm": row["volume_ml"] ** 0.3} for row in simulated_study(7, 12, 1)
    ]
    write_table(tmp_path / "table.tsv", rows)
    done = command(tmp_path, "trajectories", "table.tsv", "--test", "group", "--out", "out")
    assert done.returncode == 0, done.stderr
    outputs = {
        role: tmp_path / "out" / path
        for role, path in json.loads((tmp_path / "out/result.json").read_text())["outputs"].items()
    }
    tests = table(outputs["tests"])
    assert {"region", "measure", "term", "estimate", "p", "q"} <= tests[0].keys() and len(tests) == 4
    assert name in ElementTree.parse(outputs["curves_thickness_mm_svg"]).getroot().itertext()
    with Image.open(outputs["rates_volume_ml_png"]) as picture:
        assert picture.info["dpi"][0] == pytest.approx(300, abs=1)
    assert "<b>" not in outputs["report"].read_text()


@needs_data
def test_real_newborn_boys_have_more_white_matter_and_the_cortex_grows():
    result = infantbrain.trajectories(DATA / "newborn_volumes/volumes.tsv", test="sex")
    assert (result.measures["children"], result.measures["models"], result.unfitted) == (274, 15, [])
    white = next(row for row in result.tests if (row["region"], row["term"]) == ("WM", "sex"))
    assert 3 < white["percent"] < 12 and white["q"] < 0.001
    assert np.median([row["rate_lower"] for row in result.curves if row["region"] == "Cortical GM"]) > 15
