"""The sections of the reports of `joint`, the forests and libraries."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace

import numpy as np

from infantbrain.geometry.grid import Volume
from infantbrain.io.tables import Row
from infantbrain.library.credits import Credit
from infantbrain.registration.masked_image import MaskedImage
from infantbrain.registration.pairwise import Registration
from infantbrain.registration.pyramid import Pair
from infantbrain.report.alignment import overlays
from infantbrain.report.maps import stacked, value_map
from infantbrain.report.page import Picture, Table


def image_overlays(registration: Registration, fixed: MaskedImage, new: MaskedImage) -> Sequence[Picture]:
    """The images under a registration that was made of their tissues."""
    return [*overlays(replace(registration, pair=Pair(fixed, new, registration.pair.affine)), "fixed", "new")]


def joint_sections(
    new: MaskedImage, brain: np.ndarray, volumes: Sequence[Row], uncertainty: Volume, stages: Sequence[Row]
) -> Iterator[Picture | Table]:
    yield Table("Volumes", "In millilitres.", volumes)
    yield value_map("Uncertainty", "0 is certain.", uncertainty, brain, new, "magma")
    if stages:
        caption = "Mean Dice of the three tissues: with your labels, and of yours with the template's."
        yield Table("Each stage against your labels", caption, stages)


def forest_pictures(
    registration: Registration, fixed: MaskedImage, new: MaskedImage, predicted: Volume, confidence: Volume
) -> list[Picture]:
    rows = [
        (Volume(new.intensities[0], new.grid), registration.fixed_to_moving),
        (predicted, registration.fixed_to_moving),
        (Volume(fixed.intensities[0], fixed.grid), None),
    ]
    caption = "The registered scan, how it should look at the template's age, and the fixed scan."
    return [
        stacked("Predicted appearance", caption, rows, fixed),
        value_map("Confidence", "1 where the trees agree.", confidence, new.mask, new, "viridis"),
        *image_overlays(registration, fixed, new),
    ]


def credit_tables(credits: list[Credit]) -> list[Table]:
    """The licence and citation of each public series."""
    rows = [{key: asdict(credit)[key] for key in ("title", "licence", "citation")} for credit in credits]
    return (
        [Table("Public images", "Cite them with any result that they helped to make.", rows)] if rows else []
    )
