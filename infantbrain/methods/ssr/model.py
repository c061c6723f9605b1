"""The local intensity models (sections 2.2 and 3.2): grey matter stays, and white matter follows a curve."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from infantbrain.geometry.grid import Grid
from infantbrain.geometry.separable import smooth
from infantbrain.io.results.intensity_model import TERMS, predict
from infantbrain.methods.ssr.asymptotes import extremes, where_known
from infantbrain.methods.ssr.logistic import fit_lag, fit_logistic

Series = Mapping[str, Mapping[float, np.ndarray]]  # registered and normalised images, by modality and age

FEWEST_SCANS = {"logistic": 3, "quadratic": 3, "linear": 2, "constant": 1}
DIRECTIONS = {"t1w": 1, "t2w": -1}  # of white matter's intensity, as it myelinates

_DEGREES = {"constant": 0, "linear": 1, "quadratic": 2}
_FEWEST_FLUID_VOXELS = 30
_FAINT = 0.05  # a smaller share of white matter is none


@dataclass(frozen=True, eq=False)
class IntensityModel:
    target: Mapping[str, np.ndarray]
    voxels: np.ndarray  # the flat indices of those that change
    terms: Mapping[str, np.ndarray]  # by modality: (term, voxel), as in io.intensity_model

    def at(self, modality: str, age: float) -> np.ndarray:
        image = self.target[modality].copy()
        image.reshape(-1)[self.voxels] = predict(self.terms[modality], age)
        return image

    def stored(self, modality: str) -> np.ndarray:
        """(term, z, y, x)."""
        target = self.target[modality]
        terms = np.zeros((len(TERMS), target.size), np.float32)
        terms[0] = target.ravel()
        terms[:, self.voxels] = self.terms[modality]
        return terms.reshape(-1, *target.shape)


def fit_model(
    series: Series,
    target_age: float,
    white: np.ndarray,
    grid: Grid,
    *,
    kind: str,
    pooling_mm: float,
    fluid: np.ndarray | None = None,
) -> IntensityModel:
    """`white` is each voxel's share of white matter at the target age.

    With pooling, a neighbourhood shares one curve, which moves each voxel from its intensity at the
    target age by its share. The target's edges then stay sharp at every age, and misalignment
    cannot hide in the model. Without, each voxel of the mask has its own curve, as in the paper.
    Given the shares of `fluid`, the logistic curve's ends are taken from where they can be known.
    """
    target = {modality: images[target_age] for modality, images in series.items()}
    voxels = np.flatnonzero(white > (_FAINT if pooling_mm else 0.5))
    if pooling_mm:
        levels = _pooled_levels(series, target_age, white, voxels, pooling_mm / grid.spacing)
    else:
        levels = {
            m: {age: image.ravel()[voxels] for age, image in images.items()} for m, images in series.items()
        }
    if kind == "logistic":
        fluids = (
            None
            if fluid is None
            else {m: _fluid_level(each, fluid, DIRECTIONS[m]) for m, each in series.items()}
        )
        curves = _logistic_curves(levels, fluids)
    else:
        curves = {modality: _polynomial_curves(each, _DEGREES[kind]) for modality, each in levels.items()}
    for modality, terms in curves.items():
        if pooling_mm or kind == "constant":
            terms[:4] *= white.ravel()[voxels]
            terms[0] += target[modality].ravel()[voxels] - predict(terms, target_age)
        else:
            _median_of_neighbours(terms, voxels, grid.shape)
    return IntensityModel(target, voxels, curves)


def white_core(white: np.ndarray) -> np.ndarray:
    """Weights that favour the voxels deep within white matter, whose intensity is its own."""
    return white**4 + np.float32(1e-3) * white


def _pooled_levels(
    series: Series, target_age: float, white: np.ndarray, voxels: np.ndarray, sigma: np.ndarray
) -> Series:
    """The intensity of pure white matter around each voxel, mostly from those deep within it."""
    weight = white_core(white)

    def mean(values: np.ndarray) -> np.ndarray:
        return smooth(weight * values, sigma).ravel()[voxels]

    total, share = mean(np.ones_like(white)), mean(white)
    levels = {}
    for modality, images in series.items():
        target = images[target_age]
        level = mean(target) / total
        levels[modality] = {age: level + mean(image - target) / share for age, image in images.items()}
    return levels


def _logistic_curves(levels: Series, fluids: Mapping[str, float | None] | None) -> dict[str, np.ndarray]:
    """Eq. 1, with the same asymptotes everywhere. Myelin shows later on T2w, so each modality has its curves.

    One with too few scans for that takes those of the other, and is given only one lag for the whole brain.
    """
    curves: dict[str, np.ndarray] = {}
    for modality, by_age in sorted(levels.items(), key=lambda item: -len(item[1])):
        sign, ages = DIRECTIONS[modality], np.array(list(by_age))
        rising = sign * np.array(list(by_age.values()))
        if fluids is None:
            end = extremes(rising[:, ::7])
        else:
            fluid = fluids[modality]
            end = where_known(ages, rising[:, ::7], sign, fluid and sign * fluid)
        values = (rising - end.young) / end.amplitude
        if curves and len(ages) < FEWEST_SCANS["logistic"]:
            *_, onset, rate = next(iter(curves.values()))
            onset = onset + fit_lag(ages, values, onset, rate)
        else:
            onset, rate = fit_logistic(ages, values, None if fluids is None else end.rate)
        terms = np.broadcast_arrays(sign * end.young, 0, 0, sign * end.amplitude, onset, rate)
        curves[modality] = np.array(terms, np.float32)
    return {modality: curves[modality] for modality in levels}


def _fluid_level(images: Mapping[float, np.ndarray], fluid: np.ndarray, sign: int) -> float | None:
    """The intensity of CSF. Its purest voxels are the furthest from the tissues'."""
    inside = np.flatnonzero(fluid > 0.9)
    if len(inside) < _FEWEST_FLUID_VOXELS:
        return None
    return sign * float(
        np.median([np.percentile(sign * image.ravel()[inside], 15) for image in images.values()])
    )


def _polynomial_curves(levels: Mapping[float, np.ndarray], degree: int) -> np.ndarray:
    count = min(degree + 1, len(levels))
    values = np.array(list(levels.values()))
    terms = np.zeros((len(TERMS), values.shape[1]), np.float32)
    terms[:count] = np.linalg.pinv(np.vander(list(levels), count, increasing=True)) @ values
    return terms


def _median_of_neighbours(terms: np.ndarray, voxels: np.ndarray, shape: tuple[int, ...]) -> None:
    """Replace each parameter by its median over the 3 x 3 x 3 voxels around it that have a curve."""
    padded = tuple(n + 2 for n in shape)
    centres = np.ravel_multi_index(tuple(np.add(np.unravel_index(voxels, shape), 1)), padded)
    offsets = np.array([padded[1] * padded[2], padded[2], 1]) @ (np.indices((3, 3, 3)).reshape(3, -1) - 1)
    volume = np.full(np.prod(padded), np.inf, np.float32)
    for term in terms:
        if term.min() == term.max():
            continue
        volume[centres] = term
        for part in np.array_split(np.arange(len(voxels)), len(voxels) // 100_000 + 1):
            around = np.sort(volume[centres[part, None] + offsets], axis=1)
            count, rows = np.isfinite(around).sum(axis=1), np.arange(len(part))
            term[part] = (around[rows, (count - 1) // 2] + around[rows, count // 2]) / 2
