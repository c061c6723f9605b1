"""Seeded damage to each kind of file. The answer is a sound result or an InputError, and nothing is printed.

INFANTBRAIN_FUZZ_ROUNDS sets how many damaged copies each file gets.
"""

import json
import os
import re
import zipfile
from contextlib import suppress

import numpy as np
import pytest
import SimpleITK as sitk

from infantbrain import InputError
from infantbrain.domain.ages import parse_age
from infantbrain.geometry.grid import Grid
from infantbrain.geometry.transforms import BSpline, DenseField
from infantbrain.io.cohorts.reading import read_cohort
from infantbrain.io.images.reading import read_image
from infantbrain.io.labels.landmarks import read_landmarks
from infantbrain.io.labels.schemes import read_scheme
from infantbrain.io.transforms.files import read_transform, to_itk
from Testing.io.headers import dicom, enhanced, nifti, save
from Testing.io.test_announced_sizes import LAYOUTS, lay_out
from Testing.io.test_cohorts import workbook
from Testing.io.test_headers import VALUES

pytestmark = pytest.mark.filterwarnings("error")

ROUNDS = int(os.environ.get("INFANTBRAIN_FUZZ_ROUNDS", 30))
NUMBERS = [b"0", b"-1", b"1", b"7", b"0.5", b"999", b"4294967297", b"1e300", b"nan", b"inf", b"9" * 30, b""]
GRID = Grid.of((4, 4, 4), (3, 3, 3), (0, 0, 0))


def damage(content, random, within):
    """A cut, a few changed bytes, a stretch dropped or doubled, or another number, among the first bytes."""
    first, last = sorted(random.integers(0, min(len(content), within), 2))
    numbers = list(re.finditer(rb"\d+", content[:within]))
    match random.integers(6):
        case 0:
            return content[:last]
        case 1:
            return content[:first] + content[min(last, first + 30) :]
        case 2:
            return content[:last] + content[first:]
        case 3 | 4 if numbers:
            start, end = numbers[random.integers(len(numbers))].span()
            return content[:start] + NUMBERS[random.integers(len(NUMBERS))] + content[end:]
    changed = bytearray(content)
    changed[first], changed[last] = random.choice([0, 1, 10, 32, 127, 128, 255], 2)
    return bytes(changed)


def fuzz(content, check, within=10**6):
    """`check` must accept the content as it is, and refuse at least one damaged copy."""
    check(content)
    random, accepted = np.random.default_rng(0), 0
    for _ in range(ROUNDS):
        with suppress(InputError):
            check(damage(content, random, within))
            accepted += 1
    assert accepted < ROUNDS


@pytest.fixture(autouse=True)
def _quietly(capfd):
    yield
    assert capfd.readouterr() == ("", "")


def check_image(path):
    volume = read_image(path)[0]
    assert np.isfinite(volume.values).all()
    assert volume.values.shape == volume.grid.shape
    assert abs(np.linalg.det(volume.grid.direction)) == pytest.approx(1)


@pytest.mark.parametrize("number", [0, 2, 3, 7, 8, 9, 10, 11, 13, 15, 16])
def test_nrrd_and_metaimage(number, tmp_path):
    suffix, rest, voxels, others = LAYOUTS[number]
    placed = {
        "n": "space: LPS\nspace directions: (2,0,0) (0,2,0) (0,0,2)\nspace origin: (1,2,3)\n",
        "m": "ElementSpacing = 2 2 2\nTransformMatrix = 1 0 0 0 1 0 0 0 1\n",
    }
    path = lay_out(tmp_path, suffix, placed[suffix[0]] + rest, voxels, others)
    content = path.read_bytes()
    fuzz(content, lambda data: check_image(save(path, data)), len(content) - len(voxels) + 20)


@pytest.mark.parametrize("kind", ["classic", "enhanced"])
def test_dicom(kind, tmp_path):
    few = VALUES[:3, :2, :2]
    path = (
        dicom(tmp_path, few, np.eye(4))[1] if kind == "classic" else enhanced(tmp_path / "a", few, np.eye(4))
    )
    fuzz(path.read_bytes(), lambda data: check_image(save(path, data).parent))


@pytest.mark.parametrize("name", ["dense.tfm", "spline.tfm", "spline.mat", "dense.nii", "y_positions.nii"])
def test_transforms(name, tmp_path):
    path, vectors = tmp_path / name, np.zeros((3, *GRID.shape), np.float32)
    if name.startswith("y_"):
        vectors = np.indices(GRID.shape, np.float32)[::-1] * np.float32([-3, -3, 3]).reshape(3, 1, 1, 1)
    if name.endswith(".nii"):
        nifti(path, vectors[:, None], sform=GRID.to_world, intent=1007)
    else:
        sitk.WriteTransform(to_itk((DenseField if "dense" in name else BSpline)(vectors, GRID)), str(path))

    def check(data):
        assert read_transform(save(path, data)).map_points([4, 4, 4]).shape == (3,)

    fuzz(path.read_bytes(), check)


POINTS = [{"label": "a", "position": [1, 2, 3]}, {"label": "b", "position": [4, 5, 6]}]


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.fcsv", "# CoordinateSystem = 0\n# columns = id,x,y,z,label\n1,1,2,3,a\n2,4,5,6,b\n"),
        ("a.mrk.json", json.dumps({"markups": [{"coordinateSystem": "LPS", "controlPoints": POINTS}]})),
        ("a.tsv", "label\tr\ta\ts\na\t1\t2\t3\nb\t4\t5\t6\n"),
    ],
    ids=["fcsv", "markups", "table"],
)
def test_landmarks(name, text, tmp_path):
    def check(data):
        assert np.isfinite(list(read_landmarks(save(tmp_path / name, data)).values())).all()

    fuzz(text.encode(), check)


def check_cohort(path):
    assert all(np.isfinite(session.age) for session in read_cohort(path).sessions)


def test_cohort_tables(tmp_path):
    nifti(tmp_path / "a.nii", VALUES)
    text = b'subject,session,age_months,t1w\n"01",1,6.5,a.nii\n01,2,12,a.nii\n'
    fuzz(text, lambda data: check_cohort(save(tmp_path / "a.csv", data)))


@pytest.mark.parametrize("part", ["", "xl/worksheets/0.xml", "xl/styles.xml", "xl/workbook.xml"])
def test_workbooks(part, tmp_path):
    def text(words):
        return f't="inlineStr"><is><t>{words}</t></is>'

    nifti(tmp_path / "a.nii", VALUES)
    rows = [
        ['r="A1" t="s"><v>0</v>', text("age_months"), text("t1w")],
        ['s="1"><v>1</v>', "><v>6</v>", text("a.nii")],
    ]
    path = workbook(tmp_path / "a.xlsx", rows)
    with zipfile.ZipFile(path) as book:
        parts = {name: book.read(name) for name in book.namelist()}

    def check(data):
        with zipfile.ZipFile(path, "w") as book:
            for name, content in parts.items():
                book.writestr(zipfile.ZipInfo(name), data if name == part else content)
        check_cohort(path if part else save(path, data))

    fuzz(parts[part] if part else path.read_bytes(), check)


def test_lookup_tables(tmp_path):
    text = b"index\tname\n1\tGray Matter\n2\tWhite Matter\n"
    fuzz(text, lambda data: read_scheme(save(tmp_path / "dseg.tsv", data)).to_tissues(np.arange(3)))


@pytest.mark.parametrize("age", [b"1.5y", b"32pma"])
def test_ages(age):
    def check(data):
        assert np.isfinite(parse_age(data.decode("latin-1")))

    fuzz(age, check)
