"""The pictures that show whether a registration can be trusted."""

import numpy as np

from infantbrain.geometry.grid import Volume
from infantbrain.geometry.transforms import Affine
from infantbrain.registration.masked_image import MaskedImage
from infantbrain.registration.pairwise import Registration
from infantbrain.report.page import Picture
from infantbrain.report.slices import Cuts, colour_bar, coloured, png, with_edges


def overlays(registration: Registration, fixed_name: str, moving_name: str) -> list[Picture]:
    fixed, moving = registration.pair.fixed, registration.pair.moving
    cuts = Cuts(fixed.extent)
    edges = cuts.of(fixed.first_channel)
    centred = Affine.of(np.eye(3), fixed.points.mean(axis=0), moving.points.mean(axis=0))
    stages = (
        ("Before", centred, "with only their centres brought together"),
        ("After", registration.fixed_to_moving, "through the transform. The edges should follow its tissues"),
    )
    return [
        Picture(
            title,
            f"The {moving_name} scan under the {fixed_name} scan's edges, {how}.",
            png(with_edges(cuts.of(moving.first_channel, transform), edges)),
        )
        for title, transform, how in stages
    ]


def ratio_map(title: str, caption: str, ratios: Volume, scan: MaskedImage, *, centre: float = 1.0) -> Picture:
    """Volume ratios on a logarithmic scale that is white at `centre`."""
    cuts = Cuts(scan.extent)
    inside = cuts.of(Volume(scan.mask, scan.grid)) > 0.5
    logs = np.log(np.maximum(cuts.of(ratios), 1e-3) / centre)
    reach = max(float(np.percentile(np.abs(logs[inside]), 99)) if inside.any() else 0.0, 0.05)
    picture = coloured(logs, (-reach, reach), "RdBu_r", inside, cuts.of(scan.first_channel))
    ticks = [f"{centre * np.exp(reach * step):.2f}" for step in np.linspace(-1, 1, 5)]
    return Picture(title, caption, png(picture), png(colour_bar("RdBu_r")), ticks)


def resampled_over(image: Volume, reference: Volume) -> Picture:
    corners = reference.grid.corners()
    cuts = Cuts(np.array([corners.min(axis=0), corners.max(axis=0)]))
    cut = cuts.of(image)
    picture = with_edges(cut / max(float(np.percentile(cut, 99.8)), 1e-6), cuts.of(reference))
    return Picture("After", "The resampled image under the reference image's edges.", png(picture))
