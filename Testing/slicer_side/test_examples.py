"""The examples in the logics' docstrings. Recorded results answer the long runs."""

import inspect

import pytest
from InfantDBMLib import InfantDBMLogic
from InfantForestRegLib import InfantForestRegLogic
from InfantJointSegRegLib import InfantJointSegRegLogic
from LongitudinalSSRLib import LongitudinalSSRLogic

from Testing.docstrings import example_of, undocumented
from Testing.slicer_side import workers

LOGICS = (InfantDBMLogic, InfantForestRegLogic, InfantJointSegRegLogic, LongitudinalSSRLogic)
METHODS = {
    method: kind
    for kind in LOGICS
    for name, method in inspect.getmembers(kind, inspect.isfunction)
    if name[0] != "_" and "logic" in inspect.getfile(method)
}
# The first two download. test_segment_logic.py runs the third.
ELSEWHERE = ("install_packages", "get_library", "segment")


@pytest.mark.parametrize("method", METHODS, ids=lambda method: method.__name__)
def test_a_method_is_documented_and_its_example_runs(
    method, scene, pair, series, real_run, ssr_run, dbm_run, joint_run, forest_run, tmp_path, monkeypatch
):
    assert undocumented(method) == []
    if method.__name__ in ELSEWHERE:
        return
    monkeypatch.chdir(tmp_path)
    sample = InfantJointSegRegLogic(scene, joint_run.worker).sample_data(children=1)
    recorded = {"growth": workers.replaying(real_run.folder), "ssr": workers.replaying(ssr_run.folder)}
    recorded |= {"dbm": dbm_run.worker, "sample_cohort": dbm_run.worker, "sample_child": None}
    recorded |= {"train": forest_run.worker, "register": forest_run.worker}
    starting = method.__name__.startswith("start_")
    worker = workers.stalling() if starting else recorded.get(method.__name__, joint_run.worker)
    names = {"logic": METHODS[method](scene, worker), "earlier": pair[0], "later": pair[1], "scans": series}
    names |= {"scan": sample.t1w, "labels": sample.labels, "cohort": sample.cohort}
    names |= {"library": joint_run.library, "model": forest_run.model, "finished_run": dbm_run.out}
    exec(example_of(method), names)
    assert names["job" if starting else "result"] is not None
