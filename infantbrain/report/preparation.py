"""The pictures that show whether a scan was prepared well."""

import numpy as np
from scipy import ndimage

from infantbrain.geometry.grid import Volume, bounding_box
from infantbrain.geometry.transforms import Affine
from infantbrain.preprocessing.scans import Scan
from infantbrain.report.page import Picture
from infantbrain.report.slices import Cuts, grey, png, with_edges

_AROUND_MM = 15.0


def preparation_pictures(given: Scan, name: str, upright: Affine | None = None) -> list[Picture]:
    """The cuts follow the header, unless `upright` leads to a frame in which the brain is upright."""
    upright = upright or Affine()
    points, to_scan = upright.map_points(given.grid.points_in(given.mask, at_most=20_000)), upright.inverse()
    cuts = Cuts(np.array([points.min(axis=0) - _AROUND_MM, points.max(axis=0) + _AROUND_MM]))
    inside = cuts.of(Volume(given.mask, given.grid).cropped(bounding_box(given.mask, 1)), to_scan) > 0.5
    first, *others = (_scaled(cuts.of(image, to_scan), inside) for image in given.volumes)
    outlined = grey(first)
    outlined[inside & ~ndimage.binary_erosion(inside)] = (1.0, 0.55, 0.0)
    caption = "The outline should hold the whole brain, and neither skull nor eyes."
    return [
        Picture(f"The {name}'s brain mask", caption, png(outlined)),
        *(
            Picture(
                f"The {name}'s images",
                "The second under the first one's edges.",
                png(with_edges(other, first)),
            )
            for other in others
        ),
    ]


def _scaled(cut: np.ndarray, inside: np.ndarray) -> np.ndarray:
    return cut / max(float(np.percentile(cut[inside], 99.5)) if inside.any() else 0.0, 1e-6)
