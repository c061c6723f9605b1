"""The pictures of a segmentation."""

from collections.abc import Sequence

import numpy as np

from infantbrain.domain.structures import OUTER_CSF, PAIRED, STRUCTURES, Part
from infantbrain.domain.tissues import WM
from infantbrain.geometry.grid import Grid, Volume
from infantbrain.geometry.resample import Interpolation, resample
from infantbrain.morphometry.cortex import Cortex
from infantbrain.report.page import Picture, Table
from infantbrain.report.slices import colour_bar, coloured, grey, png
from infantbrain.segmentation.builtin.segmenting import Segmentation

_PIXELS, _WIDTH_MM = 300, 168.0
_L, _P, _S = np.eye(3)
# Rightwards, downwards and the centre, in the atlas's frame.
_CUTS = ((_L, _P, 30 * _S), (_L, _P, 1 * _S), (_L, -_S, 2 * _P), (_P, -_S, 22 * _L))
COLOURS = np.zeros((256, 3))
COLOURS[list(STRUCTURES)] = np.array([each.colour for each in STRUCTURES.values()]) / 255
COLOURS[OUTER_CSF], COLOURS[PAIRED[Part.WHITE_MATTER][1]] = (0.2, 0.45, 0.9), (0.6, 0.85, 0.6)


class Upright:
    """Cuts through a brain side by side, whatever its pose. Each is rightwards, downwards and its centre."""

    def __init__(self, found: Segmentation, cuts: Sequence[Sequence[np.ndarray]], pixels: int) -> None:
        self._to_scan = found.to_frame.inverse()
        self._planes = [
            Grid.of(
                (pixels, pixels, 1),
                _WIDTH_MM / pixels,
                centre - (right + down) * _WIDTH_MM / 2,
                np.column_stack([right, down, np.cross(right, down)]),
            )
            for right, down, centre in cuts
        ]

    def __call__(self, volume: Volume, interpolation: Interpolation = "linear") -> np.ndarray:
        return np.hstack(
            [resample(volume, plane, self._to_scan, interpolation=interpolation)[0] for plane in self._planes]
        )


def scaled(cut: np.ndarray, brain: np.ndarray) -> np.ndarray:
    """So that the brain runs from about 0 to 1."""
    low, high = np.percentile(cut[brain] if brain.any() else cut, [0.5, 99])
    low = max(low - 0.2 * (high - low), min(low, 0))
    return np.asarray((cut - low) / max(high - low, 1e-12))


def edges_of(regions: np.ndarray) -> np.ndarray:
    return np.asarray((regions != np.roll(regions, 1, 0)) | (regions != np.roll(regions, 1, 1)))


def segmentation_pictures(found: Segmentation, images: Sequence[Volume]) -> list[Picture]:
    """The brain is shown upright, whatever its pose in the scan."""
    plain, outlined, tinted = segmentation_rows(found, images)
    return [
        Picture(
            "Structures",
            "The child's left is on the picture's right. Left white matter is white, and right is green.",
            png(np.vstack([plain[0], tinted])),
        ),
        Picture(
            "White matter",
            "Its outline on each image. It should follow the folds, and reach into each gyrus.",
            png(np.vstack(outlined)),
        ),
    ]


def cortex_sections(cortex: Cortex, found: Segmentation, image: Volume) -> list[Picture | Table]:
    if not cortex.rows:
        return []
    cut = Upright(found, _CUTS, _PIXELS)
    low, high = np.percentile(cortex.thickness[cortex.parcels > 0], [2, 98]) + np.array([0, 1e-6])
    thickness, inside = (
        cut(Volume(cortex.thickness, cortex.grid), "nearest"),
        cut(Volume(found.structures, found.grid), "nearest") > 0,
    )
    picture = coloured(thickness, (low, high), "plasma", thickness > 0, scaled(cut(image), inside))
    ticks = [f"{value:.3g}" for value in np.linspace(low, high, 5)]
    return [
        Picture("Cortical thickness", "In millimetres.", png(picture), png(colour_bar("plasma")), ticks),
        Table(
            "Parcels", "The Desikan-Killiany parcels, with the mean and SD of their thickness.", cortex.rows
        ),
    ]


def segmentation_rows(
    found: Segmentation, images: Sequence[Volume]
) -> tuple[list[np.ndarray], list[np.ndarray], np.ndarray]:
    """Each image, each under the white matter's outline, and the first under the structures."""
    grid, cut = found.grid, Upright(found, _CUTS, _PIXELS)
    codes = cut(Volume(found.structures, grid), "label")
    white = cut(Volume(found.tissues.share(WM), grid)) > 0.5
    edge = edges_of(white)
    plain = [grey(scaled(cut(image), codes > 0)) for image in images]
    outlined = [
        np.where(edge[..., None], 0.35 * each + 0.65 * np.array([1.0, 0.55, 0.0]), each) for each in plain
    ]
    return plain, outlined, np.where(codes[..., None] > 0, 0.45 * plain[0] + 0.55 * COLOURS[codes], plain[0])
