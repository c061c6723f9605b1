"""What the report shows of a registered series and its model."""

from collections.abc import Mapping

import numpy as np

from infantbrain.domain.modalities import MODALITY_NAMES
from infantbrain.domain.tissues import TISSUES
from infantbrain.geometry.grid import Volume
from infantbrain.io.results.intensity_model import TERMS, predict
from infantbrain.io.tables import Row
from infantbrain.methods.ssr.onset import Onset
from infantbrain.methods.ssr.series import RegisteredSeries
from infantbrain.registration.masked_image import MaskedImage
from infantbrain.report.maps import gallery, mask_map, tissue_map, value_map
from infantbrain.report.page import Picture, Table
from infantbrain.report.plots import Plot, plots_png

BY_REGION = (
    "Onset by region",
    "Medians over each region's white matter. Myelin shows later on T2w than on T1w.",
)


def curve_rows(series: RegisteredSeries, white: np.ndarray) -> list[Row]:
    """At each age: the target's tissue volumes carried there, and white matter's mean intensity."""
    tissues = series.tissues
    inside = np.flatnonzero(tissues.shares.sum(axis=0) > 0)[::11]
    points = tissues.grid.points_of(inside)
    shares, at_target = tissues.shares.reshape(3, -1)[:, inside], tissues.millilitres
    rows: list[Row] = []
    for age in sorted({age for images in series.images.values() for age in images}):
        found = series.registrations.get(age)
        ratios = found.fixed_to_moving.jacobian_at(points) if found else 1.0
        factors = (shares * ratios).sum(axis=1) / np.maximum(shares.sum(axis=1), 1e-9)
        volumes = {f"{name}_ml": at_target[name] * float(factors[code - 1]) for name, code in TISSUES.items()}
        row: dict[str, float | None] = {"age_months": age, "brain_ml": sum(volumes.values()), **volumes}
        for modality, images in series.images.items():
            row[f"WM_{modality}"] = float(images[age][white].mean()) if age in images else None
            row[f"WM_{modality}_fitted"] = float(series.model.at(modality, age)[white].mean())
        rows.append(row)
    return rows


def myelination_sections(
    series: RegisteredSeries, scan: MaskedImage, white: np.ndarray, curves: list[Row]
) -> list[Picture | Table]:
    ages = [row["age_months"] for row in curves]
    volumes = {name: (ages, [row[f"{name}_ml"] for row in curves]) for name in ("brain", *TISSUES)}
    plots = [_white_matter_plot(series, modality, white) for modality in series.images]
    sections: list[Picture | Table] = [
        Picture(
            "White matter and growth curves",
            "Points are measured. Lines through the intensities are the model. "
            "Volumes are the target's tissues, "
            "carried to each age by its Jacobian.",
            plots_png([*plots, Plot("Age (months)", "Volume (ml)", volumes, volumes)]),  # type: ignore[arg-type]
        ),
        Table("Curves", "Intensities are relative to grey matter.", curves),
    ]
    for modality, images in series.images.items():
        rows = [
            [Volume(images[age], scan.grid) for age in sorted(images)],
            [Volume(series.model.at(modality, age), scan.grid) for age in sorted(images)],
        ]
        months = ", ".join(f"{age:.3g}" for age in sorted(images))
        caption = f"The scans at {months} months, above the model of each."
        brightest = float(np.percentile(series.model.target[modality][scan.mask], 99.5))
        sections.append(
            gallery(
                f"Registered series, {MODALITY_NAMES[modality]}", caption, rows, scan, white=1.1 * brightest
            )
        )
    labels = Volume(series.tissues.labels, scan.grid)
    return [
        *sections,
        tissue_map("Tissues", "The target scan. The model changes its white matter alone.", labels, scan),
    ]


def onset_sections(
    onsets: Mapping[str, Onset], white: np.ndarray, regions: list[Row], scan: MaskedImage
) -> list[Picture | Table]:
    halfway = "The age, in months, at which white matter is halfway through its change of intensity."
    speed = "The logistic rate, per month. The middle half of the change takes 2.2 / rate months."
    sections: list[Picture | Table] = []
    for modality, each in onsets.items():
        name, share = MODALITY_NAMES[modality], float(each.unknown[white].mean()) if white.any() else 0.0
        missed = f"Yellow marks the {share:.0%} of white matter whose change no visit caught."
        sections += [
            value_map(
                f"Myelination onset, {name}", halfway, Volume(each.months, scan.grid), white, scan, "viridis"
            ),
            value_map(f"Myelination rate, {name}", speed, Volume(each.rate, scan.grid), white, scan, "magma"),
            mask_map(f"Where the onset is unknown, {name}", missed, each.unknown, white, scan),
        ]
    return [*sections, *([Table(*BY_REGION, regions)] if regions else [])]


def _white_matter_plot(series: RegisteredSeries, modality: str, white: np.ndarray) -> Plot:
    """For the thirds of white matter that change first, next and last."""
    images, model = series.images[modality], series.model
    used = np.flatnonzero(white.ravel()[model.voxels])[::17]
    terms, ages = model.terms[modality][:, used], sorted(images)
    onset, between = terms[TERMS.index("onset")], np.linspace(ages[0], ages[-1], 60)
    thirds = np.array_split(np.argsort(onset, kind="stable"), 3)
    groups = (
        dict(zip(("early", "middle", "late"), thirds, strict=True))
        if onset.any()
        else {"all": np.arange(len(used))}
    )
    lines = {
        name: (between, predict(terms[:, part], between[:, None]).mean(axis=1))
        for name, part in groups.items()
    }
    points = {
        name: (ages, [images[age].ravel()[model.voxels[used[part]]].mean() for age in ages])
        for name, part in groups.items()
    }
    return Plot("Age (months)", f"White matter / grey matter, {MODALITY_NAMES[modality]}", lines, points)
