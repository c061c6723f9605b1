"""What is measured of a segmented visit: its volumes, its cortex and, on request, its surfaces."""

from dataclasses import dataclass, replace

from infantbrain.anatomy.visit import Visit
from infantbrain.io.tables import Row
from infantbrain.morphometry.cortex import Cortex, measure_cortex
from infantbrain.morphometry.on_surface import Surfaces, with_surface_columns
from infantbrain.morphometry.volumes import overall_rows, volume_rows
from infantbrain.progress import Progress


@dataclass(frozen=True, eq=False)
class Measurements:
    volumes: list[Row]
    cortex: Cortex  # with surfaces, its rows have their columns too
    surfaces: Surfaces | None


def measure(visit: Visit, *, with_surfaces: bool, progress: Progress) -> Measurements:
    found = visit.segmentation
    assert found is not None
    meshing, measuring = progress.stages(meshing=5 * with_surfaces, measuring=1)
    surfaces = Surfaces.of(found, meshing) if with_surfaces else None
    measuring.report(0.0, "Measuring the cortex")
    cortex, head = measure_cortex(found), visit.volumes[0] if visit.outline == "image" else None
    if surfaces is not None:
        cortex = replace(cortex, rows=with_surface_columns(cortex.rows, surfaces.by_parcel()))
    return Measurements([*volume_rows(found), *overall_rows(found, head)], cortex, surfaces)


def surfaces_of(visit: Visit, warnings: list[str], progress: Progress) -> Surfaces | None:
    """None if it can have none. Why, and any doubts, are added to the `warnings`."""
    if visit.segmentation is None:
        warnings.append(
            f"No surfaces were made of {visit.names[0]}: they need the network's structures, "
            "and it was not used."
        )
        return None
    surfaces = Surfaces.of(visit.segmentation, progress)
    warnings += surfaces.warnings(visit.names[0])
    return surfaces if surfaces.hemispheres else None
