"""The sections of `dbm`'s reports: the paper's Table 1 and Figures 11 to 13, and more."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from infantbrain.geometry.grid import Volume
from infantbrain.methods.dbm.atlases import DeformationAtlas, GrowthAtlas
from infantbrain.registration.masked_image import MaskedImage
from infantbrain.report.alignment import ratio_map
from infantbrain.report.growth import ESTIMATES
from infantbrain.report.maps import signed_map, value_map
from infantbrain.report.page import Picture, Table
from infantbrain.report.plots import Plot, plots_png
from infantbrain.report.trajectories import trajectory_sections

Rows = list[dict[str, Any]]


def atlas_pictures(
    growth: GrowthAtlas, deformation: DeformationAtlas, brain: np.ndarray, anatomy: MaskedImage
) -> Iterator[Picture]:
    caption = (
        f"The geometric mean of {len(growth.logs)} Jacobians, per year. White is the whole brain's factor."
    )
    yield ratio_map("Growth atlas", caption, growth.per_year, anatomy, centre=growth.factors["brain"])
    for title, caption, values, colours in (
        ("Mean deformation", "Its length in mm, up to the next time point.", deformation.length, "viridis"),
        ("Divergence", "Of the mean deformation: how much tissue spreads.", deformation.divergence, "magma"),
        ("Curl", "Its magnitude: twice the angle by which tissue turns.", deformation.curl, "magma"),
    ):
        yield value_map(title, caption, values, brain, anatomy, colours)
    for number, share in enumerate(deformation.modes.variance_shares):
        caption = f"{share:.0%} of the variance between children: mm for one standard deviation."
        yield value_map(
            f"Mode {number + 1}", caption, deformation.mode_lengths[number], brain, anatomy, "viridis"
        )


def voxel_test_picture(
    summary: Mapping[str, Any], alpha: float, t: Volume, significant: np.ndarray, anatomy: MaskedImage
) -> Picture:
    caption = (
        "t for log growth per year, {contrast}, in {subjects} subjects. The smallest corrected p is "
        "{smallest_p:.3g}. Strong colours mark p ≤ {alpha}, with the family-wise error controlled."
    )
    return signed_map("Voxel-wise test", caption.format(**summary, alpha=alpha), t, significant, anatomy)


def cohort_sections(tables: dict[str, Rows]) -> Iterator[Picture | Table]:
    if "outliers" in tables:
        yield Table(
            "Outlying subjects",
            "They are included in every result. Check their own reports.",
            tables["outliers"],
        )
    if "summary" in tables:
        caption = (
            "Growth factors per year, as the mean and SD over subjects: from the Jacobian, from the ratio of "
            "segmented volumes, and from the atlases of growth and tissue."
        )
        yield Table("Growth", caption, tables["summary"])
        yield Picture(
            "Registration against segmentation",
            "Each point is one interval of one subject.",
            _agreement(tables["growth"]),
        )
        if apart := list(_disagreements([*tables["growth"], *tables.get("region_growth", [])])):
            yield Table("Where the two estimates disagree", f"Means over the subjects. {ESTIMATES}", apart)
    yield from trajectory_sections(
        *(tables.get(role, []) for role in ("volumes", "outlying_volumes", "parcel_table"))
    )
    folded = tables["negative_jacobians"]
    kinds = {
        row["transform"]: [r["percent"] for r in folded if r["transform"] == row["transform"]]
        for row in folded
    }
    rows: Rows = [
        {"transform": kind, "count": len(v), "mean_percent": float(np.mean(v)), "max_percent": max(v)}
        for kind, v in kinds.items()
    ]
    yield Table("Negative Jacobians", "The share of the brain that folds.", rows)


def _disagreements(growth: Rows) -> Iterator[dict[str, Any]]:
    groups = defaultdict(list)
    for row in growth:
        if row["disagree"]:
            groups[row["from"], row["to"], row["region"], row.get("label")].append(row)
    for (start, end, region, _), rows in groups.items():
        if count := sum(row["disagree"] == "yes" for row in rows):
            means = {name: float(np.mean([row[name] for row in rows])) for name in ("images", "segmentation")}
            yield {"from": start, "to": end, "region": region, **means, "disagree": f"{count} of {len(rows)}"}


def _agreement(growth: Rows) -> bytes:
    factors = {
        region: (
            [row["registration"] for row in growth if row["region"] == region],
            [row["segmentation"] for row in growth if row["region"] == region],
        )
        for region in ("GM", "WM")
    }
    ends = [float(np.min(list(factors.values()))), float(np.max(list(factors.values())))]
    return plots_png(
        [Plot("Growth factor by registration", "By segmentation", {"equal": (ends, ends)}, factors)]
    )
