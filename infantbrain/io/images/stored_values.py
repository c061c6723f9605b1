"""From the numbers in a file to the values that they stand for."""

import numpy as np

from infantbrain.io.images.header import Header

_HALF = 1 << 15
_SMALL_STEP, _LARGE_STEP = 8192, 20_000
_FEWEST_PAIRS = 8


def values_of(header: Header, shape: tuple[int, ...]) -> tuple[np.ndarray, list[str]]:
    """The scaled values in `shape`, which ends with (z, y, x), and any warnings about them."""
    values, doubts = header.read().reshape(shape), []
    slope, intercept = (np.reshape(number, (-1, 1, 1)) for number in header.scaling)
    # An intercept is how a writer fits unsigned values into a signed type on purpose.
    if header.components == 1 and not intercept.any() and _is_wrapped(values):
        doubts.append(
            "it holds unsigned values that were stored as signed 16-bit ones, so that the "
            f"{np.count_nonzero(values < 0):,} brightest voxels wrapped round to negative numbers. "
            "They were restored by adding 65,536. Convert it again as uint16 or float32 for other programs."
        )
        values = values.astype(np.int16, copy=False).view(np.uint16)
    if (slope != 1).any() or intercept.any():
        values = values if values.dtype.kind == "f" else values.astype(np.float32)
        with np.errstate(over="ignore", invalid="ignore"):
            values *= slope.astype(values.dtype)
            values += intercept.astype(values.dtype)
    return values, doubts


def _is_wrapped(values: np.ndarray) -> bool:
    """Signed values change sign by small steps. Wrapped ones do so by leaps, from bright neighbours."""
    if values.dtype.kind == "u" or not (-_HALF <= values.min() < 0 and _SMALL_STEP < values.max() < _HALF):
        return False
    rows = values.reshape(-1, values.shape[-1])
    if np.mean(rows[:, [0, -1]] < 0) > 0.5:  # a negative background
        return False
    signed = np.flatnonzero(rows.min(axis=1) < 0)
    rows = rows[signed[:: len(signed) // 2000 + 1]].astype(np.float32)
    if (rows != np.rint(rows)).any():  # a wrapped image may have been converted since, but stays whole
        return False
    low, high = np.minimum(rows[:, 1:], rows[:, :-1]), np.maximum(rows[:, 1:], rows[:, :-1])
    crossing, steady = (low < 0) & (high > 0), (low > 0) | (high < 0)
    if min(np.count_nonzero(crossing), np.count_nonzero(steady)) < _FEWEST_PAIRS:
        return False
    least, usual = np.percentile((high - low)[crossing], [25, 50])
    return bool(
        least > _SMALL_STEP
        and np.median(high[crossing]) > _SMALL_STEP
        and usual > max(_LARGE_STEP, 5 * np.median((high - low)[steady]))
    )
