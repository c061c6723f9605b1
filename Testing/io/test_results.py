import errno
import json

import pytest

from infantbrain import InputError
from infantbrain.io.results.record import read_record
from infantbrain.io.staging import staged
from infantbrain.io.tables import write_table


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
