import pytest

from infantbrain import InputError
from infantbrain.io.cohorts.reading import read_cohort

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
        cohort.warnings,
        ["no T1w or T2w image in an anat folder is left out (sub-03)", "in years", "session's name"],
        strict=True,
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


@pytest.mark.parametrize(
    ("session", "bare", "months", "said"),
    [("3mo", 3, 3, "in months"), ("6wk", 6, 1.38, "in weeks"), ("3mo", 0.25, 3, "")],
)
def test_a_bare_age_is_checked_against_its_sessions_name(read, session, bare, months, said):
    image = f"sub-01/ses-{session}/anat/sub-01_ses-{session}_T1w.nii"
    cohort = read([image], {f"{SESSIONS}.tsv": f"session_id,age\nses-{session},{bare}"})
    assert cohort.sessions[0].age == pytest.approx(months, abs=0.01)
    assert said in " ".join(cohort.warnings) and len(cohort.warnings) == bool(said)


def test_the_unit_that_one_name_shows_holds_for_the_table(read):
    images = ["sub-01/ses-3mo/anat/sub-01_ses-3mo_T1w.nii", f"{B}_T1w.nii"]
    assert [s.age for s in read(images, {f"{SESSIONS}.tsv": "session_id,age\nses-3mo,3\nb,2"}).sessions] == [
        2,
        3,
    ]
    with pytest.raises(InputError, match="no unit, and none makes it agree"):
        read([], {f"{SESSIONS}.tsv": "session_id,age\nses-3mo,500\nb,2"})


def test_two_tables_that_disagree_are_named(read):
    tables = AGES["scans first"] | {f"{SESSIONS}.tsv": "session_id,age_months\nses-a,5\nses-b,18"}
    cohort = read(TWO_VISITS, tables)
    (warning,) = cohort.warnings
    assert cohort.sessions[0].age == 3
    assert "scans.tsv and in age_months of sessions.tsv disagree" in warning and "sub-01/ses-a" in warning


@pytest.mark.parametrize(
    ("tables", "said"),
    [
        ({f"{SESSIONS}.tsv": "session_id,chronological_age_months\nses-a,6"}, ""),
        ({f"{SESSIONS}.tsv": "session_id,acq_time\nses-a,2020-07-15T10:00:00"}, ""),
        (
            {
                "sub-01/ses-a/sub-01_ses-a_scans.tsv": "filename,acq_time\n"
                "anat/sub-01_ses-a_T1w.nii.gz,2020-07-15"
            },
            "",
        ),
        (
            {
                f"{SESSIONS}.tsv": "session_id,age\nses-a,6",
                "sessions.json": '{"age": {"Units": "months", "Description": "Chronological age"}}',
            },
            "",
        ),
        ({f"{SESSIONS}.tsv": "session_id,age_months\nses-a,3"}, "gestational_age speaks of a preterm birth"),
    ],
)
def test_the_birth_in_one_table_corrects_the_age_in_another(read, tables, said):
    birth = {"participants.tsv": "participant_id,gestational_age,birth_date\nsub-01,27,2020-01-15"}
    cohort = read(TWO_VISITS[:1], tables | birth)
    assert cohort.sessions[0].age == pytest.approx(3, abs=0.03)
    assert said in " ".join(cohort.warnings) and len(cohort.warnings) == bool(said)
    assert "2020" not in repr(cohort.sessions[0].columns)


DHCP = "sub-CC01/ses-7201/anat/sub-CC01_ses-7201"
DHCP_TABLES = {
    "participants.tsv": "participant_id,gender,birth_age\nCC01,Female,29.5",
    "sub-CC01/sub-CC01_sessions.tsv": "session_id,scan_age\n7201,42.14",
}


@pytest.mark.parametrize(
    ("names", "chosen"),
    [
        (
            "T2w desc-biasfield_T2w desc-restore_T2w desc-brain_mask desc-drawem9_dseg desc-ribbon_dseg",
            "T2w desc-drawem9_dseg desc-brain_mask",
        ),
        (
            "desc-biasfield_T2w desc-restore_T2w desc-bet_space-T2w_brainmask desc-drawem87_space-T2w_dseg",
            "desc-restore_T2w desc-drawem87_space-T2w_dseg desc-bet_space-T2w_brainmask",
        ),
        ("run-07_T2w run-07_rec-phase_T2w run-07_rec-mcsr_T2w rec-SVR_T2w", "rec-SVR_T2w"),
    ],
)
def test_dhcp_as_it_comes(read, tmp_path, names, chosen):
    cohort = read([f"{DHCP}_{name}.nii.gz" for name in names.split()], DHCP_TABLES)
    (session,) = cohort.sessions
    assert list(session.sources.values()) == [tmp_path / f"{DHCP}_{name}.nii.gz" for name in chosen.split()]
    assert session.age == pytest.approx(2.14 * 7 / 30.4375)
    assert all(warning.startswith("Of ") for warning in cohort.warnings)


