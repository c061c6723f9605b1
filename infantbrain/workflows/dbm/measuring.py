"""The tasks that segment each scan, and measure its growth."""

import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from infantbrain.anatomy.storing import read_segmentation
from infantbrain.anatomy.visit import Visit, isointense_warnings
from infantbrain.domain.tissues import TISSUES
from infantbrain.geometry.grid import Volume
from infantbrain.geometry.resample import resample, sample
from infantbrain.io.cohorts.reading import Session
from infantbrain.io.cohorts.sessions import inputs_of
from infantbrain.io.images.reading import read_volume
from infantbrain.io.labels.schemes import Scheme
from infantbrain.io.results.derivatives import Naming
from infantbrain.io.results.outputs import Output, write_outputs
from infantbrain.io.tables import Row
from infantbrain.io.transforms.files import read_transform
from infantbrain.methods.dbm.atlases import unmasked
from infantbrain.methods.dbm.fields import carried_to_atlas
from infantbrain.methods.growth import Growth, RegionGrowth, growth_table
from infantbrain.morphometry.cortex import measure_cortex
from infantbrain.morphometry.on_surface import with_surface_columns
from infantbrain.morphometry.volumes import label_rows, volume_rows
from infantbrain.parameters import Parameters
from infantbrain.preprocessing.loading import load
from infantbrain.progress import Progress
from infantbrain.report.maps import tissue_map
from infantbrain.report.page import Section
from infantbrain.report.segmentation import cortex_sections
from infantbrain.runner.record import write_record
from infantbrain.segmentation.tissues import Tissues
from infantbrain.workflows.dbm.files import Interval, Placement, Route, coarse_grid, read_mask
from infantbrain.workflows.dbm.on_surface import in_atlas

_PRIOR_BLUR_MM = 2.0  # one child's folds say little of another's
_PRIOR_TRUST = 0.5
_SOURCES = {
    "given": "These are your own labels.",
    "network": "The built-in segmentation found them.",
    "em": "EM found them, with the atlas's priors.",
}


def propagate_labels(
    stage: Path,
    *,
    source: Session,
    scheme: Scheme | None,
    segmented: Path | None,
    atlas_to_source: Route,
    mask: Path,
    folder: str,
    progress: Progress,
) -> dict[int, str]:
    """One subject's tissues, as priors in the atlas, and its regions. Returns the regions' names."""
    visit, grid = Visit.of(load(source, scheme, labels="regions")), read_mask(mask).grid
    transform, labels = atlas_to_source.read(), visit.labels
    if segmented is not None:
        visit = Visit.of(visit, read_segmentation(segmented))
    shares = visit.tissues(progress=progress).onto(grid, transform).shares
    outputs: dict[Path, Output] = {
        stage / folder / f"prior_{name}.nii.gz": Volume(share, grid)
        for name, share in zip(TISSUES, shares, strict=True)
    }
    if labels is not None:
        regions = resample(labels.volume, grid, transform, interpolation="label")
        outputs[stage / folder / "regions.nii.gz"] = Volume(regions, grid)
    write_outputs(outputs)
    return labels.scheme.names if labels else {}


