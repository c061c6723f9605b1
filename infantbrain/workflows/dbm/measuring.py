"""The tasks that segment each scan, and measure its growth."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from infantbrain.domain.tissues import GM, TISSUES
from infantbrain.geometry.grid import Volume
from infantbrain.geometry.resample import resample, sample
from infantbrain.io.cohorts.reading import Session
from infantbrain.io.images.reading import read_volume
from infantbrain.io.labels.schemes import Scheme
from infantbrain.io.results.derivatives import Naming
from infantbrain.io.results.outputs import LabelMap, Output, write_outputs
from infantbrain.io.tables import Row
from infantbrain.io.transforms.files import read_transform
from infantbrain.methods.automatic import isointense_warnings
from infantbrain.methods.dbm.atlases import unmasked
from infantbrain.methods.dbm.fields import carried_to_atlas
from infantbrain.methods.growth import Growth, yearly
from infantbrain.methods.visits.together import helped
from infantbrain.methods.visits.witness import Witness
from infantbrain.morphometry.cortex import measure_cortex
from infantbrain.morphometry.volumes import label_rows, volume_rows
from infantbrain.parameters import Parameters
from infantbrain.preprocessing.loading import inputs_of, load
from infantbrain.preprocessing.scans import Scan
from infantbrain.progress import Progress
from infantbrain.report.maps import tissue_map
from infantbrain.report.page import Picture, Table
from infantbrain.report.segmentation import cortex_sections
from infantbrain.runner.record import write_record
from infantbrain.segmentation.builtin.storing import read_segmented
from infantbrain.segmentation.em import segment_em
from infantbrain.segmentation.tissues import Tissues
from infantbrain.workflows.dbm.files import Interval, OtherVisit, Placement, Route, coarse_grid, read_mask
from infantbrain.workflows.new_scans import given_tissues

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
    atlas_to_source: Route,
    mask: Path,
    folder: str,
    progress: Progress,
) -> dict[int, str]:
    """One subject's tissues, as priors in the atlas, and its regions. Returns the regions' names."""
    loaded, grid, transform = (
        load(source, scheme, need_tissues=False),
        read_mask(mask).grid,
        atlas_to_source.read(),
    )
    visit = loaded
    tissues = visit.tissues
    if tissues is None or not tissues.shares[0].any():
        tissues = segment_em(visit.image, visit.modalities, progress=progress).tissues
    shares = tissues.onto(grid, transform).shares
    outputs: dict[Path, Output] = {
        stage / folder / f"prior_{name}.nii.gz": Volume(share, grid)
        for name, share in zip(TISSUES, shares, strict=True)
    }
    if loaded.labels is not None:
        regions = resample(Volume(loaded.labels, visit.image.grid), grid, transform, interpolation="label")
        outputs[stage / folder / "regions.nii.gz"] = Volume(regions, grid)
    write_outputs(outputs)
    return loaded.scheme.names if loaded.scheme else {}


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
    visits: Sequence[OtherVisit],
    sample_file: str,
    progress: Progress,
) -> dict[str, Any]:
    """`known` holds the measures, warnings and files of this scan's preparation and registrations."""
    started, (segmenting, measuring) = time.perf_counter(), progress.stages(segmenting=1, measuring=1)
    loaded, atlas = load(session, scheme, need_tissues=False), read_mask(mask)
    scan, atlas_to_scan, scan_to_atlas = (
        loaded.image,
        placement.atlas_to_scan.read(),
        placement.scan_to_atlas.read(),
    )
    tissues, source, found = own_tissues(loaded), "given", None
    if tissues is None and segmented is not None:
        segmenting.report(0.0, f"Segmenting {session.name} with the child's other visits")
        found = read_segmented(segmented)
        others = (
            (Witness.of(read_segmented(each.segmented), each.months), each.route.read()) for each in visits
        )
        found = replace(found, named=helped(found.named, Witness.of(found, session.age), others))
        tissues, source = found.named.tissues, "network"
    if tissues is None:
        in_atlas = Tissues(np.array([read_volume(path).values for path in priors]), atlas.grid)
        expected = in_atlas.smoothed(_PRIOR_BLUR_MM).onto(scan.grid, scan_to_atlas)
        expected = Tissues(_PRIOR_TRUST * expected.shares + np.float32((1 - _PRIOR_TRUST) / 3), scan.grid)
        tissues, source = (
            segment_em(scan, loaded.modalities, expected, progress=segmenting).tissues,
            "em",
        )
    warnings = list(known["warnings"])
    notes = [] if source == "given" else list(isointense_warnings(session.name, session.age))

    measuring.report(0.0, "Measuring growth")
    points = atlas_to_scan.map_points(atlas.grid.points_in(atlas.values))
    arrays = {"shares": np.rint(255 * sample(Volume(tissues.shares, scan.grid), points)).astype(np.uint8)}
    measures = {"age_months": session.age, "volume_ml": {"brain": scan.volume / 1000, **tissues.millilitres}}
    measures |= {"segmentation": source, **known["measures"]}
    outputs: dict[str, Output] = {
        **loaded.tissue_maps(tissues),
        "atlas_transform": atlas_to_scan,
        "inverse_atlas_transform": scan_to_atlas,
    }
    tables: dict[str, list[Row]] = {"volumes": [], "parcel_table": []}
    sections: list[Picture | Table] = [
        tissue_map("Tissues", _SOURCES[source], Volume(tissues.labels, scan.grid), scan)
    ]
    if found is not None:
        cortex, named = measure_cortex(found), found.named
        outputs["structures"] = LabelMap(loaded.restored(named.structures).values, loaded.grid, named.names)
        outputs |= cortex.outputs(loaded.grid)
        tables = {"volumes": [row for row in volume_rows(named) if row["label"]], "parcel_table": cortex.rows}
        sections += cortex_sections(cortex, scan)
    elif source == "given" and loaded.labels is not None and loaded.scheme is not None:
        tables["volumes"] = label_rows(Volume(loaded.labels, scan.grid), loaded.scheme.names)
    if interval is not None:
        jacobian = read_volume(interval.jacobian)
        growth = Growth(
            resample(jacobian, scan.grid, interpolation="nearest"), scan.grid, interval.months / 12
        )
        labels, names = loaded.labels, loaded.scheme.names if loaded.scheme else {}
        if labels is None and regions is not None:
            labels = resample(
                read_volume(regions), scan.grid, scan_to_atlas, interpolation="label", where=scan.mask
            )
            names = {int(label): name for label, name in region_names.items()}
        elif labels is None and found is not None:
            labels, names = found.named.structures, found.named.names
        measures |= _growth_measures(growth, loaded, tissues, labels, names)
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
    return {"measures": measures, "warnings": warnings, "isointense": bool(notes), **tables}


def own_tissues(loaded: Scan) -> Tissues | None:
    """The user's own, if they hold grey matter as well as white."""
    labels = given_tissues(loaded)
    return Tissues.of_labels(labels.values, labels.grid) if labels and (labels.values == GM).any() else None


def _growth_measures(
    growth: Growth, loaded: Scan, tissues: Tissues, labels: np.ndarray | None, names: Mapping[int, str]
) -> dict[str, Any]:
    factors = {"brain": growth.of_region(loaded.image.mask).factor}
    factors |= {name: growth.of_region(tissues.share(code)).factor for name, code in TISSUES.items()}
    regions = {} if labels is None else growth.of_labels(labels)
    factors |= {str(label): region.factor for label, region in regions.items()}
    return {
        "interval_months": 12 * growth.years,
        "growth_factor": factors,
        "growth_per_year": {name: yearly(factor, growth.years) for name, factor in factors.items()},
        "regions": {
            str(label): {"name": names.get(label, f"label {label}"), "volume_ml": region.earlier_ml}
            for label, region in regions.items()
        },
    }
