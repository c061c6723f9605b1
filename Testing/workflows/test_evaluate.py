import pytest
from scipy import stats

import infantbrain
from infantbrain.io.cohorts.reading import Session
from infantbrain.library.store import Library
from infantbrain.methods.evaluation import paired_tests, summary
from infantbrain.workflows.evaluate import _folds, fold
from Testing.workflows.children import row, table


def test_every_method_is_scored_having_seen_only_the_other_child(tmp_path, monkeypatch):
    seen, atlases_for, train = [], Library.atlases_for, fold.Trainer

    def choosing(library, *arguments):
        seen.append({library.template.subject, *(scan.subject for scan in library.scans)})
        return atlases_for(library, *arguments)

    def quickly(library, space, _):
        return train(library, space, infantbrain.ForestTrainingParameters(samples=8000, trees=4))

    monkeypatch.setattr(Library, "atlases_for", choosing)
    monkeypatch.setattr(fold, "Trainer", quickly)
    rows = [
        row(0, 0.5, ["t1w"]),
        row(0, 12, ["t1w"]),
        row(1, 0.5, ["t1w"], labelled=False),
        row(1, 12, ["t1w"]),
    ]
    result = infantbrain.evaluate(rows, out=tmp_path, segment=False)
    assert (result.failed, result.warnings, result.measures["pairs"]) == ({}, [], 1)
    assert seen == [{"s1"}] * 4
    scores = {
        (r["method"], r["measure"], r["region"]): float(r["value"]) for r in table(result.outputs["scores"])
    }
    for method in ("register", "displacement forest", "both forests", "joint"):
        assert scores[method, "dice", "tissues"] > scores["affine", "dice", "tissues"]
        assert scores[method, "surface_distance_mm", "WM"] < scores["affine", "surface_distance_mm", "WM"]
        assert scores[method, "dice", "GM+WM"] > scores[method, "dice", "GM"]
    assert scores["joint", "segmentation_dice", "WM"] > 0.7
    # The tissues, their mean, GM with WM, and four structures.
    assert len({region for _, _, region in scores}) == 5 + 4


@pytest.mark.parametrize("two_out", [False, True])
def test_no_fold_has_a_tested_child_for_its_template(two_out):
    sessions = [Session(s, str(age), age, {"t1w": ""}, "labels") for s in "abc" for age in (1, 6, 11)]
    folds = _folds(sessions, 12, two_out)
    assert [[each.age for each in found.moving] for found in folds] == [[1, 6]] * 3
    for found in folds:
        assert (found.fixed.age, found.fixed.subject != found.moving[0].subject) == (11, two_out)
        assert found.template.subject not in (found.fixed.subject, found.moving[0].subject)
    with pytest.raises(infantbrain.InputError, match="subjects have labels"):
        _folds(sessions[: 3 + 3 * two_out], 12, two_out)


def test_the_tests_pair_the_subjects(random):
    values = {"a": random.normal(size=8)}
    values |= {name: values["a"] + random.normal(0.2, 0.2, 8) for name in "bc"}
    key = {"measure": "dice", "region": "tissues", "time_point": 3.0}
    scores = [
        {**key, "method": method, "subject": n, "value": each[n]}
        for method, each in values.items()
        for n in random.permutation(8)
    ]
    tests = paired_tests(scores)
    assert [(each["method"], each["against"]) for each in tests] == [("b", "a"), ("c", "a"), ("c", "b")]
    assert tests[0]["p_t_test"] == pytest.approx(stats.ttest_rel(values["b"], values["a"]).pvalue)
    best = min(tests, key=lambda each: each["p_t_test"])
    assert best["p_holm"] == pytest.approx(3 * best["p_t_test"])
    assert summary(scores)[1]["sd"] == pytest.approx(values["b"].std(ddof=1))