def test_raw_data_beside_its_derivatives(read, tmp_path):
    mask = f"derivatives/dhcp_anat_pipeline/{DHCP}_desc-brain_mask.nii.gz"
    tables = {f"rawdata/{name}": text for name, text in DHCP_TABLES.items()}
    assert read([f"rawdata/{DHCP}_T2w.nii", mask], tables).sessions[0].mask == tmp_path / mask
    (tmp_path / "rawdata").rename(tmp_path / "scans")
    with pytest.raises(InputError, match="Give one of its folders scans, derivatives/dhcp_anat_pipeline"):
        read_cohort(tmp_path)


def test_nibabies_output_takes_its_ages_from_the_raw_data(read, tmp_path):
    chosen = [
        "space-T2w_desc-preproc_T1w",
        "desc-preproc_T2w",
        "space-T2w_desc-aseg_dseg",
        "space-T2w_desc-brain_mask",
    ]
    others = [f"space-MNIInfant+1_{name}" for name in ("T1w", "desc-preproc_T2w", "dseg", "desc-brain_mask")]
    others += ["space-T2w_desc-ribbon_mask", "space-T2w_label-GM_probseg"]
    files = [f"derivatives/nibabies/{A}_{name}.nii.gz" for name in chosen + others]
    read(TWO_VISITS + files, AGES["months"])
    cohort = read_cohort(tmp_path / "derivatives/nibabies")
    (session,) = cohort.sessions
    assert list(session.sources.values()) == [tmp_path / name for name in files[:4]]
    assert (session.age, cohort.warnings) == (3, [])


def test_a_derivative_of_both_images_is_taken_from_the_first(read, tmp_path):
    masks = [f"derivatives/bibsnet/{A}_space-{space}_desc-brain_mask.nii" for space in ("T1w", "T2w")]
    cohort = read([f"{A}_T1w.nii", f"{A}_T2w.nii", *masks], AGES["months"])
    assert (cohort.sessions[0].mask, cohort.warnings) == (tmp_path / masks[0], [])


@pytest.mark.parametrize(
    ("name", "said"),
    [
        (f"derivatives/x/{A}_space-T2w_desc-brain_mask.nii", "space-T2w_desc-brain_mask.nii is passed over"),
        (f"derivatives/x/{A}_space-MNIInfant_dseg.nii", "space-MNIInfant_dseg.nii is passed over"),
        (f"{A}_T2w.mgz", "T2w.mgz is passed over"),
        (f"{A}_t2w.nii", "t2w.nii is passed over"),
        (f"{A}_space-MNIInfant_T2w.nii", "not in its space"),
        (f"{B}_inv-1_MP2RAGE.nii", "with MP2RAGE.nii but no"),
        (f"{B}_FLAIR.nii.gz", "with FLAIR.nii.gz but no"),
        ("sub-01/ses-b/dwi/x.nii", "no T1w or T2w image in an anat folder is left out (sub-01/ses-b)"),
    ],
)
def test_whatever_is_passed_over_is_named(read, name, said):
    cohort = read([f"{A}_T1w.nii", name], AGES["months"])
    ((session,), (warning,)) = cohort.sessions, cohort.warnings
    assert list(session.sources) == ["t1w"] and said in warning


def test_mp2rages_uniform_image_stands_in_for_a_t1w(read, tmp_path):
    cohort = read([f"{A}_T1w.nii", f"{A}_UNIT1.nii", f"{B}_UNIT1.nii"], AGES["months"])
    assert [s.images["t1w"] for s in cohort.sessions] == [
        tmp_path / f"{A}_T1w.nii",
        tmp_path / f"{B}_UNIT1.nii",
    ]
    (warning,) = cohort.warnings
    assert "UNIT1" in warning and "(sub-01/ses-b)" in warning


def test_what_datalad_has_not_fetched_is_named(read, tmp_path):
    read(TWO_VISITS, AGES["months"] | {f"{B}_T2w.nii": "/annex/objects/MD5E-s1--a.nii"})
    (tmp_path / f"{A}_T2w.nii.gz").symlink_to("../../../.git/annex/objects/Xx/key.nii.gz")
    for empty in ("sub-02", "derivatives/bibsnet"):
        (tmp_path / empty).mkdir(parents=True)
    warnings = read_cohort(tmp_path).warnings
    for warning, what in zip(warnings, ("bibsnet", "sub-02", "ses-a_T2w", "ses-b_T2w"), strict=True):
        assert what in warning and "datalad get" in warning
    (tmp_path / "participants.tsv").symlink_to(".git/annex/objects/Xx/key.tsv")
    with pytest.raises(InputError, match=r"participants\.tsv: it is a link without content"):
        read_cohort(tmp_path)


def test_each_label_map_keeps_its_own_lookup_table(read, tmp_path):
    tables = {"derivatives/x/dseg.tsv": "index,name\n1,GM", "derivatives/y/dseg.tsv": "index,name\n1,CSF"}
    cohort = read(
        [*TWO_VISITS, f"derivatives/x/{A}_dseg.nii", f"derivatives/y/{B}_dseg.nii"], AGES["months"] | tables
    )
    assert [s.label_table for s in cohort.sessions] == [tmp_path / name for name in tables]
    assert cohort.label_table is None


def test_a_folder_without_scans(read):
    with pytest.raises(InputError, match="Give a BIDS folder or a table"):
        read(["scan.nii"], {})
