"""Ages from the columns that studies keep: prematurity, dates, and several that may disagree."""

from datetime import date

import pytest

from infantbrain import InputError
from infantbrain.io.cohorts.reading import read_cohort
from infantbrain.runner.record import Run

WEEK = 7 / 30.4375
HALF_YEAR = 182 / 30.4375


@pytest.fixture
def read(tmp_path):
    def read(headings, *rows):
        (tmp_path / "f").write_text("image")
        lines = [f"subject;t1w;{headings}", *(f"s{n};f;{row}" for n, row in enumerate(rows))]
        (tmp_path / "cohort.csv").write_text("\n".join(lines))
        return read_cohort(tmp_path / "cohort.csv")

    return read


@pytest.mark.parametrize(
    ("headings", "cells", "months"),
    [
        ("chronological_age_months;gestational_age_weeks", "6;27", 6 - 13 * WEEK),
        ("Postnatal age (weeks);GA at birth", "20;27+3", (20 - 13 + 3 / 7) * WEEK),
        ("PNA_days;ga_weeks;ga_days", "140;27;3", (20 - 13 + 3 / 7) * WEEK),
        ("ChronologicalAge;GestationalAgeDays", "6mo;189", 6 - 13 * WEEK),
        ("chronological_age_months;weeks_premature", "6;13", 6 - 13 * WEEK),
        ("corrected_age_months;gestational_age", "3;27", 3),
        ("Adjusted age (wk);chronological_age_weeks", "4;16", 4 * WEEK),
        ("age_months;corrected_age_months;gestational_age", "6;3;27", 3),
        ("age_weeks;age_pma;birth_ga", "10;37;27", -3 * WEEK),
        ("age_months;gestational_age;preterm", "6;39.5;no", 6),
        ("age_pma", "42+3", (2 + 3 / 7) * WEEK),
        ("PMA at scan", "42w3d", (2 + 3 / 7) * WEEK),
        ("age_pma", "42 weeks", 2 * WEEK),
        ("ga_at_scan", "30,5", -9.5 * WEEK),
        ("age;gestational_age", "32pma;27", -8 * WEEK),
        ("age;gestational_age", "42+3;27", (2 + 3 / 7) * WEEK),
        ("age_weeks", "6+3", (6 + 3 / 7) * WEEK),
        ("birth_age;scan_age", "29;42", 2 * WEEK),
        ("scan_age_months", "6", 6),
        ("birth_date;scan_date;ga", "2020-01-15;2020-07-15;27", HALF_YEAR - 13 * WEEK),
        ("age_months;DOB;Date of MRI;ga", "6;15.01.2020;15.07.2020;27", HALF_YEAR - 13 * WEEK),
        ("age_months;DOB;Date of MRI;ga", "3;1/15/20;7/15/20;27", 3),
        ("due_date;scan_date", "15-Jan-2020;July 15, 2020", HALF_YEAR),
        ("edd;StudyDate", "20200715;2020/1/15 10:30", -HALF_YEAR),
        ("edd;mri_date", "43845;44027", HALF_YEAR),
    ],
)
def test_the_age_counts_from_term(read, headings, cells, months):
    cohort = read(headings, cells)
    assert (cohort.sessions[0].age, cohort.warnings) == (pytest.approx(months), [])


@pytest.mark.parametrize(
    ("headings", "cells", "months", "said"),
    [
        ("age_months;gestational_age", "6;27", 6, "gestational_age speaks of a preterm birth"),
        ("age_months;Preterm", "6;yes", 6, "preterm speaks of a preterm birth"),
        ("age_months;degree of prematurity", "6;extreme", 6, "degree of prematurity speaks"),
        ("age_months;gestational_age", "6;soon", 6, "gestational_age cannot be read"),
        ("birth_date;scan_date", "2020-01-15;2020-07-15", HALF_YEAR, "taken to be at term"),
        (
            "age_months;birth_date;scan_date",
            "12;2020-01-15;2020-07-15",
            12,
            "birth_date and scan_date disagree",
        ),
        ("age_months;age", "12;6mo", 12, "age_months and in age disagree"),
        ("corrected_age_months;age_months", "3;12", 3, "disagree"),
        ("session;age_months", "ses-3mo;36", 36, "the session's name disagree"),
    ],
)
def test_a_doubt_is_told_once_with_its_column(read, headings, cells, months, said):
    cohort = read(headings, *[cells] * 7)
    (warning,) = cohort.warnings
    assert cohort.sessions[0].age == pytest.approx(months)
    assert said in warning and "and 2 more" in warning and "2020" not in warning


@pytest.mark.parametrize(
    ("headings", "cells", "cause"),
    [
        ("dob;scan_date", "01/02/2020;03/08/2020", "column dob: it is ambiguous whether the day"),
        ("dob;scan_date", "2020-07-15;2020-01-15", "column scan_date: with dob it gives no possible age"),
        ("dob;scan_date", "2020-02-30;2020-07-15", "column dob: it holds no date"),
        ("dob;scan_date", ";2020-07-15", "column dob: it is empty"),
        ("chronological_age_months;ga", "6;7", "column ga: 7 is no gestation"),
        ("age_weeks", "42+3", "name the column age_pma"),
        ("age_pma", "6", "too young to be postmenstrual"),
        ("scan_age", "24", "column scan_age: the age '24' has no unit"),
        ("gestational_age", "30", "no column age_months"),
    ],
)
def test_what_is_unclear_is_refused(read, headings, cells, cause):
    with pytest.raises(InputError, match=cause) as error:
        read(headings, cells)
    assert "2020" not in str(error.value).partition("cohort.csv")[2]


def test_one_date_shows_the_order_of_all(read):
    for last, days in ("25/12/2020", 29), ("12/25/2020", 1):
        cohort = read("edd;scan_date", "02/02/2020;02/03/2020", f"01/01/2020;{last}")
        assert cohort.sessions[0].age == pytest.approx(days / 30.4375)


def test_no_date_is_kept():
    dates = {
        "DOB": date(2020, 1, 15),
        "scan_date": "2020-07-15",
        "consent": "14/01/2020",
        "Scan date": 20200715,
    }
    rows = [{"subject": "a", "t1w": "f", "ga": 27, "id": "20200101", **dates}]
    assert read_cohort(rows).sessions[0].columns.keys() == {"ga", "id", "corrected_age_months"}
    assert Run(cohort=rows).inputs["cohort"][0].keys() == {"subject", "t1w", "ga", "id"}


def test_a_child_called_max_is_no_summary(read, tmp_path):
    read("age_months", "6")
    (tmp_path / "cohort.csv").write_text("subject,age_months,t1w\nMax,6,f\nMean,6,\nTOTAL:,,1\n")
    cohort = read_cohort(tmp_path / "cohort.csv")
    assert (list(cohort.subjects), len(cohort.warnings)) == (["Max"], 2)
