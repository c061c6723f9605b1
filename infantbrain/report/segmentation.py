"""The pictures of a segmentation."""

from collections.abc import Sequence

import numpy as np

from infantbrain.domain.structures import OUTER_CSF, PAIRED, STRUCTURES, Part
from infantbrain.domain.tissues import WM
from infantbrain.geometry.grid import Grid, Volume
from infantbrain.geometry.resample import Interpolation, resample
from infantbrain.morphometry.cortex import Cortex
from infantbrain.registration.masked_image import MaskedImage
from infantbrain.report.maps import value_map
from infantbrain.report.page import Picture, Table
from infantbrain.report.slices import grey, png
from infantbrain.segmentation.builtin.segmenting import Segmentation

_PIXELS, _WIDTH_MM = 300, 168.0
_L, _P, _S = np.eye(3)
# Rightwards, downwards and the centre, in the atlas's frame.
_CUTS = ((_L, _P, 30 * _S), (_L, _P, 1 * _S), (_L, -_S, 2 * _P), (_P, -_S, 22 * _L))
_COLOURS = np.zeros((256, 3))
_COLOURS[list(STRUCTURES)] = np.array([each.colour for each in STRUCTURES.values()]) / 255
_COLOURS[OUTER_CSF], _COLOURS[PAIRED[Part.WHITE_MATTER][1]] = (0.2, 0.45, 0.9), (0.6, 0.85, 0.6)


def segmentation_pictures(found: Segmentation, images: Sequence[Volume]) -> list[Picture]:
    """The brain is shown upright, whatever its pose in the scan."""
    plain, outlined, coloured = segmentation_rows(found, images)
    return [
        Picture(
            "Structures",
            "The child's left is on the picture's right. Left white matter is white, and right is green.",
            png(np.vstack([plain[0], coloured])),
        ),
        Picture(
            "White matter",
            "Its outline on each image. It should follow the folds, and reach into each gyrus.",
            png(np.vstack(outlined)),
        ),
    ]


def cortex_sections(cortex: Cortex, scan: MaskedImage) -> list[Picture | Table]:
    thickness = Volume(cortex.thickness, cortex.grid)
    if not cortex.rows:
        return []
    return [
        value_map("Cortical thickness", "In millimetres.", thickness, cortex.parcels > 0, scan, "plasma"),
        Table(
            "Parcels", "The Desikan-Killiany parcels, with the mean and SD of their thickness.", cortex.rows
        ),
    ]


def segmentation_rows(
    found: Segmentation, images: Sequence[Volume]
) -> tuple[list[np.ndarray], list[np.ndarray], np.ndarray]:
    """Each image, each under the white matter's outline, and the first under the structures."""
    grid, to_scan = found.grid, found.to_frame.inverse()
    planes = [
        Grid.of(
            (_PIXELS, _PIXELS, 1),
            _WIDTH_MM / _PIXELS,
            centre - (right + down) * _WIDTH_MM / 2,
            np.column_stack([right, down, np.cross(right, down)]),
        )
        for right, down, centre in _CUTS
    ]

    def cut(volume: Volume, interpolation: Interpolation = "linear") -> np.ndarray:
        return np.hstack(
            [resample(volume, plane, to_scan, interpolation=interpolation)[0] for plane in planes]
        )

    codes = cut(Volume(found.structures, grid), "label")
    white = cut(Volume(found.tissues.share(WM), grid)) > 0.5
    edge = (white != np.roll(white, 1, 0)) | (white != np.roll(white, 1, 1))
    plain = []
    for values in map(cut, images):
        low, high = np.percentile(values[codes > 0] if codes.any() else values, [0.5, 99])
        low = max(low - 0.2 * (high - low), min(low, 0))
        plain.append(grey((values - low) / max(high - low, 1e-12)))
    outlined = [
        np.where(edge[..., None], 0.35 * each + 0.65 * np.array([1.0, 0.55, 0.0]), each) for each in plain
    ]
    return plain, outlined, np.where(codes[..., None] > 0, 0.45 * plain[0] + 0.55 * _COLOURS[codes], plain[0])
