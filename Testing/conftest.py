import numpy as np
import pytest


@pytest.fixture(params=range(4), ids="seed{}".format)
def random(request):
    """Makes a test a property test: it runs once for each of a few seeds."""
    return np.random.default_rng(request.param)


@pytest.fixture
def once():
    return np.random.default_rng(0)
