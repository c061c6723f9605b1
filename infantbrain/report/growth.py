"""The sections of `growth`'s report."""

from collections.abc import Sequence

from infantbrain.geometry.grid import Volume
from infantbrain.io.tables import Row
from infantbrain.methods.estimates import APART
from infantbrain.registration.pairwise import Registration
from infantbrain.report.alignment import overlays, ratio_map
from infantbrain.report.page import Picture, Table

ESTIMATES = (
    "The estimate from the images alone and the ratio of the segmented volumes are independent. They are "
    f"marked as disagreeing where they lie more than {APART - 1:.0%} apart."
)


def growth_sections(
    registration: Registration, jacobian: Volume, table: Sequence[Row], overall: float
) -> list[Picture | Table]:
    """`overall` is the whole brain's growth factor."""
    whole = "The Jacobian: later volume over earlier volume, on the earlier scan. Red grew and blue shrank."
    relative = "The same map, with white at the whole brain's factor. Red grew more than that and blue less."
    earlier, centre = registration.pair.fixed, max(overall, 1e-3)
    return [
        Table(
            "Growth factors",
            f"Later volume over earlier volume: each region's mean Jacobian. {ESTIMATES}",
            table,
        ),
        ratio_map("Growth", whole, jacobian, earlier),
        ratio_map("Growth relative to the whole brain", relative, jacobian, earlier, centre=centre),
        *overlays(registration, "earlier", "later"),
    ]
