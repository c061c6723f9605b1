import pytest

from infantbrain import InputError
from infantbrain.io.cohorts import read_cohort

A, B = "sub-01/ses-a/anat/sub-01_ses-a", "sub-01/ses-b/anat/sub-01_ses-b"
TWO_VISITS = [f"{A}_T1w.nii.gz", f"{B}_T2w.nii"]
SESSIONS = "sub-01/sub-01_sessions"


@pytest.fixture
def read(tmp_path):
    def read(images, tables):
        for name, text in (dict.fromkeys(images, "image") | tables).items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text.replace(",", "\t") if name.endswith(".tsv") else text)
        return read_cohort(tmp_path)

    return read


def units(unit):
    return f'{{"age": {{"Units": "{unit}"}}}}'


AGES = {
    "months": {f"{SESSIONS}.tsv": "session_id,age_months\nses-a,3\nses-b,18"},
    "bare is years": {f"{SESSIONS}.tsv": "session_id,age\nses-a,0.25\nses-b,1.5"},
    "weeks first": {f"{SESSIONS}.tsv": "session_id,age_years,age_weeks\nses-a,0,13.0446\nses-b,1.5,n/a"},
    "sidecar": {
        f"{SESSIONS}.tsv": "session_id,age\nses-a,91.31\nses-b,547.88",
        f"{SESSIONS}.json": units("day"),
    },
    "inherited": {f"{SESSIONS}.tsv": "session_id,age\nses-a,3\nses-b,18", "sessions.json": units("month")},
    "phenotype": {
        "phenotype/sessions.tsv": "participant_id,session_id,age\nsub-02,ses-a,9\n"
        "sub-01,ses-a,3\nsub-01,ses-b,18",
        "phenotype/sessions.json": units("months"),
    },
    "participants": {"participants.tsv": "participant_id,session,age_months\n01,b,18\n01,a,3"},
    "retyped": {"participants.tsv": "Participant_ID,Session,Age_Months\n1,B,18\n1,SES-A,3"},
    "singular week": {
        f"{SESSIONS}.tsv": "session_id,age\nses-a,13.0446\nses-b,78.268",
        f"{SESSIONS}.json": units("week"),
    },
    "plural years": {
        f"{SESSIONS}.tsv": "session_id,age\nses-a,0.25\nses-b,1.5",
        "sessions.json": units("Years"),
    },
    "postmenstrual": {f"{SESSIONS}.tsv": "session_id,age_pma\nses-a,53.0446\nses-b,118.268"},
    "scans first": {
        "sub-01/ses-a/sub-01_ses-a_scans.tsv": "filename,age_months\nfunc/x.nii,4\n"
        "anat/sub-01_ses-a_T1w.nii.gz,3",
        f"{SESSIONS}.tsv": "session_id,age_months\nses-a,3.5\nses-b,18",
        "participants.tsv": "participant_id,age\nsub-01,1",
    },
}


@pytest.mark.parametrize("form", AGES)
def test_ages_in_every_place_and_unit(read, tmp_path, form):
    cohort = read(TWO_VISITS, AGES[form])
    assert {s.name: s.age for s in cohort.sessions} == pytest.approx(
        {"sub-01/ses-a": 3, "sub-01/ses-b": 18}, 1e-4
    )
    assert cohort.warnings == []
    assert set(cohort.files) == {tmp_path / name for name in (*TWO_VISITS, *AGES[form])}


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        ({}, "2 problems.*ses-a has no age.*ses-b has no age"),
        ({"participants.tsv": "participant_id,age\nsub-01,1"}, "no age of its own"),
        ({"participants.tsv": "participant_id,age\nsub-01,1\nsub-01,2"}, "a row for each session_id"),
        (
            {f"{SESSIONS}.tsv": "session_id,age\nses-a,1\nses-a,2\nses-b,3"},
            "rows 2, 3 give sub-01/ses-a different",
        ),
        ({f"{SESSIONS}.tsv": "session_id,age\nses-a,1\nses-b,89+"}, "sessions.tsv, row 3, column age"),
        ({f"{SESSIONS}.tsv": "session_id,age\nses-a,1\nses-b,n/a"}, "row 3, column age: it is empty"),
        ({"participants.tsv": "name,age\nx,1"}, r"[^)]: Cannot read participants.tsv: no row names[^(]*$"),
        (AGES["bare is years"] | {"sessions.json": units("moons")}, "gives the age in 'moons'"),
        (AGES["bare is years"] | {"sessions.json": "{"}, "not a sidecar"),
    ],
)
def test_an_ambiguous_age_is_named(read, tables, cause):
    with pytest.raises(InputError, match=cause):
        read(TWO_VISITS, tables)


