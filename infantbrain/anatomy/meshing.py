"""A visit's cortical surfaces, for the commands that make them on request."""

from infantbrain.anatomy.visit import Visit
from infantbrain.morphometry.on_surface import Surfaces
from infantbrain.progress import Progress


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
