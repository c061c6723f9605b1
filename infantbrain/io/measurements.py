"""A study's measurements, from its results or from any table with a row for each scan and region."""

import os
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from infantbrain.domain.ages import parse_age
from infantbrain.errors import InputError
from infantbrain.io.cohorts.notes import listed
from infantbrain.io.results.record import read_record
from infantbrain.io.spreadsheets import Layout, is_missing, read_sheet, refuse, to_number

_KEYS = ("subject", "age_months", "region")
_MEASURE = re.compile(r"(?!voxel)(?!.*_sd_).+[ _(]+(ml|[cm]m[23²³]?)\)?")
_NAMES = {
    **{name: name for name in (*_KEYS, "session", "volume_ml", "thickness_mm", "area_mm2")},
    **dict.fromkeys(("subject_id", "participant", "participant_id"), "subject"),
    "session_id": "session",
}
_LAYOUT = Layout(
    _NAMES,
    lambda columns: len(set(_KEYS) & set(columns)) > 1,
    "subject, age_months, region and a measure such as volume_ml",
    most_rows=1_000_000,
)


@dataclass(frozen=True)
class Measured:
    subject: str
    session: str | None
    age: float
    columns: dict[str, str] = field(compare=False, default_factory=dict)

    @property
    def name(self) -> str:
        return (
            f"{self.subject}/{self.session}" if self.session else f"{self.subject} at {self.age:.3g} months"
        )


@dataclass(frozen=True)
class Measurements:
    name: str
    scans: list[Measured]
    values: dict[tuple[str, str], dict[Measured, float]]  # by region and measure
    files: list[Path]
    warnings: list[str]


def read_measurements(source: str | os.PathLike[str], describing: Collection[str] = ()) -> Measurements:
    """A measure is a column that ends in a unit, such as ml or mm2, and is not one `describing` the scans."""
    files = [path := Path(source).absolute()]
    if os.path.isdir(path):  # noqa: PTH112 (Path raises on long text)
        record = read_record(path)
        files = [
            path / record.outputs[role] for role in ("volumes", "parcel_table") if role in record.outputs
        ]
        if not files or "scans" not in record.measures:
            raise InputError(
                f"{path} holds no cohort's volumes: give the folder of a study, from `segment` or `dbm`."
            )
    found, scans = Measurements(str(path), [], {}, files, []), dict[Measured, Measured]()
    for file in files:
        sheet = read_sheet(file, name := f"the table {file}", _LAYOUT)
        measures = [
            column for column in sheet.columns if _MEASURE.fullmatch(column) and column not in describing
        ]
        absent = [key for key in _KEYS if key not in sheet.columns] + ["such as volume_ml"] * (not measures)
        refuse(name, [f"there is no column {key}. Add it, or correct its heading." for key in absent])
        problems = list(sheet.problems)
        for number, row in sheet.rows.items():
            try:
                _add(row, measures, scans, found.values)
            except InputError as error:
                problems.append(f"row {number}: {error}")
        refuse(name, problems)
        found.warnings.extend(sheet.warnings)
    found.scans.extend(scans)
    if stale := [scan.name for scan in scans if scan.columns.get("stale") == "yes"]:
        found.warnings.append(f"The results of {listed(stale)} are stale, and were used all the same.")
    if empty := [region for (region, _), values in found.values.items() if min(values.values()) <= 0]:
        found.warnings.append(f"Values of 0 or less were left out, in {listed(empty)}.")
    return found


def _add(
    row: Mapping[str, str],
    measures: Sequence[str],
    scans: dict[Measured, Measured],
    values: dict[tuple[str, str], dict[Measured, float]],
) -> None:
    if absent := [key for key in _KEYS if is_missing(row[key])]:
        raise InputError(f"it has no {absent[0]}. Fill it in, or remove the row.")
    number, session = to_number(row["age_months"]), None if is_missing(row.get("session")) else row["session"]
    scan = Measured(row["subject"], session, parse_age(row["age_months"] if number is None else number))
    if scan not in scans:
        others = row.keys() - {*_KEYS, *measures, "session", "label"}
        scan.columns.update({column: "" if is_missing(row[column]) else row[column] for column in others})
    scan = scans.setdefault(scan, scan)
    for measure in (each for each in measures if not is_missing(row[each])):
        if (value := to_number(row[measure])) is None:
            raise InputError(f"its {measure}, {row[measure]!r}, is not a number. Correct it.")
        if scan in (own := values.setdefault((row["region"], measure), {})):
            raise InputError(f"{scan.name} has {row['region']} twice. Remove one, or add a column session.")
        own[scan] = value