def test_lost_zeros_never_give_a_child_anothers_age(read):
    table = "participant_id,age_months\n7,1\n8,2\n008,3"
    images = [f"sub-{label}/anat/sub-{label}_T1w.nii" for label in ("007", "008")]
    assert [s.age for s in read(images, {"participants.tsv": table}).sessions] == [1, 3]
    with pytest.raises(InputError, match="sub-007 has no age"):
        read(["sub-7/anat/sub-7_T1w.nii"], {})


@pytest.mark.parametrize("mark", ["result.json", ".tasks/lock"])
def test_our_own_results_are_not_taken_for_inputs(read, mark):
    made = [
        f"derivatives/infantbrain/{name}" for name in (f"{A}_dseg.nii.gz", f"{A}_desc-brain_mask.nii", mark)
    ]
    first = read(TWO_VISITS + made, AGES["months"]).sessions[0]
    assert (first.labels, first.mask) == (None, None)


def test_doubtful_ages_get_a_warning(read):
    images = ["sub-01/anat/sub-01_T1w.nii", "sub-02/ses-3mo/anat/sub-02_ses-3mo_T1w.nii", "sub-03/dwi/x.nii"]
    cohort = read(images, {"participants.tsv": "participant_id,age\nsub-01,6"})
    assert {s.name: s.age for s in cohort.sessions} == {"sub-01/72mo": 72, "sub-02/ses-3mo": 3}
    for warning, words in zip(
        cohort.warnings, ["no T1w or T2w image in an anat folder is left out (sub-03)", "in years", "session's name"], strict=True
    ):
        assert words in warning


def test_runs_derivatives_and_columns(read, tmp_path):
    labels, mask = (
        f"derivatives/seg/{A}_run-2_desc-aseg_dseg.nii.gz",
        f"derivatives/seg/{A}_desc-brain_mask.nii",
    )
    raw = ["run-10_T1w.nii", "run-2_T1w.nii", "part-phase_T2w.nii", "run-2_T1w.json"]
    wrong = [
        "run-10_dseg.nii",
        "space-MNI_dseg.nii",
        "label-hippocampus_mask.nii",
        "space-MNI_desc-brain_mask.nii",
    ]
    images = [labels, mask, f"{B}_T2w.nii", *(f"{A}_{name}" for name in raw)]
    tables = {
        "participants.tsv": "participant_id,Sex,group\nsub-01,F,term",
        f"{SESSIONS}.tsv": "session_id,age_months,site\nses-a,3,north\nses-b,18,n/a",
        "derivatives/seg/dseg.tsv": "index,name\n1,GM",
        "derivatives/seg/desc-aseg_dseg.tsv": "index,name\n2,WM",
        "derivatives/seg/desc-other_dseg.tsv": "index,name\n3,CSF",
    }
    cohort = read(images + [f"derivatives/seg/{A}_{name}" for name in wrong], tables)
    a, b = cohort.sessions
    assert a.images == {"t1w": tmp_path / f"{A}_run-2_T1w.nii"}
    assert (a.labels, a.mask, b.labels, b.mask) == (tmp_path / labels, tmp_path / mask, None, None)
    assert (a.columns, b.columns["site"]) == ({"site": "north", "sex": "F", "group": "term"}, "")
    assert cohort.label_table == tmp_path / "derivatives/seg/desc-aseg_dseg.tsv"
    runs, phase = cohort.warnings
    assert "Of 2 T1w files" in runs and "*_part-phase_T2w.nii is passed over" in phase


def test_baby_open_brains_as_it_comes(read, tmp_path):
    images = [f"{A}_space-INFANTMNIacpc_{name}.nii.gz" for name in ("T1w", "T2w", "desc-aseg_dseg")]
    cohort = read(
        images, AGES["phenotype"] | {"dseg.tsv": "index,name\n2,WM", "dataset_description.json": "{}"}
    )
    (session,) = cohort.sessions
    assert list(session.sources.values()) == [tmp_path / name for name in images]
    assert (session.age, cohort.label_table, cohort.warnings) == (3, tmp_path / "dseg.tsv", [])


def test_a_folder_without_scans(read):
    with pytest.raises(InputError, match="Give a BIDS folder or a table"):
        read(["scan.nii"], {})
