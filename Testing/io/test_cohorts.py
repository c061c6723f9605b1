import csv
import io
import subprocess
import sys
import zipfile
from contextlib import suppress
from pathlib import Path

import openpyxl
import pytest
import SimpleITK as sitk

from infantbrain import InputError
from infantbrain.io.cohorts.reading import read_cohort
from infantbrain.io.labels.schemes import read_scheme
from infantbrain.io.xlsx import read_workbook

CLEAN = "subject,session,age_months,t1w,t2w,group\n007,b,12,scans/é.nii,,x\n007,a,1.5,,scans/b.nii,\n"
EXPECTED = [
    ("007/a", 1.5, {"t2w": "scans/b.nii"}, {"group": ""}),
    ("007/b", 12.0, {"t1w": "scans/é.nii"}, {"group": "x"}),
]


@pytest.fixture
def read(tmp_path):
    (tmp_path / "scans").mkdir()
    for name in "é", "b":
        (tmp_path / f"scans/{name}.nii").write_text("image")

    def read(content):
        (tmp_path / "cohort.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_cohort(tmp_path / "cohort.csv")

    return read


def summary(cohort, folder):
    return [
        (
            s.name,
            s.age,
            {key: path.relative_to(folder).as_posix() for key, path in s.images.items()},
            s.columns,
        )
        for s in cohort.sessions
    ]


FORMS = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons": "sep=;\n" + CLEAN.replace(",", ";").replace("1.5", "1,5"),
    "quoted comma": CLEAN.replace("1.5", '"1,5"'),
    "headings": CLEAN.replace("subject,session,age_months,t1w", "Subject ID, SESSION ,Age (months),T1"),
    "title and gaps": "Subjects, 2024\n\n" + CLEAN.replace("\n", "\n,,,\n\n") + "# checked\n",
    "windows": CLEAN.replace("/", "\\").replace("\n", "\r\n"),
    "old mac": CLEAN.replace("\n", "\r"),
    "missing": CLEAN.replace(",,", ",N/A,").replace(",\n", ",n/a\n"),
    "guarded zeros": CLEAN.replace("007", '="007"', 1).replace("\n007", "\n'007"),
    "typed ages": CLEAN.replace("age_months", "age").replace("12", "1y").replace("1.5", "1.5 months"),
    "years": CLEAN.replace("age_months", "age_years").replace("12", "1").replace("1.5", "0.125"),
    **{code: CLEAN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
}


@pytest.mark.parametrize("form", FORMS)
def test_tables_as_spreadsheets_save_them(read, tmp_path, form):
    cohort = read(FORMS[form])
    assert (summary(cohort, tmp_path), cohort.warnings) == (EXPECTED, [])
    assert cohort.files == [tmp_path / name for name in ("cohort.csv", "scans/b.nii", "scans/é.nii")]


@pytest.mark.parametrize("code_page", ["cp1252", "mac_roman", "cp850"])
def test_the_code_page_is_the_one_whose_files_exist(read, tmp_path, code_page):
    cohort = read(CLEAN.encode(code_page))
    assert summary(cohort, tmp_path) == EXPECTED
    assert "row 2, column t1w" in cohort.warnings[0]


def test_one_stray_byte_spoils_no_other_letter(read):
    cohort = read("subject,age,t1w,note\nZoë-Léa,1y,scans/b.nii,été".encode() + b"\xb0")
    assert cohort.sessions[0].subject == "Zoë-Léa"
    assert "not in Unicode" in cohort.warnings[0]


def test_any_table_survives_any_way_of_saving_it(read, random):
    for _ in range(10):
        delimiter, code = (
            random.choice(list(",;\t")),
            random.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
        )
        children = {
            f"00{n}" + "".join(random.choice(list("aé,;\"'7"), n)): round(random.uniform(-2, 24), 2)
            for n in range(5)
        }
        mark, text = random.choice([".", ","]), io.StringIO()
        rows = [["AGE_MONTHS", "Subject", "t1w"]]
        rows += [[str(age).replace(".", mark), name, "scans\\b.nii"] for name, age in children.items()]
        rows.insert(random.integers(len(rows)), ["", "", ""])
        csv.writer(text, delimiter=delimiter).writerows([["Our cohort"]] * random.integers(2) + rows)
        assert {s.subject: s.age for s in read(text.getvalue().encode(code)).sessions} == children


@pytest.mark.parametrize("kind", ["csv", "xlsx"])
def test_a_damaged_table_is_read_or_refused(kind, read, random, tmp_path):
    rows = [[f't="str"><v>{cell}</v>' for cell in line.split(",")] for line in CLEAN.splitlines()]
    content = CLEAN.encode() if kind == "csv" else workbook(tmp_path / "a.xlsx", rows).read_bytes()
    assert summary(read(content), tmp_path) == EXPECTED
    for _ in range(40):
        changed = bytearray(content)
        changed[random.integers(len(content))] = random.choice([random.integers(256), *b'",\n\0'])
        with suppress(InputError):
            assert all(s.subject and s.images and -10 < s.age < 1500 for s in read(bytes(changed)).sessions)


def test_paths_from_another_machines_drive(read, tmp_path):
    cohort = read(CLEAN.replace("scans/", f"D:\\study\\{tmp_path.name}\\scans\\"))
    assert summary(cohort, tmp_path) == EXPECTED
    assert len(cohort.warnings) == 2
    (elsewhere,) = read("subject,age_months,t1w\na,1,D:\\other\\scans\\b.nii").warnings
    assert "no such file" in elsewhere


def workbook(path, *sheets, merged="", properties="", strict=False):
    """Cells are the XML inside `<c`. Style 1 pads with zeros, 2 is a date, and 3 is a Chinese date."""
    home = "http://purl.oclc.org/ooxml/{}" if strict else "http://schemas.openxmlformats.org/{}/2006"
    relations = home.format("officeDocument") + "/relationships"
    space = f'xmlns="{home.format("spreadsheetml")}/main" xmlns:r="{relations}"'
    parts = {f"worksheets/{n}.xml": rows for n, rows in enumerate(sheets)}
    with zipfile.ZipFile(path, "w") as book:
        kind = "application/vnd.openxmlformats-officedocument.spreadsheetml"
        book.writestr(
            "[Content_Types].xml",
            f'<Types><Override PartName="/xl/workbook.xml" ContentType="{kind}.sheet.main+xml"/>'
            f'<Override PartName="/xl/sharedStrings.xml" ContentType="{kind}.sharedStrings+xml"/></Types>',
        )
        listed = "".join(f'<sheet name="S{n}" sheetId="{n + 1}" r:id="r{n}"/>' for n in range(len(sheets)))
        book.writestr(
            "xl/workbook.xml", f"<workbook {space}>{properties}<sheets>{listed}</sheets></workbook>"
        )
        listed = "".join(
            f'<Relationship Id="r{n}" Type="{relations}/worksheet" Target="{link}"/>'
            for n, link in enumerate(parts)
        )
        book.writestr("xl/_rels/workbook.xml.rels", f"<Relationships>{listed}</Relationships>")
        book.writestr(
            "xl/sharedStrings.xml", f"<sst {space}><si><r><t>sub</t></r><r><t>ject</t></r></si></sst>"
        )
        styles = '<xf numFmtId="0"/><xf numFmtId="164"/><xf numFmtId="14"/><xf numFmtId="31"/>'
        formats = '<numFmts><numFmt numFmtId="164" formatCode="000"/></numFmts>'
        book.writestr(
            "xl/styles.xml", f"<styleSheet {space}>{formats}<cellXfs>{styles}</cellXfs></styleSheet>"
        )
        for part, rows in parts.items():
            data = "".join(f"<row>{''.join(f'<c {cell}</c>' for cell in row)}</row>" for row in rows)
            book.writestr(
                f"xl/{part}", f"<worksheet {space}><sheetData>{data}</sheetData>{merged}</worksheet>"
            )
    return path


def test_xlsx(tmp_path):
    def text(*values):
        return [f't="inlineStr"><is><t>{value}</t></is>' for value in values]

    rows = [
        text("A title"),
        ['t="s"><v>0</v>', *text("session", "age_months", "t1w", "t2w", "group")],
        ['s="1"><v>7</v>', *text("b"), "><f>6*2</f><v>12.000000000000002</v>", *text("scans/é.nii", "", "x")],
        ['r="B4" t="str"><v>a</v>', "><v>1.5</v>", 'r="E4" t="str"><v>scans/b.nii</v>'],
    ]
    path, merged = tmp_path / "c.xlsx", '<mergeCells><mergeCell ref="A3:A4"/></mergeCells>'
    assert summary(read_cohort(workbook(path, [text("Notes")], rows, merged=merged)), tmp_path) == EXPECTED
    with pytest.raises(InputError, match="sheets S0, S1"):
        read_cohort(workbook(path, rows, rows))
    rows[3][1] = 's="2"><v>45413</v>'  # what a spreadsheet makes of 1.5 where the decimal mark is a comma
    with pytest.raises(InputError, match="row 4, column age_months: cannot read the age '2024-05-01'"):
        read_cohort(workbook(path, rows, merged=merged))
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(InputError, match="damaged"):
        read_cohort(path)


@pytest.mark.parametrize("strict", [False, True], ids=["usual", "strict"])
def test_each_kind_of_cell_is_read_as_it_is_shown(tmp_path, strict):
    shown = {
        't="s"><v>0</v>': "subject",
        's="1"><v>7</v>': "007",
        "><v>0</v>": "0",
        's="2"><v>43845.5</v>': "2020-01-15",
        's="3"><v>43845</v>': "2020-01-15",
        't="d"><v>2020-01-15</v>': "2020-01-15",
        't="b"><v>0</v>': "FALSE",
        't="e"><v>#N/A</v>': "#N/A",
        't="str"><f>""</f><v></v>': "",
        "><f>6*2</f>": "=6*2",
        't="str"><v>a_x000D_b</v>': "a\rb",
    }
    merged = '<mergeCells><mergeCell ref="A1:XFD1048576"/></mergeCells>'
    path = workbook(tmp_path / "a.xlsx", [shown], merged=merged, strict=strict)
    assert read_workbook(path, "it", 10) == {"S0": [(1, list(shown.values()))]}


def test_a_workbook_that_another_program_wrote_with_a_hidden_sheet(tmp_path):
    book = openpyxl.Workbook()
    for sheet in book.active, book.create_sheet("Old"):
        for line in CLEAN.splitlines():
            sheet.append(line.split(","))
    book["Old"].sheet_state = "hidden"
    book.save(tmp_path / "a.xlsx")
    assert summary(read_cohort(tmp_path / "a.xlsx"), tmp_path) == EXPECTED


@pytest.mark.parametrize(("properties", "birth"), [("", 43845), ('<workbookPr date1904="1"/>', 42383)])
def test_both_of_excels_calendars(tmp_path, properties, birth):
    lines = [["subject", "dob", "scan_date", "t1w"], ["a", "", "2020-07-15", "f"], ["Total", "", "", "1"]]
    rows = [[f't="str"><v>{cell}</v>' for cell in line] for line in lines]
    rows[1][1] = f's="2"><v>{birth}</v>'  # 15 January 2020
    cohort = read_cohort(workbook(tmp_path / "c.xlsx", rows, properties=properties))
    assert [session.age for session in cohort.sessions] == pytest.approx([182 / 30.4375])
    assert "Row 3 sums up the table" in cohort.warnings[0]


def test_all_problems_are_listed_at_once(read, tmp_path):
    (tmp_path / "f").touch()
    rows = [
        "a,x,1,,f",
        ",x,1,,f",
        "b,x,,,f",
        "c,x,soon,,",
        "a,x,2,,f",
        "d,x,1,5,,f",
        'e,x,"1,234",,f',
        "f,x,1,52,f",
        "g,x,1,,lost",
    ]
    with pytest.raises(InputError, match="9 problems") as error:
        read("\n".join(["subject,session,age_months,age_weeks,t1w", *rows]))
    for place in (
        "row 3, column subject",
        "row 4, column age_months",
        "row 5, column age_months",
        "row 5, columns t1w and t2w",
        "row 6, column session: a/x is in row 2 too",
        "row 7, column 6",
        "row 8, column age_months: the comma",
        "row 9, column age_weeks: 52 contradicts 1",
        "row 10, column t1w: there is no lost",
    ):
        assert place in str(error.value)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        ("a,b\n1,2", "no row names the columns"),
        ("subject,t1w\na,f", "no column age_months"),
        ("subject,age,t1w\n", "lists no scan"),
        ("subject,age,t1w\na,12,f", "row 2, column age: the age '12' has no unit"),
        ("subject,age,t1w,T1\na,1y,f,g", "two columns for t1w"),
        ('subject,age,t1w\na,1y,"f\nb,1y,g\n', "row 2 has a stray quotation mark"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1\0\0\0\1", "neither text nor xlsx"),
        pytest.param("subject,age,t1w\n" + "a,1y,f\n" * 100_001, "over 100,000 rows", id="long"),
    ],
)
def test_bad_tables(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


def test_a_missing_scan_is_only_a_warning(read):
    cohort = read("subject,age,t1w\nz,1y,scans/b.nii\nNA,32pma,gone.nii\nz,2wk,scans/é.nii")
    assert {subject: [s.session for s in visits] for subject, visits in cohort.subjects.items()} == {
        "z": ["0.46mo", "12mo"],
        "NA": ["32pma"],
    }
    (warning,) = cohort.warnings
    assert "the t1w of NA/32pma" in warning


def test_rows_in_python():
    image, points = sitk.Image(2, 2, 2, sitk.sitkUInt8), {"a": (1, 2, 3)}
    rows = [{"age": 6, "T2w": image, "t1w": "a.nii", "landmarks": points, "Sex": "F", "mask": float("nan")}]
    (session,) = read_cohort(rows).sessions
    assert (session.name, session.landmarks, session.mask) == ("subject/6mo", points, None)
    assert (list(session.images), session.columns) == (["t1w", "t2w"], {"sex": "F"})
    assert session.images["t1w"] == Path.cwd() / "a.nii"
    assert session.images["t2w"] is image
    for source, cause in (rows[0], "one dict for each"), ([{"age": 1, "t1w": 5}], "row 1, column t1w"):
        with pytest.raises(InputError, match=cause):
            read_cohort(source)


def test_folders_stay_inside_and_apart():
    ordinary = ["sub-02", "007", "P01", "1.5y", "Zoë"]
    odd = [
        "..",
        "../x",
        "/etc",
        "a\\b",
        "a_b",
        "a:b",
        "a?b",
        ".tasks",
        "Atlas",
        "work",
        "tables",
        "result.json",
    ]
    odd += [
        "REPORT.HTML",
        "nul",
        "CON.txt",
        "end.",
        "end",
        "twin",
        "Twin",
        "x" * 300,
        "x" * 301,
        "é",
        "e\u0301",
    ]
    names = ordinary + odd
    rows = [{"subject": name, "session": "ses-12m", "age": 1, "t1w": "f"} for name in names]
    rows += [{"subject": "one", "session": name, "age": 1, "t1w": "f"} for name in names]
    folders = [session.folder for session in read_cohort(rows).sessions]
    assert [folder.as_posix() for folder in folders[:5]] == [f"{name}/ses-12m" for name in ordinary]
    assert len({str(folder).casefold() for folder in folders}) == len(rows)
    assert {len(folder.parts) for folder in folders} == {2}
    for part in (part.lower() for folder in folders for part in folder.parts):
        assert part not in ("atlas", "work", "tables", "result.json", "report.html", "nul", "con.txt")
        assert not set(part) & set('\\/:?*"<>|')
        assert "." not in (part[0], part[-1])
        assert len(part.encode()) < 255


def test_lookup_tables_are_read_alike(tmp_path):
    (tmp_path / "names.csv").write_text("Labels\nIndex;Name;Tissue\n5;Mark;WM\n6;cortex;n/a\n", "utf-16")
    assert read_scheme(tmp_path / "names.csv").tissues == {5: 2, 6: 1}
    (tmp_path / "names.csv").write_text("index,name\n1.5,WM\n")
    with pytest.raises(InputError, match="row 2, column index"):
        read_scheme(tmp_path / "names.csv")


def test_slicer_can_import_it_without_the_heavy_packages():
    code = "import sys, infantbrain.io.cohorts.reading; "
    code += "print({'numba', 'SimpleITK', 'numpy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
