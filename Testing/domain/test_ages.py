import pytest

from infantbrain import InputError
from infantbrain.domain.ages import parse_age, parse_interval


@pytest.mark.parametrize(
    ("typed", "months"),
    [("6mo", 6), ("1.5y", 18), ("2wk", 0.46), ("45d", 1.478), ("32pma", -1.84), (" 3 Months ", 3), (-1, -1)],
)
def test_ages_become_months(typed, months):
    assert parse_age(typed) == pytest.approx(months, abs=1e-3)


@pytest.mark.parametrize("typed", ["42+3", "42 + 3", "42+3/7", "42 3/7", "42+3pma", "42w3d PMA", "2w3d"])
def test_weeks_and_days(typed):
    assert parse_age(typed) == pytest.approx(17 / 30.4375)


@pytest.mark.parametrize("typed", ["42+7", "6+3", "42+3wk"])
def test_weeks_and_days_that_are_unclear(typed):
    with pytest.raises(InputError, match="age"):
        parse_age(typed)


def test_every_unit_agrees(random):
    days = random.uniform(0, 900)
    typed = f"{days:f}d", f"{days / 7:f}wk", f"{days / 365.25:f}y", f"{40 + days / 7:f}pma"
    assert [parse_age(text) for text in typed] == pytest.approx([days * 12 / 365.25] * 4, abs=1e-3)


@pytest.mark.parametrize("typed", ["12", "", "mo", "3 furlongs", "1e3mo", "-5y", float("nan"), True, None])
def test_what_is_no_age_is_refused(typed):
    with pytest.raises(InputError, match="age"):
        parse_age(typed)


@pytest.mark.parametrize("ages", [("24mo", "1y"), ("12mo", "1y"), ("12mo",), "12"])
def test_an_interval_is_two_rising_ages(ages):
    with pytest.raises(InputError):
        parse_interval(ages)
