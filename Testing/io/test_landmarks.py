import json

import numpy as np
import pytest

from infantbrain import InputError
from infantbrain.io.labels.landmarks import paired, read_landmarks

POINTS = {"a": [1.5, -2.0, 3.0], "b, left": [4.0, 5.0, -6.0]}
FCSV = "# Markups fiducial file version = 4.10\n# CoordinateSystem = {}\n"
IN_LPS = 'i,1.5,-2,3,0,0,0,1,1,1,0,a,,\nj,4,5,-6,0,0,0,1,1,1,0,"b, left",,\n'
IN_RAS = 'i,-1.5,2,3,0,0,0,1,1,1,0,a,,\nj,-4,-5,-6,0,0,0,1,1,1,0,"b, left",,\n'


def markups(scale=(1, 1, 1), **header):
    points = [
        {"label": name, "position": np.multiply(point, scale).tolist()} for name, point in POINTS.items()
    ]
    points.append({"label": "unplaced", "position": "", "positionStatus": "undefined"})
    return json.dumps({"markups": [{"type": "Fiducial", "controlPoints": points, **header}]})


FILES = {
    "lps.mrk.json": markups(),
    "ras.mrk.json": markups((-1, -1, 1), coordinateSystem="RAS"),
    "um.mrk.json": markups(1000, coordinateUnits=["um", "UCUM", "micrometer"]),
    "0.fcsv": FCSV.format(0) + IN_RAS,
    "1.fcsv": FCSV.format(1) + IN_LPS,
    "ras.fcsv": FCSV.format("RAS,,,") + IN_RAS,
    "lps.fcsv": FCSV.format("LPS") + IN_LPS.replace(",,\n", ",,,2,0\n") + "k,7,8,9,0,0,0,1,1,1,0,c,,,0,0",
    "slicer3.fcsv": '# Fiducial List file\na,-1.5,2,3,1,1\n"b, left",-4,-5,-6,1,1\n',
    "lps.csv": 'label,l,p,s,defined\na,1.5,-2,3,1\n"b, left",4,5,-6,1\nc,0,0,0,0\n',
    "ras.csv": "Name;R;A;S\na;-1,5;2;3\nb, left;-4;-5;-6\nc;n/a;n/a;n/a\n",
    "xyz.tsv": "z (mm)\ty (mm)\tx (mm)\tname\n3\t-2\t1.5\ta\n-6\t5\t4\tb, left\n",
}


def read(folder, name, text):
    (folder / name).write_text(text)
    return {label: point.tolist() for label, point in read_landmarks(folder / name).items()}


@pytest.mark.parametrize("name", FILES)
def test_every_format_gives_lps_millimetres(tmp_path, name):
    assert read(tmp_path, name, FILES[name]) == POINTS


def test_no_point_is_lost_for_its_name(tmp_path):
    assert list(read(tmp_path, "p.tsv", "x\ty\tz\tvolume\n1\t2\t3\t9\n4\t5\t6\t9\n")) == [
        "point 1",
        "point 2",
    ]
    assert list(read(tmp_path, "p.csv", "name,x,y,z\nF,1,2,3\nF,4,5,6\n")) == ["F", "F (2)"]


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.mrk.json", "{", "not a markups file"),
        ("a.mrk.json", '{"markups": []}', "no point"),
        ("a.mrk.json", markups(coordinateUnits="pixel"), "the unit is 'pixel'"),
        ("a.fcsv", FCSV.splitlines(True)[0] + IN_RAS, "add the line"),
        ("a.fcsv", FCSV.format(2) + IN_RAS, "system is 'IJK'"),
        ("a.fcsv", FCSV.format(0) + "i,1,2", "not three numbers"),
        ("a.csv", "1,2,3\n", "no row names the columns"),
        ("a.csv", "x,y,z\n1,two,3\n1,2,inf\n", "row 2, column y.*row 3, column z"),
    ],
)
def test_bad_files(tmp_path, name, text, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, name, text)


@pytest.mark.parametrize("source", [{"a": (1, 2)}, {"a": (1, 2, np.nan)}, {"a": "here"}, {}, [(1, 2, 3)]])
def test_bad_points(source):
    with pytest.raises(InputError, match="landmarks"):
        read_landmarks(source)


def test_pairing_is_by_name_or_else_by_order():
    def pair(first, second):
        sets = (
            read_landmarks({name: (n, 0, 0) for n, name in enumerate(names)}) for names in (first, second)
        )
        names, a, b = paired(*sets)
        return names, a[:, 0].tolist(), b[:, 0].tolist()

    assert pair("abc", "cxa") == (["a", "c"], [0, 2], [2, 0])
    assert pair(["F-1", "F-2"], ["F_1-1", "F_1-2"]) == (["F-1", "F-2"], [0, 1], [0, 1])
    for first, second in ("ab", "xyz"), (["point 1"], ["point 1", "point 2"]):
        with pytest.raises(InputError, match="Cannot pair"):
            pair(first, second)
