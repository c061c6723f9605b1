"""A library and a model of format 1, as its first release made them from the phantom at 5 mm."""

import shutil

import pytest

import infantbrain
from Testing.support import ROOT, scan


@pytest.fixture
def released(tmp_path):
    shutil.unpack_archive(ROOT / "Testing/released/stored-1.zip", tmp_path)
    return tmp_path


def another_child():
    made = scan(6, 5.0, 1)
    return {"t1w": made.t1w, "labels": made.labels, "label_scheme": "bids", "age": 6}


def test_a_released_library_segments_and_can_be_extended(released):
    row = {"subject": "other", "age_months": 12, **vars(scan(12, 5.0, 2))}
    extended = infantbrain.build_library([row], extend=released / "library", label_scheme="bids")
    assert (extended.measures["subjects"], extended.measures["template"]) == (2, "child/12mo")
    for library in (released / "library", extended):
        assert infantbrain.joint(library=library, **another_child()).measures["dice"]["mean"] > 0.6


def test_a_released_model_registers(released):
    measures = infantbrain.forest_register(model=released / "model", **another_child()).measures
    assert measures["registration_dice"]["mean"] > max(measures["initial_dice"]["mean"], 0.6)
