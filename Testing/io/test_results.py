import errno
import json
import zlib

import numpy as np
import pytest
import SimpleITK as sitk

from infantbrain import InputError
from infantbrain.geometry.grid import Volume
from infantbrain.io.results.outputs import shortened
from infantbrain.io.results.record import read_record
from infantbrain.io.staging import staged
from infantbrain.io.tables import write_table
from infantbrain.io.transforms.files import to_itk
from infantbrain.io.transforms.writing import write_transform
from Testing.support import random_grid, random_transform


def test_a_failure_leaves_an_earlier_result_whole(tmp_path):
    (tmp_path / "result.json").write_text("old")
    with pytest.raises(InputError, match="No space"), staged(tmp_path) as stage:
        (stage / "result.json").write_text("new")
        raise OSError(errno.ENOSPC, "No space left on device")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"result.json": "old"}


def test_a_failure_leaves_no_new_folder(tmp_path):
    with pytest.raises(KeyboardInterrupt), staged(tmp_path / "a/b") as stage:
        (stage / "half").write_text("")
        raise KeyboardInterrupt
    assert not list(tmp_path.iterdir())


def test_a_newer_format_is_refused(tmp_path):
    (tmp_path / "result.json").write_text(json.dumps({"format": 99}))
    with pytest.raises(InputError, match="update InfantBrain"):
        read_record(tmp_path)


def test_text_stays_text_in_a_table(tmp_path):
    write_table(tmp_path / "t.tsv", [{"name": "=1+1", "note": "a\tb\nc", "value": -1.5, "none": None}])
    assert (tmp_path / "t.tsv").read_text().splitlines()[1].split("\t") == ["'=1+1", "a b c", "-1.5", "n/a"]


@pytest.mark.parametrize("kind", ["affine", "bspline", "dense", "chain"])
def test_plain_itk_reads_a_written_transform_exactly(kind, random, tmp_path):
    transform = random_transform(random, kind)
    write_transform(transform, tmp_path / "transform.h5")
    read, made = sitk.ReadTransform(tmp_path / "transform.h5"), to_itk(transform)
    assert read.GetName() == made.GetName()
    for point in random.normal(0, 8, (50, 3)).tolist():
        assert read.TransformPoint(point) == pytest.approx(made.TransformPoint(point), abs=1e-9)


def test_a_shortened_map_keeps_its_values_and_its_mean(random):
    grid = random_grid(random)
    values = (random.lognormal(0, 3, grid.shape) * random.choice([-1, 0, 1], grid.shape)).astype(np.float32)
    short = shortened(Volume(values, grid)).values
    np.testing.assert_allclose(short, values, rtol=1e-3)
    assert np.mean(short[values != 0] / values[values != 0], dtype=float) == pytest.approx(1, abs=1e-4)
    assert len(zlib.compress(short.tobytes())) < 0.8 * len(zlib.compress(values.tobytes()))
