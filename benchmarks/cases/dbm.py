"""`dbm`, on the simulated subjects at 12 and 24 months, from T1w alone and without labels."""

from pathlib import Path

import numpy as np
import SimpleITK as sitk

from benchmarks.bench import Bench, Timed
from benchmarks.points import brain_points, distance_after_rigid, mapped

_SUBJECTS = [f"sub-{n:02d}" for n in range(1, 11)]
_SPOT, _SPOT_MM, _SWELLING = np.array([25.0, -25.0, 15.0]), 10.0, 0.1
_NULL_COHORTS = 100


def cohort(bench: Bench) -> None:
    """Growth against its truth, and how much the atlas owes to its reference."""
    table = bench.table(bench.session(subject, month) for subject in _SUBJECTS for month in (12, 24))
    run = bench.ours("dbm", table, "--ages", "12mo", "24mo")
    errors: dict[str, list[float]] = {}
    for subject in _SUBJECTS:
        found = run.record(f"{subject}/ses-12m")["measures"]["growth_factor"]
        earlier, later = bench.tissues(subject, 12), bench.tissues(subject, 24)
        for region in earlier:
            true = later[region].sum() / earlier[region].sum()
            errors.setdefault(region, []).append(round(100 * float(found[region] / true - 1), 2))
    factors = {
        row["region"]: [round(row[name], 3) for name in ("registration", "segmentation", "atlas")]
        for row in run.record()["measures"]["summary"]
    }
    bench.row("cohort", "dbm", {"growth_error_percent": errors, "factors": factors}, run)
    for peer in bench.peers("greedy"):
        for work, moving in (("over time", ("sub-01", 24)), ("between subjects", ("sub-02", 12))):
            bench.row(work, peer, {}, bench.peer(peer, bench.image("sub-01", 12), bench.image(*moving)))
    other = bench.ours("dbm", table, "--ages", "12mo", "--reference", "sub-04")
    bench.row("two references", "dbm", _atlas_distances(bench, run, other))


def scaling(bench: Bench) -> None:
    """At 2 mm, with control points twice as far apart. The 100 subjects are the 10, each ten times over.

    EM finds the tissues, since the case `slopes` measures the network.
    """
    for count in (10, 100):
        rows = (
            {"subject": f"s{n}", "age_months": month, "t1w": _halved(bench, _SUBJECTS[n % 10], month)}
            for n in range(count)
            for month in (12, 24)
        )
        bench.row(
            f"{count} subjects at 2 mm",
            "dbm",
            {},
            bench.ours("dbm", bench.table(rows), "--control-spacing", "5", "--segmentation", "em"),
        )


def groups(bench: Bench) -> None:
    """At 2 mm: five subjects of ten with a swollen spot, then random groups where none has one."""
    random = np.random.default_rng(0)

    def table(planted: bool, group: np.ndarray) -> Path:
        return bench.table(
            {"subject": subject, "age_months": month, "group": "ab"[group[n]]}
            | {"t1w": _halved(bench, subject, month, swollen=planted and month == 24 and bool(group[n]))}
            for n, subject in enumerate(_SUBJECTS)
            for month in (12, 24)
        )

    alternate = np.arange(len(_SUBJECTS)) % 2
    run = bench.ours("dbm", table(True, alternate), "--test", "group")
    figures = run.record("atlas/12mo")["measures"]["test"]
    if figures["significant_ml"]:
        found = brain_points(run.output("significant", "atlas/12mo"), 8)
        for folder, role in (("sub-02/12mo", "atlas_transform"), ("sub-02/12mo", "transform")):
            found = mapped(run.output(role, folder), found)
        figures["from_the_spot_mm"] = round(float(np.linalg.norm(found.mean(axis=0) - _SPOT)), 1)
    bench.row("planted difference", "dbm", figures)
    alarms = 0
    for _ in range(_NULL_COHORTS):  # each rerun redoes the test alone
        run = bench.ours("dbm", table(False, random.permutation(alternate)), "--test", "group", out=run.out)
        alarms += run.record("atlas/12mo")["measures"]["test"]["significant_ml"] > 0
    bench.row("no difference", "dbm", {"cohorts": _NULL_COHORTS, "false_alarms": alarms})


def _atlas_distances(bench: Bench, one: Timed, other: Timed) -> dict[str, float]:
    """By registering the two atlases, and by the mean of the routes through each subject."""
    points = brain_points(one.output("mask", "atlas/12mo"))
    direct = bench.ours("register", *(run.output("anatomy", "atlas/12mo") for run in (one, other)))
    routes = [
        mapped(
            other.output("inverse_atlas_transform", scan), mapped(one.output("atlas_transform", scan), points)
        )
        for scan in (f"{subject}/ses-12m" for subject in _SUBJECTS)
    ]
    return {
        "registered_mm": distance_after_rigid(points, mapped(direct.output("transform"), points)),
        "through_subjects_mm": distance_after_rigid(points, np.mean(routes, axis=0)),
    }


def _halved(bench: Bench, subject: str, month: int, *, swollen: bool = False) -> Path:
    path = bench.runs / f"{subject}-{month}-{swollen}.nii.gz"
    if not path.exists():
        image = sitk.ReadImage(bench.image(subject, month), sitk.sitkFloat32)
        inside = sitk.BinShrink(sitk.Cast(image > 0, sitk.sitkFloat32), [2] * 3) >= 0.5
        sitk.WriteImage(
            sitk.Mask(sitk.BinShrink(_swollen(image) if swollen else image, [2] * 3), inside), path
        )
    return path


def _swollen(image: sitk.Image) -> sitk.Image:
    geometry = image.GetSize(), image.GetOrigin(), image.GetSpacing(), image.GetDirection()
    field = sitk.PhysicalPointSource(sitk.sitkVectorFloat64, *geometry)
    offsets = sitk.GetArrayFromImage(field) - _SPOT
    nearness = np.exp(-np.square(offsets).sum(axis=-1, keepdims=True) / (2 * _SPOT_MM**2))
    vectors = sitk.GetImageFromArray(-_SWELLING * offsets * nearness, isVector=True)
    vectors.CopyInformation(field)
    return sitk.Resample(image, sitk.DisplacementFieldTransform(vectors))
