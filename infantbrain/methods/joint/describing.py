"""What `joint` measures of a scan, and the key points of its registration."""

from typing import Any, NamedTuple

import numpy as np

from infantbrain.anatomy.measuring import measure
from infantbrain.geometry.grid import Volume
from infantbrain.geometry.resample import resample
from infantbrain.io.results.outputs import LabelMap
from infantbrain.io.tables import Row
from infantbrain.library.store import Library
from infantbrain.methods.joint.alternation import Joint
from infantbrain.methods.joint.scan import own_tissues
from infantbrain.morphometry.on_surface import Surfaces
from infantbrain.morphometry.volumes import label_rows, tissue_rows
from infantbrain.progress import Progress
from infantbrain.registration.pairwise import Registration
from infantbrain.registration.tissue_maps import leading_key_points
from infantbrain.segmentation.overlap import tissue_dice
from infantbrain.segmentation.tissues import Tissues

_KEY_POINTS = 200


class Description(NamedTuple):
    scan: Joint
    measures: dict[str, Any]
    outputs: dict[str, Any]
    volumes: list[Row]
    surfaces: Surfaces | None


def described(
    scan: Joint, library: Library | None, *, with_surfaces: bool, progress: Progress
) -> Description:
    """Without a library, the scan is measured as `segment` measures it."""
    visit, tissues = scan.visit, own_tissues(scan.visit, scan.tissues, library)
    outputs: dict[str, Any] = {**visit.tissue_maps(tissues), "uncertainty": visit.restored(tissues.entropy)}
    surfaces = None
    if library is None:
        measured = measure(visit, with_surfaces=with_surfaces, progress=progress)
        volumes, surfaces = measured.volumes, measured.surfaces
        outputs |= {
            **visit.label_maps(),
            **measured.cortex.outputs(visit.grid),
            **(surfaces.outputs() if surfaces else {}),
        }
    else:
        volumes = tissue_rows(Tissues.of_labels(tissues.labels, tissues.grid))
        if scan.structures is not None:
            names = {row["index"]: row["name"] for row in library.manifest.structures}
            finer = Volume(scan.structures, scan.tissues.grid)
            values = resample(finer, visit.grid, interpolation="label", where=visit.mask)
            outputs["structures"] = LabelMap(values, visit.grid, names)
            volumes += label_rows(outputs["structures"], names, names)
    measures: dict[str, Any] = {
        "age_months": visit.age,
        "modalities": list(scan.modalities),
        "atlases": [entry.name for entry in scan.atlases],
        "changed_share": scan.changes,
        **({"level_set_strength": scan.level_set_strength} if library else {}),
        "volume_ml": {row["region"]: row["volume_ml"] for row in volumes[:4]},
    }
    if visit.truth is not None:  # which may be the very labels that corrected it
        scored = (
            visit.uncorrected.placed_on(tissues.grid).tissues
            if visit.uncorrected and not library
            else tissues
        )
        measures["dice"] = tissue_dice(scored.labels, visit.truth.values)
    outputs |= {"volumes": volumes} | ({"stages": scan.stages} if scan.stages else {})
    return Description(scan, measures, outputs, volumes, surfaces)


def key_points(registration: Registration) -> list[Row]:
    here = leading_key_points(registration.pair.moving, _KEY_POINTS)
    places = np.hstack([here, registration.moving_to_fixed.map_points(here)]).round(2).tolist()
    columns = ("l", "p", "s", "fixed_l", "fixed_p", "fixed_s")
    return [{"name": f"K{n}", **dict(zip(columns, row, strict=True))} for n, row in enumerate(places, 1)]
