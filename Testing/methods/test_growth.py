import numpy as np
import pytest

from infantbrain.geometry.grid import Grid
from infantbrain.methods.growth import Growth

GRID = Grid.of((2, 1, 1), 10.0, (0, 0, 0))
GROWTH = Growth(np.array([[[1.0, 4.0]]], np.float32), GRID, years=2.0)


def test_growth_per_year_is_geometric():
    np.testing.assert_allclose(GROWTH.per_year.ravel(), [1, 2], rtol=1e-6)


def test_a_regions_factor_is_its_weighted_mean_jacobian():
    region = GROWTH.of_region(np.array([[[1.0, 0.5]]]))
    assert (region.earlier_ml, region.factor, region.later_ml) == pytest.approx((1.5, 2.0, 3.0))
    assert {label: each.factor for label, each in GROWTH.of_labels(np.array([[[3, 9]]])).items()} == {
        3: 1,
        9: 4,
    }
