import numpy as np
import pytest
from scipy.optimize import curve_fit
from scipy.special import expit

from infantbrain.geometry.grid import Grid
from infantbrain.io.results.intensity_model import TERMS
from infantbrain.methods.ssr.logistic import fit_logistic
from infantbrain.methods.ssr.model import fit_model
from infantbrain.methods.ssr.onset import onset_unknown

AGES = np.array([0.5, 3, 6, 9, 12, 24])
GRID = Grid.of((40, 8, 8), 1.0, (0, 0, 0))
WHITE = np.zeros(GRID.shape, np.float32)
WHITE[:, :6] = 1


def curve(age, onset, rate):
    return expit(rate * (age - onset))


def series(level):
    return {float(age): np.where(WHITE > 0, level(age), 1).astype(np.float32) for age in AGES}


def test_the_logistic_fit_is_as_good_as_scipys(random):
    truth = np.array([random.uniform(2, 10, 30), random.uniform(0.2, 0.8, 30)])
    values = curve(AGES[:, None], *truth) + random.normal(0, 0.03, (len(AGES), 30))
    found = np.array(fit_logistic(AGES, values))
    best = np.array(
        [curve_fit(curve, AGES, v, start)[0] for v, start in zip(values.T, truth.T, strict=True)]
    ).T
    ours, theirs = (np.square(curve(AGES[:, None], *each) - values).mean(axis=0) for each in (found, best))
    assert np.all(ours < theirs + 5e-5)


@pytest.mark.parametrize("pooling", [0.0, 1.0])
def test_onset_and_rate_are_recovered_from_rising_t1w_and_falling_t2w(pooling):
    onset = np.linspace(3, 10, 40)
    images = {
        "t1w": series(lambda age: 0.8 + 0.6 * curve(age, onset, 1.0)),
        "t2w": series(lambda age: 1.3 - 0.5 * curve(age, onset, 1.0)),
    }
    del images["t2w"][6.0]
    model = fit_model(images, 12.0, WHITE, GRID, kind="logistic", pooling_mm=pooling)
    terms = dict(zip(TERMS, model.stored("t2w")[:, 4, 3], strict=True))
    np.testing.assert_allclose(terms["onset"], onset, atol=0.3)
    np.testing.assert_allclose(terms["rate"], 1.0, atol=0.15)
    np.testing.assert_allclose(model.at("t2w", 6)[4, 3], 1.3 - 0.5 * curve(6, onset, 1.0), atol=0.03)
    assert np.all(model.at("t2w", 6)[:, 6:] == 1)


@pytest.mark.parametrize(("visits", "within"), [(AGES, 0.3), ((0.5, 12), 1.0)], ids=["all", "two"])
def test_t2w_gets_its_own_later_onset_and_does_not_move_that_of_t1w(visits, within):
    onset = np.linspace(2, 9, 40)
    t1w = series(lambda age: 0.8 + 0.6 * curve(age, onset, 1.0))
    t2w = series(lambda age: 1.3 - 0.5 * curve(age, onset + 4, 1.0))
    both, alone = (
        fit_model(images, 12.0, WHITE, GRID, kind="logistic", pooling_mm=1.0)
        for images in ({"t1w": t1w, "t2w": {age: t2w[age] for age in visits}}, {"t1w": t1w})
    )
    np.testing.assert_array_equal(both.stored("t1w"), alone.stored("t1w"))
    np.testing.assert_allclose(both.stored("t2w")[TERMS.index("onset"), 4, 3], onset + 4, atol=within)


@pytest.mark.parametrize("pooling", [0.0, 2.0])
@pytest.mark.parametrize(("kind", "degree"), [("linear", 1), ("quadratic", 2)])
def test_polynomial_models_are_exact_for_their_own_curves(kind, degree, pooling):
    model = fit_model(
        {"t1w": series(lambda age: 0.8 + (age / 24) ** degree)},
        12.0,
        WHITE,
        GRID,
        kind=kind,
        pooling_mm=pooling,
    )
    np.testing.assert_allclose(model.at("t1w", 18)[WHITE > 0], 0.8 + 0.75**degree, atol=1e-3)


def test_the_constant_model_is_the_target():
    images = series(lambda age: 0.8 + age / 24)
    model = fit_model({"t1w": images}, 12.0, WHITE, GRID, kind="constant", pooling_mm=0.0)
    np.testing.assert_allclose(model.at("t1w", 1), images[12.0], atol=1e-6)


def test_the_median_ignores_a_wild_voxel():
    images = series(lambda age: 0.8 + age / 24)
    images[3.0][4, 3, 20] = 50
    model = fit_model({"t1w": images}, 12.0, WHITE, GRID, kind="linear", pooling_mm=0.0)
    assert model.at("t1w", 3)[4, 3, 20] == pytest.approx(0.925, abs=1e-3)


@pytest.mark.parametrize("ages", [(0.5, 3, 6), (0.5, 3, 6, 12), (6, 9, 12, 24)], ids=str)
def test_the_onset_does_not_depend_on_which_visits_there_are(ages):
    """The true curve is no logistic one, and some white matter is never seen bare or mature."""
    half = np.linspace(0, 9, 40)
    images = series(lambda age: 0.79 + 0.6 * 0.5 ** np.exp(-0.35 * (age - half)))
    fluid = np.zeros_like(WHITE)
    fluid[:, 7] = 1
    images = {age: np.where(fluid > 0, np.float32(0.3), images[age]) for age in ages}

    def error(**options):
        model = fit_model({"t1w": images}, ages[-1], WHITE, GRID, kind="logistic", pooling_mm=1.0, **options)
        return abs(np.interp(6.0, half, model.stored("t1w")[TERMS.index("onset"), 4, 3]) - 6)

    assert error(fluid=fluid) < 0.5
    if ages[0] == 6:
        assert error() > 0.7


def test_an_onset_is_unknown_outside_the_visits_and_in_a_wide_gap():
    onset, rate = np.array([-1, 2, 8, 13, 15]), np.full(5, 0.6)
    assert onset_unknown(onset, rate, [0.5, 3, 14]).tolist() == [True, False, True, False, True]