def measure_scan(
    stage: Path,
    *,
    session: Session,
    scheme: Scheme | None,
    placement: Placement,
    mask: Path,
    priors: list[Path],
    regions: Path | None,
    region_names: Mapping[str, str],
    interval: Interval | None,
    known: Mapping[str, Any],
    parameters: Parameters,
    segmented: Path | None,
    surfaces: Path | None,
    sample_file: str,
    progress: Progress,
) -> dict[str, Any]:
    """`known` holds the measures, warnings and files of this scan's anatomy and registrations."""
    started, (segmenting, measuring) = time.perf_counter(), progress.stages(segmenting=1, measuring=1)
    found, atlas = read_segmentation(segmented) if segmented else None, read_mask(mask)
    visit = Visit.of(load(session, scheme, labels="regions"), found)
    scan, source, found = visit.image, visit.source, visit.segmentation
    atlas_to_scan, scan_to_atlas = placement.atlas_to_scan.read(), placement.scan_to_atlas.read()
    expected = None
    if source == "em":
        shares = Tissues(np.array([read_volume(path).values for path in priors]), atlas.grid)
        blurred = shares.smoothed(_PRIOR_BLUR_MM).onto(scan.grid, scan_to_atlas)
        expected = Tissues(_PRIOR_TRUST * blurred.shares + np.float32((1 - _PRIOR_TRUST) / 3), scan.grid)
    tissues = visit.tissues(expected, progress=segmenting)
    warnings = list(known["warnings"])
    notes = [] if source == "given" else list(isointense_warnings(session.name, session.age))

    measuring.report(0.0, "Measuring growth")
    points = atlas_to_scan.map_points(atlas.grid.points_in(atlas.values))
    arrays = {"shares": np.rint(255 * sample(Volume(tissues.shares, scan.grid), points)).astype(np.uint8)}
    measures = {"age_months": session.age, "volume_ml": {"brain": scan.volume / 1000, **tissues.millilitres}}
    measures |= {"segmentation": source, **known["measures"]}
    outputs: dict[str, Output] = {
        **visit.tissue_maps(tissues),
        "atlas_transform": atlas_to_scan,
        "inverse_atlas_transform": scan_to_atlas,
    }
    tables: dict[str, list[Row]] = {"volumes": [], "parcel_table": []}
    sections: list[Section] = [
        tissue_map("Tissues", _SOURCES[source], Volume(tissues.labels, scan.grid), scan)
    ]
    if found is not None:
        cortex = measure_cortex(found)
        if surfaces is not None:
            cortex.rows[:] = with_surface_columns(cortex.rows, known["surfaces"])
            arrays |= in_atlas(surfaces, scan_to_atlas)
        outputs |= {**visit.label_maps(), **cortex.outputs(visit.grid)}
        tables = {"volumes": [row for row in volume_rows(found) if row["label"]], "parcel_table": cortex.rows}
        sections += cortex_sections(cortex, found, scan.first_channel)
    elif source == "given" and (own := visit.labels) and len(own.present) > len(TISSUES):
        tables["volumes"] = label_rows(own.volume, own.present, own.scheme.names)
    if interval is not None:
        jacobian = read_volume(interval.jacobian)
        growth = Growth(jacobian.placed_on(scan.grid).values, scan.grid, interval.months / 12)
        labels, names = (found.structures, found.names) if found else (None, {})
        if visit.labels is not None:
            labels, names = visit.labels.on(scan.grid), visit.labels.scheme.names
        elif regions is not None:
            labels = resample(
                read_volume(regions), scan.grid, scan_to_atlas, interpolation="label", where=scan.mask
            )
            names = {int(label): name for label, name in region_names.items()}
        table = growth_table(growth, scan.mask, tissues, labels, names)
        if found is not None and labels is found.structures:  # as `growth` gives them, from both visits
            volumes = {str(code): ml for code, ml in found.millilitres.items()}
            table.regions.update(
                {key: RegionGrowth(volumes.get(key, 0), by) for key, by in known["factors"].items()}
            )
        measures |= table.measures
        measures["regions"] = {
            str(row["label"]): {"name": row["region"], "volume_ml": row["earlier_ml"]}
            for row in table.rows.values()
            if row["label"]
        }
        sampled = Growth(sample(jacobian, points), scan.grid, growth.years)
        arrays["log_growth"] = np.log(np.maximum(sampled.per_year, 1e-30))
        transform, centre = read_transform(interval.transform), scan.points.mean(axis=0)
        arrays["field"] = carried_to_atlas(
            transform, atlas_to_scan, scan_to_atlas, coarse_grid(atlas.grid), centre
        )
        outputs["log_growth_in_atlas"] = Volume(unmasked(arrays["log_growth"], atlas.values), atlas.grid)
    (stage / sample_file).parent.mkdir(parents=True)
    np.savez_compressed(stage / sample_file, **arrays)
    write_record(
        stage / session.folder,
        command="dbm",
        parameters=parameters,
        inputs=inputs_of(session),
        measures=measures,
        warnings=[*warnings, *notes],
        seconds=time.perf_counter() - started,
        outputs=outputs,
        files=known["files"],
        title=session.name,
        sections=sections,
        naming=Naming.of(session),
    )
    alone = {"tissues": measures["volume_ml"], "regions": {}, "regions_from": None}
    if found is not None and source == "network":
        alone["tissues"] = found.volumes_alone
    if visit.labels is not None:
        rows = label_rows(visit.labels.volume, visit.labels.present, {})
        alone |= {"regions": {str(row["label"]): row["volume_ml"] for row in rows}, "regions_from": "given"}
    elif found is not None and regions is None:
        alone |= {"regions": found.volumes_alone, "regions_from": "network"}
    alone["by_images"] = known["by_images"] or measures.get("growth_factor")
    return {"measures": measures, "warnings": warnings, "isointense": bool(notes), "alone": alone, **tables}
