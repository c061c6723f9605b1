import pytest

import infantbrain
from Testing.workflows.children import row


@pytest.fixture(scope="session")
def library(tmp_path_factory):
    """Ragged, and moved after it was built."""
    rows = [
        row(0, 0.5),
        row(0, 6),
        row(0, 12),
        row(1, 0.7),
        row(1, 11),
        row(2, 0.3),
        row(3, 1, labelled=False),
    ]
    rows += [row(3, 13, ["t1w"], labelled=False)]
    folder = tmp_path_factory.mktemp("library")
    assert infantbrain.build_library(rows, out=folder / "built", segmentation="em").failed == {}
    return (folder / "built").rename(folder / "déplacée")
