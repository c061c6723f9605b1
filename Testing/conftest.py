import gc
import os
import socket

import numpy as np
import pytest

gc.set_threshold(30_000)  # as in the commands


@pytest.fixture(params=range(4), ids="seed{}".format)
def random(request):
    """Makes a test a property test: it runs once for each of a few seeds."""
    return np.random.default_rng(request.param)


@pytest.fixture
def once():
    return np.random.default_rng(0)


@pytest.fixture(scope="session", autouse=True)
def _offline(tmp_path_factory):
    """No test can reach the real TemplateFlow, or the user's caches."""
    folder = tmp_path_factory.mktemp("caches")
    with pytest.MonkeyPatch.context() as patch, socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        patch.setenv("INFANTBRAIN_TEMPLATEFLOW_URL", f"http://127.0.0.1:{deaf.getsockname()[1]}")
        patch.setenv("INFANTBRAIN_CACHE", str(folder / "infantbrain"))
        patch.setenv("TEMPLATEFLOW_HOME", str(folder / "templateflow"))
        yield


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Tests that share costly fixtures stay in one process: those of one file, and all of Slicer's."""
    for item in items:
        if item.get_closest_marker("long") and not os.environ.get("INFANTBRAIN_TEST_LONG"):
            item.add_marker(pytest.mark.skip(reason="set INFANTBRAIN_TEST_LONG=1, to run the long tests too"))
        group = "slicer" if item.path.parent.name == "slicer_side" else item.path.stem
        item.add_marker(pytest.mark.xdist_group(group))
