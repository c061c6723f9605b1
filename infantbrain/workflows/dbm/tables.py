"""The cohort's results as tidy tables."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from infantbrain.domain.tissues import TISSUES
from infantbrain.methods.dbm.statistics import outlying
from infantbrain.methods.estimates import estimates
from infantbrain.methods.growth import yearly
from infantbrain.methods.trends import off_trend
from infantbrain.report.dbm import Rows
from infantbrain.workflows.dbm.study import Study

_REGIONS = ("brain", *TISSUES)


def tables_of(study: Study) -> dict[str, Rows]:
    """The cohort's tables, by name. A table with no rows is left out."""
    growth, volumes = list(_growth(study)), list(_by_scan(study, "volumes"))
    tables = {
        "volumes": volumes,
        "parcel_table": list(_by_scan(study, "parcel_table")),
        "outlying_volumes": [dict(row) for row in off_trend(volumes, "volume_ml")],
        "growth": growth,
        "summary": list(_summary(study, growth)),
        "region_growth": list(_region_growth(study)),
        "parcel_growth": list(_parcel_growth(study)),
        "negative_jacobians": list(_negative_jacobians(study)),
        "outliers": list(_outliers(study)),
    }
    return {role: rows for role, rows in tables.items() if rows}


def _by_scan(study: Study, role: str) -> Iterator[dict[str, Any]]:
    """Every scan's rows of regions. Its volumes start with those of the brain and the tissues."""
    for point in study.points:
        for subject, session in point.sessions.items():
            scan = {
                "subject": subject,
                "session": session.session,
                "time_point": point.name,
                "age_months": session.age,
            }
            for region, volume in (
                study.scans[session.name]["measures"]["volume_ml"].items() if role == "volumes" else ()
            ):
                yield {**scan, "region": region, "volume_ml": volume, "label": None}
            yield from ({**scan, **row} for row in study.scans[session.name][role])


def _intervals(study: Study) -> Iterator[tuple[dict[str, Any], dict[str, Any], dict[str, Any]]]:
    """The columns that name each interval, and what `measure_scan` found of its two scans."""
    names = {session.name: point.name for point in study.points for session in point.sessions.values()}
    for session in study.sessions:
        if later := study.next.get(session.name):
            key = {
                "subject": session.subject,
                "session": session.session,
                "from": names[session.name],
                "to": names[later.name],
            }
            yield (
                {**key, "interval_months": later.age - session.age},
                study.scans[session.name],
                study.scans[later.name],
            )


def _growth(study: Study) -> Iterator[dict[str, Any]]:
    for key, earlier, later in _intervals(study):
        measures, before, after = earlier["measures"], earlier["alone"], later["alone"]
        for region in _REGIONS:
            ratio = after["tissues"][region] / max(before["tissues"][region], 1e-9)
            both = estimates(region, before["by_images"].get(region), before["tissues"], after["tissues"])
            yield {
                **key,
                "region": region,
                "registration": measures["growth_factor"][region],
                "segmentation": ratio,
                "registration_per_year": measures["growth_per_year"][region],
                "segmentation_per_year": yearly(ratio, key["interval_months"] / 12),
                **{name: both[name] for name in ("images", "disagree")},
            }


def _region_growth(study: Study) -> Iterator[dict[str, Any]]:
    for key, earlier, later in _intervals(study):
        measures, before, after = earlier["measures"], earlier["alone"], later["alone"]
        volumes = after["regions"] if before["regions_from"] == after["regions_from"] else {}
        for label, region in measures["regions"].items():
            yield {
                **key,
                "label": int(label),
                "region": region["name"],
                "earlier_ml": region["volume_ml"],
                **{name: measures[name][label] for name in ("growth_factor", "growth_per_year")},
                **estimates(label, before["by_images"].get(label), before["regions"], volumes),
            }


def _parcel_growth(study: Study) -> Iterator[dict[str, Any]]:
    earlier = [session for session in study.sessions if session.name in study.next]
    for session, (key, *_) in zip(earlier, _intervals(study), strict=True):
        yield from ({**key, **row} for row in study.parcel_growth(session))


def _summary(study: Study, growth: Rows) -> Iterator[dict[str, Any]]:
    for earlier, later in pairwise(study.points):
        for region in _REGIONS:
            key = {"from": earlier.name, "to": later.name, "region": region}
            if rows := [row for row in growth if key.items() <= row.items()]:
                summary: dict[str, Any] = {**key, "subjects": len(rows)}
                for method in ("registration", "segmentation"):
                    values = [row[f"{method}_per_year"] for row in rows]
                    summary[method] = float(np.mean(values))
                    summary[f"{method}_sd"] = float(np.std(values, ddof=1)) if len(rows) > 1 else None
                yield {**summary, "atlas": study.atlases[earlier.name]["growth_per_year"][region]}


def _negative_jacobians(study: Study) -> Iterator[dict[str, Any]]:
    for point in study.points:
        for subject, session in point.sessions.items():
            for kind, name in (
                ("longitudinal", "folded_percent"),
                ("cross-sectional", "atlas_folded_percent"),
            ):
                if (percent := study.scans[session.name]["measures"].get(name)) is not None:
                    yield {
                        "subject": subject,
                        "time_point": point.name,
                        "transform": kind,
                        "percent": percent,
                    }
        percent = study.atlases[point.name]["folded_percent"]
        yield {"subject": None, "time_point": point.name, "transform": "average", "percent": percent}


def _outliers(study: Study) -> Iterator[dict[str, Any]]:
    for point in study.points:
        scans = {
            subject: study.scans[session.name]["measures"] for subject, session in point.sessions.items()
        }
        distances = study.atlases[point.name].get("growth_distance", {})
        # Each measure's values, the least spread that matters as a share of the median, and which sides do.
        measures = {
            "brain volume (ml)": ({s: m["volume_ml"]["brain"] for s, m in scans.items()}, 0.05, (-1, 1)),
            "brain growth per year": (
                {s: scans[s]["growth_per_year"]["brain"] for s in distances},
                0.015,
                (-1, 1),
            ),
            "distance from the median growth map": (distances, 0.15, (1,)),
            "similarity to the next scan": ({s: scans[s]["similarity"] for s in distances}, 0.04, (-1,)),
            "similarity to the atlas": (
                {s: m["atlas_similarity"] for s, m in scans.items() if "atlas_similarity" in m},
                0.08,
                (-1,),
            ),
        }
        for name, (by_subject, least, sides) in measures.items():
            values = np.array(list(by_subject.values()))
            median = float(np.median(values)) if by_subject else 0.0
            for (subject, value), side in zip(
                by_subject.items(), outlying(values, least_spread=least * median), strict=True
            ):
                if side in sides:
                    yield {
                        "subject": subject,
                        "time_point": point.name,
                        "measure": name,
                        "value": value,
                        "cohort_median": median,
                    }
