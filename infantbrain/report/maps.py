"""Pictures of maps and labels over a scan."""

from collections.abc import Sequence

import numpy as np

from infantbrain.geometry.grid import Volume
from infantbrain.geometry.transforms import Transform
from infantbrain.registration.masked_image import MaskedImage
from infantbrain.report.page import Picture
from infantbrain.report.slices import Cuts, colour_bar, coloured, grey, png

_TISSUE_COLOURS = np.array([(0, 0, 0), (0.9, 0.45, 0.2), (0.95, 0.95, 0.75), (0.2, 0.5, 0.95)])


def value_map(
    title: str, caption: str, values: Volume, where: np.ndarray, scan: MaskedImage, colours: str
) -> Picture:
    """The scale holds all but the extreme values inside `where`."""
    cuts = Cuts(scan.extent)
    low, high = np.percentile(values.values[where], [2, 98]) if where.any() else (0.0, 1.0)
    high = max(high, low + 1e-6)
    inside = cuts.of(Volume(where, values.grid), interpolation="nearest")
    cut = cuts.of(values, interpolation="nearest")
    picture = coloured(cut, (low, high), colours, inside, cuts.of(scan.first_channel))
    ticks = [f"{value:.3g}" for value in np.linspace(low, high, 5)]
    return Picture(title, caption, png(picture), png(colour_bar(colours)), ticks)


def mask_map(title: str, caption: str, marked: np.ndarray, where: np.ndarray, scan: MaskedImage) -> Picture:
    """Within `where`, yellow if `marked` and purple if not. Both are on the scan's grid."""
    cuts = Cuts(scan.extent)
    cut, inside = (cuts.of(Volume(each, scan.grid), interpolation="nearest") for each in (marked, where))
    return Picture(
        title, caption, png(coloured(1.0 * cut, (0, 1), "viridis", inside, cuts.of(scan.first_channel)))
    )


def tissue_map(title: str, caption: str, labels: Volume, scan: MaskedImage) -> Picture:
    cuts = Cuts(scan.extent)
    under = grey(cuts.of(scan.first_channel))
    over = 0.45 * under + 0.55 * _TISSUE_COLOURS[cuts.of(labels, interpolation="label")]
    return Picture(title, f"{caption} GM is orange, WM pale and CSF blue.", png(np.vstack([under, over])))


def gallery(
    title: str, caption: str, rows: Sequence[Sequence[Volume]], scan: MaskedImage, *, white: float
) -> Picture:
    """One axial cut of each volume, all on one grey scale."""
    cuts = Cuts(scan.extent, views=1, pixels=min(330, 1000 // len(rows[0])))
    picture = np.vstack([np.hstack([cuts.of(volume) for volume in row]) for row in rows])
    return Picture(title, caption, png(grey(picture / white)))


def stacked(
    title: str, caption: str, rows: Sequence[tuple[Volume, Transform | None]], scan: MaskedImage
) -> Picture:
    """The same cuts of each volume, through its transform from the scan."""
    cuts = [Cuts(scan.extent).of(volume, transform) for volume, transform in rows]
    return Picture(
        title, caption, png(np.vstack([grey(c / max(np.percentile(c, 99.8), 1e-6)) for c in cuts]))
    )


def signed_map(title: str, caption: str, values: Volume, marked: np.ndarray, scan: MaskedImage) -> Picture:
    """Pale, except where `marked`. The cuts go through the largest value."""
    peak = np.unravel_index(np.abs(values.values).argmax(), values.grid.shape)
    cuts = Cuts(scan.extent, through=values.grid.points_at(peak[::-1]))
    reach = max(abs(float(values.values[peak])), 1e-6)
    under, inside = cuts.of(scan.first_channel), cuts.of(Volume(scan.mask, scan.grid)) > 0.5
    picture = coloured(cuts.of(values, interpolation="nearest"), (-reach, reach), "RdBu_r", inside, under)
    strong = cuts.of(Volume(marked, values.grid), interpolation="nearest")[..., None]
    ticks = [f"{value:.3g}" for value in np.linspace(-reach, reach, 5)]
    return Picture(
        title,
        caption,
        png(np.where(strong, picture, 0.35 * picture + 0.4 * grey(under))),
        png(colour_bar("RdBu_r")),
        ticks,
    )
