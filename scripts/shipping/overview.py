"""The manual's pictures of what `segment` makes of the simulated sample brain."""

from dataclasses import replace

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from infantbrain import Progress
from infantbrain.anatomy.child import Settings, visit_of
from infantbrain.geometry.grid import Volume
from infantbrain.geometry.transforms import Affine
from infantbrain.io.cohorts.sessions import ScanFiles
from infantbrain.report.segmentation import segmentation_rows
from infantbrain.samples.anatomical import sample_scan
from infantbrain.segmentation.builtin.segmenting import Segmentation

_AGES = {0.5: "2 weeks", 6: "6 months", 18: "18 months"}
_TEXT, _FAINT = "#f0f2f5", "#a9b1bd"


def _segmented(months: float) -> tuple[Segmentation, list[Volume]]:
    made = sample_scan(months)
    visit = visit_of(ScanFiles("sample", months, {"t1w": made.t1w, "t2w": made.t2w}), Settings(), Progress())
    assert visit.segmentation is not None
    return visit.segmentation, visit.volumes


def overlays() -> Image.Image:
    """For the page on reading results: the sample's white matter, and the same blurred and shifted."""
    found, images = _segmented(0.5)
    tissues = found.tissues.smoothed(1.6).onto(found.grid, Affine.of(np.eye(3), onto=(2, 3, 2)))
    rows = [segmentation_rows(each, images)[1][1] for each in (found, replace(found, tissues=tissues))]
    return Image.fromarray((255 * np.vstack(rows)).astype(np.uint8))


def _tiles(months: float) -> list[np.ndarray]:
    """T1w and T2w through the nuclei, and the structures in three planes."""
    found, images = _segmented(months)
    plain, _, coloured = segmentation_rows(found, images)
    return [*(np.hsplit(image, 4)[1] for image in plain), *np.hsplit(coloured, 4)[1:]]


def overview() -> Image.Image:
    figure = Figure((10, 6.5), dpi=120, facecolor="black")
    for row, (months, name) in enumerate(_AGES.items()):
        axes = figure.add_axes((0.04, 0.595 - 0.295 * row, 0.96, 0.295))
        axes.imshow(np.hstack(_tiles(months)))
        axes.set_axis_off()
        figure.text(
            0.022, 0.7425 - 0.295 * row, name, color=_TEXT, size=12, rotation=90, ha="center", va="center"
        )
    for across, title in ((0.136, "T1w"), (0.328, "T2w"), (0.712, "What infantbrain segment finds")):
        figure.text(across, 0.9, title, color=_TEXT, size=12, ha="center")
    figure.text(
        0.5, 0.955, "Simulated images, painted from the built-in atlas", color=_FAINT, size=11, ha="center"
    )
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
