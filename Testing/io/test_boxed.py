"""A box of a larger grid is written as the whole grid would be."""

import gzip

import numpy as np
import pytest

from infantbrain.geometry.grid import Volume
from infantbrain.io.results.outputs import Boxed, write_outputs
from Testing.support import random_grid


@pytest.mark.parametrize("kind", [bool, np.uint8, np.uint16, np.float32])
def test_the_file_is_the_same_to_the_byte(kind, random, tmp_path):
    whole = random_grid(random, size=(14, 12, 37))
    box = Volume(
        (3 * random.random((20, 5, 6))).astype(np.uint8).astype(kind), whole.window((3, 2, 9), (6, 5, 20))
    )
    paths = tmp_path / "boxed.nii.gz", tmp_path / "whole.nii.gz"
    write_outputs({paths[0]: Boxed(box.values, box.grid, whole=whole), paths[1]: box.placed_on(whole)})
    assert gzip.decompress(paths[0].read_bytes()) == gzip.decompress(paths[1].read_bytes())
    assert sorted(tmp_path.iterdir()) == sorted(paths)
