"""The sample children: their truth is true, and the network takes them for sound brains."""

import numpy as np
import pytest

import infantbrain
from infantbrain.geometry.resample import resample
from infantbrain.io.images.reading import read_volume
from infantbrain.samples.children import SampleChild
from Testing.support import brain_ml, brain_points, dice


def carried(labels, onto, transform=None):
    return resample(read_volume(labels), read_volume(onto).grid, transform, interpolation="label")


def test_the_true_transform_holds_a_childs_growth(random):
    child = SampleChild(int(random.integers(100)))
    newborn, older = (child.scan(age, spacing=2.0).labels for age in (0.5, 12))
    growth = child.true_transform(0.5, 12)
    jacobian = growth.jacobian_at(brain_points(newborn))
    assert dice(carried(older, newborn, growth), read_volume(newborn).values, (1, 2)) > 0.88
    assert jacobian.mean() == pytest.approx(brain_ml(older) / brain_ml(newborn), rel=0.02)
    assert jacobian.min() > 1 and jacobian.std() > 0.04 * jacobian.mean()


def test_two_children_differ_and_one_is_always_the_same():
    one, again, other = (SampleChild(seed).scan(12, spacing=2.0) for seed in (0, 0, 1))
    assert np.array_equal(read_volume(one.t1w).values, read_volume(again.t1w).values)
    assert dice(carried(other.labels, one.labels), read_volume(one.labels).values, [2]) < 0.7


def test_the_faintest_contrast_is_segmented_with_no_warning():
    made = SampleChild(3).scan(12, spacing=2.0)
    result = infantbrain.segment(t2w=made.t2w, age=12, passes=1)
    assert result.warnings == []
    assert dice(read_volume(result.labels).values, read_volume(made.labels).values, (1, 2)) > 0.85
