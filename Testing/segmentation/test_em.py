from dataclasses import replace

import numpy as np
import pytest

from infantbrain.domain.tissues import GM, WM
from infantbrain.progress import Progress
from infantbrain.segmentation.em import segment_em
from infantbrain.segmentation.tissues import Tissues
from Testing.support import dice, visit


def segment(seen, priors=None):
    return segment_em(seen.image, seen.modalities, priors, progress=Progress())


@pytest.mark.parametrize("modalities", [("t1w",), ("t2w",), ("t1w", "t2w")], ids="+".join)
def test_tissues_are_found_without_priors(modalities):
    seen = visit(24, modalities)
    found = segment(seen).tissues
    assert dice(found.labels, seen.own_tissues.labels, (GM, WM)) > 0.85
    np.testing.assert_allclose(found.shares.sum(axis=0), seen.image.mask, atol=1e-5)


def test_a_strong_bias_field_is_recovered():
    seen = visit(24, ("t1w",))
    ramp = np.exp(np.linspace(-0.4, 0.2, seen.image.grid.shape[2], dtype=np.float32))
    clean, found = (
        segment(seen),
        segment(replace(seen, ready=seen.image.showing(seen.image.intensities * ramp))),
    )
    assert np.std(np.log(found.bias[0] / clean.bias[0] / ramp)[seen.image.mask]) < 0.02
    assert dice(found.tissues.labels, clean.tissues.labels) > 0.96


def test_priors_name_the_tissues_when_contrast_is_inverted():
    seen = visit(0.5, ("t1w",))
    truth = seen.own_tissues
    with_priors = dice(segment(seen, truth.smoothed(3.0)).tissues.labels, truth.labels, (GM, WM))
    swapped = Tissues(truth.shares[[1, 0, 2]], truth.grid).smoothed(3.0)
    assert with_priors > 0.8
    assert dice(segment(seen, swapped).tissues.labels, truth.labels, (GM, WM)) < 0.4
