"""Registration on the sphere, and growth on a surface, under motions that are known."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from infantbrain.domain.parcels import NUMBERED
from infantbrain.geometry.grid import Grid
from infantbrain.geometry.mesh import units
from infantbrain.geometry.transforms import Affine
from infantbrain.methods.ssr.under_surface import onset_under
from infantbrain.methods.surface_distance import cortical_distance
from infantbrain.methods.surface_growth import surface_growth
from infantbrain.morphometry.on_surface import Surfaces
from infantbrain.progress import Progress
from infantbrain.segmentation.tissues import Tissues
from infantbrain.surface.globe import globe, places_on
from infantbrain.surface.hemisphere import hemispheres_of
from infantbrain.surface.registering import registered
from infantbrain.surface.sphere import set_upright
from infantbrain.surface.template import template_of
from Testing.surface.checks import flipped, is_ball
from Testing.surface.shapes import TURN, Discs

EARLIER = Discs(2.0, 1.0)
LATER = Discs(2.7, 0.6, blade=3.6, radius=22.8, stem=9.6)  # its white surface is 1.2 times as wide
WIDER = Affine.of(1.2 * np.eye(3))


def bent(points):
    return units(points + 0.12 * np.sin(3 * np.roll(points, 1, axis=1)))


def test_places_give_back_their_points(once):
    assert is_ball(globe().faces)
    mesh, points = globe().at(bent(globe().points)), units(once.normal(size=(2000, 3)))
    places = places_on(mesh, points)
    assert places.weights.min() >= 0
    assert units(places.of(mesh.points)) == pytest.approx(points, abs=1e-9)


@pytest.mark.parametrize("side", "LR")
def test_a_turned_and_bent_template_is_put_back(side):
    template, turn = template_of(side).features, Rotation.from_rotvec([2.0, -1.0, 0.5]).as_matrix()
    truth = bent(globe().points @ turn)
    turned, found = registered(globe(), places_on(globe(), truth).of(template), template, Progress())
    before, after = (100 * np.linalg.norm(each.points - truth, axis=1).mean() for each in (turned, found))
    assert after < 2 < 7 < before  # in millimetres, on a sphere of 100
    assert flipped(found.points, found.faces) == 0


@pytest.mark.parametrize(("side", "outwards"), [("L", 1), ("R", -1)])
def test_the_templates_parcels_lie_where_they_do_in_a_brain(side, outwards):
    numbers, places = template_of(side).parcels_on(globe()), template_of(side).features[:, 3:]
    at = {name: places[numbers == number].mean(axis=0) for number, name in NUMBERED.items()}
    assert at["frontalpole"][1] < at["precentral"][1] < at["postcentral"][1] < at["lateraloccipital"][1]
    assert outwards * (at["insula"][0] - at["precuneus"][0]) > 0
    assert at["entorhinal"][2] < at["insula"][2] < at["paracentral"][2]


def test_faces_that_turned_over_are_set_upright():
    points = globe().points.copy()
    points[::500] = units(points[::500] + 0.04)
    assert flipped(points, globe().faces) > 10
    assert flipped(set_upright(globe().at(points)).points, globe().faces) == 0


@pytest.fixture(scope="module")
def visits():
    return [
        Surfaces(hemispheres_of(*each.segmentation(), Affine(), Progress()), Affine())
        for each in (EARLIER, LATER)
    ]


@pytest.mark.parametrize("error_mm", [0.0, 0.6])
def test_growth_comes_from_the_later_surfaces_even_if_the_registration_errs(visits, error_mm):
    growth = surface_growth(*visits, WIDER.then(Affine.of(np.eye(3), onto=error_mm * TURN[:, 2])), 0.5)
    grown = growth.hemispheres["L"]
    assert growth.measures["L"]["expansion"] == pytest.approx(1.44, rel=0.01)
    assert growth.measures["L"]["expansion_per_year"] == pytest.approx(1.44**2, rel=0.02)
    assert growth.measures["L"]["thickness_change_mm"] == pytest.approx(0.7, abs=0.1)
    assert np.median(np.abs(grown.expansion / 1.44 - 1)) < 0.03
    assert np.abs(LATER.distance(grown.white.points)).mean() < 0.1
    assert np.abs(LATER.distance(grown.pial.points) - 2.7).mean() < 0.1
    assert sum(row["later_area_mm2"] for row in growth.rows) == pytest.approx(LATER.area(0), rel=0.02)


def test_the_distance_between_cortical_surfaces(visits):
    apart = cortical_distance(visits[1], visits[0], WIDER)
    assert apart.means["white"] < 0.1
    assert np.median(apart.maps["pial"]["L"]) == pytest.approx(1.2 * 2.0 - 2.7, abs=0.1)
    assert cortical_distance(visits[1], None, WIDER) is None


def test_the_onset_is_that_of_the_known_white_matter_beneath(visits):
    (tissues, structures), hemisphere = EARLIER.segmentation(), visits[0].hemispheres["L"]
    x = tissues.grid.points_in(np.ones(structures.shape, bool))[:, 0].reshape(structures.shape)
    found = onset_under(
        hemisphere, np.where(structures == 2, x / 4, 99), (structures == 2) & (x < 8), tissues.grid
    )
    places = hemisphere.white.points[:, 0]
    assert found[places < 5] == pytest.approx(places[places < 5] / 4, abs=0.5)
    assert np.isnan(found[places > 11]).all()


def test_a_missing_hemisphere_and_strange_folds_are_warned_of(visits):
    strange, missing = visits[0].warnings("discs.nii")
    assert "left hemisphere of discs.nii are unlike the template's" in strange
    assert "right hemisphere of discs.nii has no surfaces" in missing


@pytest.mark.parametrize(
    "white", [np.s_[9, 9, 9], np.s_[3:17, 3:17, 3:17]], ids=["one voxel", "no cortex over it"]
)
def test_a_speck_of_a_hemisphere_has_no_surfaces(white):
    labels = np.full((20, 20, 20), 3, np.uint8)
    labels[white], labels[0, 0, 0] = 2, 1
    tissues = Tissues.of_labels(labels, Grid.of([20] * 3, [1] * 3, [0] * 3))
    assert hemispheres_of(tissues, np.array([0, 3, 2, 24], np.uint8)[labels], Affine(), Progress()) == {}


def test_labels_without_partial_volumes_give_nearly_the_same_measures():
    soft, structures = EARLIER.segmentation()
    found = hemispheres_of(Tissues.of_labels(soft.labels, soft.grid), structures, Affine(), Progress())["L"]
    assert found.white.areas.sum() == pytest.approx(EARLIER.area(0), rel=0.02)
    assert np.average(found.thickness, weights=found.white.areas) == pytest.approx(EARLIER.thickness, abs=0.1)
