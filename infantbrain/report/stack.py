"""A segmentation's pictures for reviewing it: slices to step through, and a thumbnail."""

import io
from collections.abc import Mapping

import numpy as np
from PIL import Image

from infantbrain.domain.modalities import MODALITY_NAMES
from infantbrain.domain.tissues import CSF, WM
from infantbrain.geometry.grid import Volume
from infantbrain.morphometry.cortex import Cortex
from infantbrain.report.page import Layer, Stack
from infantbrain.report.segmentation import COLOURS, Upright, edges_of, scaled
from infantbrain.report.slices import grey
from infantbrain.segmentation.builtin.segmenting import Segmentation

_L, _P, _S = np.eye(3)
_VIEWS = ((_L, _P, _S), (_L, -_S, _P), (_P, -_S, _L))  # rightwards, downwards and onwards
_SLICES, _PIXELS, _THUMBNAIL_PIXELS = 16, 250, 170
_WHITE, _OUTER, _MASK = (255, 170, 0), (0, 220, 255), (255, 60, 60)


def slice_stack(found: Segmentation, cortex: Cortex, images: Mapping[str, Volume]) -> Stack:
    """Each row of a layer is one step: an axial, a coronal and a sagittal slice."""
    points = found.to_frame.map_points(found.grid.points_in(found.mask, at_most=5000))
    centres = np.linspace(points.min(axis=0), points.max(axis=0), _SLICES + 4)[2:-2]
    steps = Upright(
        found,
        [(right, down, onwards * centre) for centre in centres for right, down, onwards in _VIEWS],
        _PIXELS,
    )

    def cut(values: np.ndarray) -> np.ndarray:
        return _in_rows(
            steps(Volume(values, found.grid), "nearest" if values.dtype.kind == "u" else "linear")
        )

    codes, parcels = cut(found.structures), cut(cortex.parcels) % 1000
    white, tissue = cut(found.tissues.share(WM)) > 0.5, cut(found.mask - found.tissues.share(CSF)) > 0.5
    shades = np.random.default_rng(0).integers(50, 256, (parcels.max() + 1, 3))
    layers = [
        Layer(
            MODALITY_NAMES[name],
            _jpeg(np.clip(scaled(_in_rows(steps(image)), codes > 0), 0, 1)),
            "jpeg",
            n == 0,
        )
        for n, (name, image) in enumerate(images.items())
    ]
    layers += [
        Layer("Structures", _tinted(codes, 255 * COLOURS, 110), "png", False),
        Layer("Parcels", _tinted(parcels, shades, 150), "png", False),
        *(
            Layer(name, _tinted(edges_of(region), np.array([colour] * 2), 230), "png", shown)
            for name, region, colour, shown in (
                ("White matter", white, _WHITE, True),
                ("Tissue", tissue, _OUTER, True),
                ("Mask", codes > 0, _MASK, False),
            )
        ),
    ]
    caption = "Click a step and use the arrow keys. The brain is upright, with the child's left on the right."
    return Stack("Slices", caption, layers, _SLICES)


def thumbnail(found: Segmentation, image: Volume) -> bytes:
    """Four cuts with the outlines of the white matter and of the mask, as JPEG."""
    cuts = ((_L, _P, 30 * _S), (_L, _P, _S), (_L, -_S, 2 * _P), (_P, -_S, 22 * _L))
    cut = Upright(found, cuts, _THUMBNAIL_PIXELS)
    brain = cut(Volume(found.structures, found.grid), "nearest") > 0
    picture = grey(scaled(cut(image), brain))
    for region, colour in ((cut(Volume(found.tissues.share(WM), found.grid)) > 0.5, _WHITE), (brain, _OUTER)):
        edge = edges_of(region)
        picture[edge] = 0.2 * picture[edge] + 0.8 * np.array(colour) / 255
    return _jpeg(picture)


def _in_rows(cuts: np.ndarray) -> np.ndarray:
    return np.vstack(np.hsplit(cuts, _SLICES))


def _jpeg(picture: np.ndarray) -> bytes:
    buffer = io.BytesIO()
    Image.fromarray((255 * picture + 0.5).astype(np.uint8)).save(buffer, "jpeg", quality=85, subsampling=0)
    return buffer.getvalue()


def _tinted(numbers: np.ndarray, colours: np.ndarray, opacity: int) -> bytes:
    """A PNG in which 0 is clear."""
    image, buffer = Image.fromarray(numbers.astype(np.uint8)), io.BytesIO()
    image.putpalette(colours.astype(np.uint8).tobytes())
    image.save(buffer, "png", compress_level=3, transparency=bytes([0, *[opacity] * (len(colours) - 1)]))
    return buffer.getvalue()
