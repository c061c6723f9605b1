"""`surfaces` on real scans."""

from functools import cache

import numpy as np
import pytest
import SimpleITK as sitk
from scipy.spatial import KDTree

import infantbrain
from benchmarks.cases.surfaces import warp_errors, warped
from infantbrain.geometry.mesh import Mesh, Triangles
from infantbrain.io.images.reading import read_volume
from infantbrain.surface.crossings import crossing_faces
from Testing.support import DATA, needs_data
from Testing.surface.checks import area_distortion, flipped, is_ball
from Testing.workflows.children import outputs

pytestmark = needs_data
long = pytest.mark.long
LOPSIDED = pytest.mark.xfail(strict=True, reason="from this T2w with no contrast, they differ by 25%")


@cache
def made(name, age):
    return infantbrain.surfaces(**{name[-3:].lower(): DATA / f"{name}.nii.gz"}, age=age)


def boundary(structures, pair):
    """The middles of the voxels' faces between white matter and cortex, in RAS."""
    volume, found = read_volume(structures), []
    for axis, step in enumerate(np.eye(3)):
        codes, beside = volume.values, np.roll(volume.values, -1, axis)
        found.append(np.argwhere(np.isin(codes, pair) & np.isin(beside, pair) & (codes != beside)) + step / 2)
    return volume.grid.points_at(np.concatenate(found)[:, ::-1]) * [-1, -1, 1]


@pytest.mark.parametrize(
    ("name", "age"),
    [
        ("real_infants/cerebrum-00mo_T2w", 0.5),
        pytest.param("labelled_newborn/week-40_T2w", 0, marks=long),
        pytest.param("real_infants/cerebrum-06mo_T2w", 6, marks=long),
        pytest.param("real_infants/clinical_T1w", 12, marks=long),
    ],
)
def test_the_surfaces_are_sound(name, age):
    result = made(name, age)
    for side, pair in (("L", (2, 3)), ("R", (41, 42))):
        found = result.hemispheres[side]
        white, faces = found["white"], found["faces"]
        assert is_ball(faces)
        for layer, most in (("white", 1e-4), ("pial", 1e-3)):
            assert crossing_faces(Mesh(found[layer].astype(float), Triangles(faces))).mean() <= most
        tree = KDTree(np.concatenate([white, white[faces].mean(axis=1)]), balanced_tree=False)
        distances = tree.query(boundary(result.structures, pair))[0]
        assert distances.mean() <= 0.35
        assert np.mean(distances > 1.5) <= 0.02
        assert flipped(found["sphere"], faces) == flipped(found["sphere_reg"], faces) == 0
        assert area_distortion(white, found["sphere"], faces) <= 0.6
        assert result.measures["surfaces"][side]["template_correlation"] > 0.8


@pytest.mark.parametrize(
    ("name", "age"),
    [
        ("real_infants/cerebrum-00mo_T2w", 0.5),
        pytest.param("labelled_newborn/week-40_T2w", 0, marks=long),
        pytest.param("real_infants/cerebrum-06mo_T2w", 6, marks=[long, LOPSIDED]),
        pytest.param("real_infants/clinical_T1w", 12, marks=long),
    ],
)
def test_both_precentral_gyri_have_about_one_area(name, age):
    areas = {row["region"]: row["area_mm2"] for row in made(name, age).parcel_table}
    assert areas["ctx-lh-precentral"] == pytest.approx(areas["ctx-rh-precentral"], rel=0.2)


@long
@pytest.mark.parametrize(("month", "age"), [("00", 0.5), ("06", 6), ("12", 12)])
def test_t1w_and_t2w_give_the_same_area(month, age):
    one, other = (
        sum(
            each["area"].sum()
            for each in made(f"real_infants/cerebrum-{month}mo_{kind}", age).hemispheres.values()
        )
        for kind in ("T1w", "T2w")
    )
    assert 2 * abs(one - other) / (one + other) <= 0.05


@pytest.fixture(scope="module")
def errors(tmp_path_factory):
    earlier = sitk.ReadImage(DATA / "real_infants/cerebrum-12mo_T1w.nii.gz")
    later, to_earlier = warped(earlier)
    record = infantbrain.growth(earlier, later, ages=(12, 15), surfaces=True).save(
        tmp_path_factory.mktemp("warp")
    )
    found = warp_errors(outputs(record.parent)[0], to_earlier)
    print(found)
    return found


@long
def test_a_known_warp_is_recovered_on_the_surface(errors):
    assert errors["vertex_mm"] <= 0.7
    assert errors["expansion_percent"] <= 3


@long
def test_every_parcels_expansion_is_recovered(errors):
    assert errors["worst_parcel_percent"] <= 3
