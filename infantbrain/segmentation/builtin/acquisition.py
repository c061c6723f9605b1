"""What the scanner and a restless child leave in an image. It is measured along the image's own voxels."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from infantbrain.geometry.grid import Volume
from infantbrain.geometry.resample import resample
from infantbrain.geometry.separable import blurred, smooth
from infantbrain.geometry.transforms import Affine

_FINEST_MM, _LINES_MM, _BLUR_MM, _SLICE_BLUR_MM = 0.75, 1.6, 0.8, 2.0
_ECHO_MM = 8.0  # anatomy does not repeat itself along a line from so far away
_INTERPOLATED = 0.68  # of the sharpest axis's detail. Interpolation leaves a pattern that repeats too
_LEAST_VOXELS = 1000


@dataclass(frozen=True)
class Acquisition:
    slice_mm: float  # the longest side of a voxel
    noise: float = 0.0  # as a share of the brain's intensity, in a voxel of 1 mm
    ghosting: float = 0.0  # how much more the detail repeats along one axis than along the others
    slice_shift_mm: float = 0.0  # how far the slices lie from between their neighbours
    evenness: float = 1.0  # the detail along the most blurred axis, over that along the sharpest


def acquisition_of(image: Volume, core: Volume, to_core: Affine) -> Acquisition:
    """`core` marks what the image shows well within the brain. `to_core` leads there from its points."""
    slice_mm = float(image.grid.spacing.max())
    if image.grid.spacing.min() < _FINEST_MM / 1.4:
        image = blurred(image, 0.3 * _FINEST_MM, _FINEST_MM)
    inside = resample(core, image.grid, to_core, interpolation="nearest")
    if np.count_nonzero(inside) < _LEAST_VOXELS or min(image.grid.shape) < 5:
        return Acquisition(slice_mm)
    spacing = image.grid.spacing
    soft = smooth(image.values, _BLUR_MM / spacing)
    strongest, usual, echoes = np.transpose([_along_lines(soft, inside, spacing, axis) for axis in range(3)])
    fine = spacing < 1.3 * spacing.min()  # the detail of thick slices cannot be set against that within them
    acquired = fine & (strongest >= _INTERPOLATED * strongest[fine].max())
    across = 2 - int(np.argmax(spacing.round(2)[::-1]))
    return Acquisition(
        slice_mm,
        _noise(image, inside, across),
        float(np.sqrt(np.ptp(echoes[acquired] ** 2))),
        _slice_shift(image, inside, across),
        float(usual[fine].min() / max(usual[fine].max(), 1e-12)),
    )


def _along_lines(soft: np.ndarray, inside: np.ndarray, spacing: np.ndarray, axis: int) -> list[float]:
    """The root mean square and the median of the detail along an axis, and the strength of its echoes.

    Motion spreads every edge along the axis of phase encoding, as rings and ghosts. So the faint detail
    within the brain then correlates with the edges far away on the same line.
    """
    lines = tuple(
        slice(None, None, 1 if each == axis else max(round(_LINES_MM / spacing[each]), 1))
        for each in (2, 1, 0)
    )
    values, within = (np.moveaxis(each[lines], 2 - axis, -1) for each in (soft, inside))
    crossing = within.any(axis=-1)
    detail, within = np.diff(values[crossing], 2), within[crossing][:, 1:-1]
    if not within.any() or not (usual := np.median(np.abs(detail[within]))):
        return [0.0, 0.0, 0.0]
    count = fft.next_fast_len(2 * detail.shape[1], real=True)
    faint = fft.rfft(np.clip(detail / usual, -1, 1) * within, count)
    edges = fft.rfft(np.clip(detail / usual, -8, 8), count)
    by_lag = fft.irfft((faint.conj() * edges).sum(axis=0), count)
    far = by_lag[np.abs(fft.fftfreq(count)) * count * spacing[axis] > _ECHO_MM] / by_lag[0]
    sizes = np.array([np.sqrt(np.mean(detail[within] ** 2)), usual]) / spacing[axis] ** 2
    return [*sizes, np.sqrt(np.sum(far**2) * spacing[axis])]


def _noise(image: Volume, inside: np.ndarray, across: int) -> float:
    """From the finest checkerboard within slices, which anatomy hardly holds (Immerkær 1996)."""
    values, within = (np.moveaxis(each, 2 - across, 0)[::2] for each in (image.values, inside))
    finest = np.diff(np.diff(values, 2, axis=1), 2, axis=2)[within[:, 1:-1, 1:-1]]
    if not finest.size:
        return 0.0
    deviation = 1.48 * np.median(np.abs(finest)) / 6
    return float(deviation / np.median(values[within]) * np.sqrt(image.grid.voxel_volume))


def _slice_shift(image: Volume, inside: np.ndarray, across: int) -> float:
    """The root mean square of the rigid motion in each slice that best accounts for its neighbours."""
    sigmas = np.where(np.arange(3) == across, 0, _SLICE_BLUR_MM / image.grid.spacing)
    spacing = np.delete(image.grid.spacing, across)[::-1]
    steps = np.maximum(np.rint(_LINES_MM / spacing), 1).astype(int)
    values, inside = (
        np.moveaxis(each, 2 - across, 0)[:, :: steps[0], :: steps[1]]
        for each in (smooth(image.values, sigmas), inside)
    )
    between, inside = (values[2:] + values[:-2]) / 2, inside[2:] & inside[:-2]
    areas, squares = inside.sum(axis=(1, 2)), []
    for number in np.flatnonzero(areas > max(0.4 * areas.max(), 50)):
        own, within = values[number + 1], inside[number]
        down, right = (each[within] for each in np.gradient((own + between[number]) / 2, *spacing * steps))
        y, x = (
            (each - each.mean()) * step
            for each, step in zip(np.nonzero(within), spacing * steps, strict=True)
        )
        turning = (down * x - right * y) / np.sqrt(np.mean(x**2 + y**2))
        motions, change = np.column_stack([down, right, turning]), (own - between[number])[within]
        shift = np.linalg.lstsq(motions, change)[0]
        squares.append(shift @ shift * np.var(motions @ shift) / (np.var(change) + 1e-12))
    return float(np.sqrt(np.mean(squares))) if squares else 0.0
