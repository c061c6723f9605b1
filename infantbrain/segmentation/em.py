"""Tissue segmentation by expectation maximisation (Van Leemput 1999).

Gaussian classes, optional priors, a polynomial bias field and a Markov random field. Two additions
suit infants: classes for voxels that hold two tissues, since the cortex is two voxels thick, and a
white matter mean that varies across the brain, since myelination does.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from infantbrain.domain.tissues import CSF, GM, WM
from infantbrain.geometry.separable import convolve
from infantbrain.progress import Progress
from infantbrain.registration.masked_image import MaskedImage
from infantbrain.segmentation.polynomial import Polynomials
from infantbrain.segmentation.tissues import Tissues

_GREY, _WHITE, _FLUID = GM - 1, WM - 1, CSF - 1
_PURE = np.eye(3, dtype=np.float32)
_MIXED = [t * _PURE[_GREY] + (1 - t) * _PURE[other] for other in (_WHITE, _FLUID) for t in (0.25, 0.5, 0.75)]
_CLASSES = np.array([*_PURE, *_MIXED], np.float32)  # each class's share of each tissue
_SAMPLE = 30_000  # voxels, from which the parameters are estimated
_ITERATIONS, _BEFORE_FIELDS, _SMOOTHING_PASSES = 30, 4, 2
_BIAS_DEGREE, _MYELIN_DEGREE = 3, 2
_NEIGHBOUR_WEIGHT = 1.5
_GRADES = (0.2, 0.43, 0.7)  # quantiles
_SETTINGS = (len(_GRADES) + 1) ** 2
_PRIOR_FLOOR = 0.02
_FILLS = (0.8, 0.6)  # a voxel on the outline may hold this little brain, and be as much darker
_CORTEX_MM = 2.0  # no white matter is expected nearer to the brain's outline


@dataclass(frozen=True, eq=False)
class Estimate:
    tissues: Tissues
    bias: np.ndarray  # (channel, z, y, x): divide the scan by it


def segment_em(
    scan: MaskedImage, modalities: Sequence[str], priors: Tissues | None = None, *, progress: Progress
) -> Estimate:
    """Without priors, this needs grey and white matter to differ in the same way across the brain."""
    progress.report(0.0, "Segmenting tissues")
    inside = np.flatnonzero(scan.mask)
    at_outline = _outline(scan.mask).ravel()[inside]
    whole = np.arange(len(inside)) if at_outline.mean() > 0.9 else np.flatnonzero(~at_outline)
    chosen = np.sort(np.random.default_rng(0).permutation(whole)[:_SAMPLE])
    values = scan.intensities.reshape(len(modalities), -1)[:, inside]
    depth = _depth_mm(scan).ravel()[inside]
    if priors is None:
        prior = np.ones((3, len(inside)), np.float32)
        prior[_WHITE] = np.clip(depth / _CORTEX_MM - 0.5, _PRIOR_FLOOR, 1)
        start = _first_guess(values[0, chosen], modalities[0], depth[chosen])
    else:
        prior = priors.shares.reshape(3, -1)[:, inside] + np.float32(_PRIOR_FLOOR)
        start = _PURE[prior[:, chosen].argmax(axis=0)].T

    setting = _settings(scan, depth, inside, chosen)
    mixture = _Mixture(values[:, chosen], setting[chosen], start, scan.grid.shape, inside[chosen])
    for iteration in range(_ITERATIONS):
        progress.report(0.5 * iteration / _ITERATIONS)
        mixture.improve(prior[:, chosen], fields=iteration >= _BEFORE_FIELDS)

    bias, white = mixture.fields()
    values, white = values / bias.reshape(len(bias), -1)[:, inside], white.reshape(len(bias), -1)[:, inside]
    logs = mixture.log_likelihoods(values, white, prior, setting)
    for fill in _FILLS:
        partly = mixture.log_likelihoods(
            values[:, at_outline] / np.float32(fill),
            white[:, at_outline],
            prior[:, at_outline],
            setting[at_outline],
        )
        logs[:, at_outline] = np.logaddexp(logs[:, at_outline], partly)
    likelihoods = np.exp(logs - logs.max(axis=0))
    shares = np.zeros((3, *scan.grid.shape), np.float32)
    neighbours = np.zeros_like(prior)
    for number in range(_SMOOTHING_PASSES + 1):
        progress.report(0.5 + 0.5 * number / (_SMOOTHING_PASSES + 1))
        if number:
            neighbours = _neighbour_mean(shares).reshape(3, -1)[:, inside]
        posterior = likelihoods * np.exp(_CLASSES @ (np.float32(_NEIGHBOUR_WEIGHT) * neighbours))
        shares.reshape(3, -1)[:, inside] = _CLASSES.T @ posterior / posterior.sum(axis=0)
    return Estimate(Tissues(shares, scan.grid), bias)


class _Mixture:
    """A voxel is bias * (its shares of the tissues' means + Gaussian noise)."""

    def __init__(
        self,
        values: np.ndarray,
        setting: np.ndarray,
        start: np.ndarray,
        shape: tuple[int, ...],
        sample: np.ndarray,
    ) -> None:
        self._values, self._setting = values, setting
        self._of_bias, self._of_myelin = (
            Polynomials(shape, sample, n) for n in (_BIAS_DEGREE, _MYELIN_DEGREE)
        )
        self._bias = np.tile(np.eye(self._of_bias.count)[0], (len(values), 1))
        self._myelin = np.zeros((len(values), self._of_myelin.count))  # added to white matter's mean
        members = [values[:, tissue > 0] if tissue.any() else values for tissue in start]
        self._means = np.array([np.median(each, axis=1) for each in members])
        self._least = np.diag(1e-3 * values.var(axis=1) + 1e-8)
        self._covariances = np.array([np.diag(0.5 * each.var(axis=1)) + self._least for each in members])
        self._weights = np.ones((len(_CLASSES), _SETTINGS), np.float32)
        self._weights[len(_PURE) :] = 0.3

    def log_likelihoods(
        self, values: np.ndarray, white: np.ndarray, prior: np.ndarray, setting: np.ndarray
    ) -> np.ndarray:
        """(class, voxel), priors included."""
        logs = _CLASSES @ np.log(prior)
        for log, shares, weight in zip(logs, _CLASSES, self._weights, strict=True):
            covariance = np.tensordot(shares, self._covariances, 1)
            whitening = np.linalg.inv(np.linalg.cholesky(covariance)).astype(np.float32)
            distance = np.square(whitening @ self._residuals(values, white, shares)).sum(axis=0)
            log += np.log(weight)[setting] - 0.5 * (np.float32(np.linalg.slogdet(covariance)[1]) + distance)
        return logs

    def improve(self, prior: np.ndarray, *, fields: bool) -> None:
        bias = np.clip([self._of_bias.at_sample(each) for each in self._bias], 0.3, 3).astype(np.float32)
        white = np.array([self._of_myelin.at_sample(each) for each in self._myelin], np.float32)
        values = self._values / bias
        logs = self.log_likelihoods(values, white, prior, self._setting)
        posterior = np.exp(logs - logs.max(axis=0))
        posterior /= posterior.sum(axis=0)

        totals, shares = posterior.sum(axis=1, dtype=float) + 1, _CLASSES.T @ posterior
        self._reweigh(posterior, prior)
        sums = shares @ values.T - (_CLASSES.T * _CLASSES[:, _WHITE]) @ posterior @ white.T
        self._means = np.linalg.solve(_CLASSES.T * totals @ _CLASSES, sums)
        for tissue, own in enumerate(_PURE):
            residuals = self._residuals(values, white, own)
            self._covariances[tissue] = (
                residuals * posterior[tissue] @ residuals.T / totals[tissue] + self._least
            )
        if not fields:
            return
        # Pure tissue says most about the fields, as a mixed voxel can explain anything by its shares.
        solid = posterior[_GREY] + posterior[_WHITE]
        for c, observed in enumerate(self._values):
            means = self._means[:, c]
            level = (posterior[_GREY] * means[_GREY] + posterior[_WHITE] * (means[_WHITE] + white[c])) / (
                solid + 1e-9
            )
            self._bias[c] = self._of_bias.fit(level, observed, solid, ridge=1e-4)
            corrected = observed / np.clip(self._of_bias.at_sample(self._bias[c]), 0.3, 3)
            self._myelin[c] = self._of_myelin.fit(
                np.ones_like(solid), corrected - means[_WHITE], posterior[_WHITE], ridge=1e-3
            )

    def fields(self) -> tuple[np.ndarray, np.ndarray]:
        """Each channel's bias, and what is added to white matter's mean, over the whole volume."""
        bias = np.clip([self._of_bias.everywhere(each) for each in self._bias], 0.3, 3)
        return bias, np.array([self._of_myelin.everywhere(each) for each in self._myelin])

    def _reweigh(self, posterior: np.ndarray, prior: np.ndarray) -> None:
        """So that each class is expected as often as it is found. Any mixture of two tissues is as likely."""
        expected = self._weights[:, self._setting] * np.exp(_CLASSES @ np.log(prior))
        members = np.eye(_SETTINGS, dtype=np.float32)[self._setting]
        self._weights *= (posterior @ members + 1) / (expected / expected.sum(axis=0) @ members + 1)
        mixed = self._weights[len(_PURE) :].reshape(2, -1, _SETTINGS)
        mixed[:] = mixed.mean(axis=1, keepdims=True)

    def _residuals(self, values: np.ndarray, white: np.ndarray, shares: np.ndarray) -> np.ndarray:
        residuals = values - (shares @ self._means).astype(np.float32)[:, None]
        return residuals - shares[_WHITE] * white if shares[_WHITE] else residuals


def _first_guess(values: np.ndarray, modality: str, depth: np.ndarray) -> np.ndarray:
    """CSF is darkest on T1w and brightest on T2w at every age. Of the other two, white matter lies deeper."""
    wetness = values if modality == "t2w" else -values
    low, high = np.percentile(wetness, [42, 85])
    fluid, wetter, drier = wetness >= high, (wetness >= low) & (wetness < high), wetness < low
    deeper_is_drier = (
        np.median(depth[drier]) > np.median(depth[wetter]) if drier.any() and wetter.any() else True
    )
    return np.array([wetter, drier, fluid] if deeper_is_drier else [drier, wetter, fluid])


def _depth_mm(scan: MaskedImage) -> np.ndarray:
    """Roughly how far each voxel lies below the outline."""
    spacing, mask = scan.grid.spacing[::-1], scan.mask
    coarse = ndimage.distance_transform_edt(np.pad(mask[::2, ::2, ::2], 1), 2 * spacing)[1:-1, 1:-1, 1:-1]
    depth = coarse.astype(np.float32).repeat(2, 0).repeat(2, 1).repeat(2, 2)[tuple(map(slice, mask.shape))]
    least = np.float32(spacing.min())
    return np.where(_outline(mask), least, np.maximum(depth, 2 * least))


def _settings(scan: MaskedImage, depth: np.ndarray, inside: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """A number for each voxel's grade of depth and of local variance. Each learns its own mix of classes.

    With one mix for the whole brain, white matter is expected near the surface, where its contrast is
    weakest. Its mean there then sinks towards grey matter's, and it takes over the cortex.
    """
    images, window = scan.intensities, [(0.25, 0.5, 0.25)] * 3
    variance = (convolve(images**2, window) - convolve(images, window) ** 2).sum(axis=0).ravel()[inside]
    deep, rough = (np.searchsorted(np.quantile(each[chosen], _GRADES), each) for each in (depth, variance))
    return deep * (len(_GRADES) + 1) + rough


def _outline(mask: np.ndarray) -> np.ndarray:
    return mask & ~ndimage.binary_erosion(mask)


def _neighbour_mean(shares: np.ndarray) -> np.ndarray:
    """The mean of the 26 voxels around each one, the nearer counting more."""
    return (convolve(shares, [(0.25, 0.5, 0.25)] * 3) - shares / 8) * np.float32(8 / 7)
