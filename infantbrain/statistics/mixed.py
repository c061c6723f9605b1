"""A linear mixed model with each child's own level and pace, by restricted maximum likelihood.

It follows Bates 2015, and its tests have Satterthwaite's degrees of freedom as in Kuznetsova 2017.
statsmodels has only the large-sample test.
"""

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
from scipy import optimize, stats

_STEP = 1e-3  # of the finite differences


class NotFitted(Exception):
    """Says why a model cannot be fitted."""


@dataclass(frozen=True, eq=False)
class Fit:
    weights: np.ndarray  # of the fixed terms
    covariance: np.ndarray  # of the weights
    between: np.ndarray  # the covariance of the children's own terms
    within: float  # the variance that is left
    slopes: np.ndarray  # of `covariance`, by each of the variances' parameters
    uncertainty: np.ndarray  # the covariance of those parameters
    most_freedom: int

    def estimates(self, contrasts: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each row: the estimate, its standard error, and its degrees of freedom."""
        variances = np.einsum("ip,pq,iq->i", contrasts, self.covariance, contrasts)
        slopes = np.einsum("ip,kpq,iq->ik", contrasts, self.slopes, contrasts)
        spread = np.einsum("ik,kl,il->i", slopes, self.uncertainty, slopes)
        freedom = np.clip(2 * variances**2 / np.maximum(spread, 1e-300), 1, self.most_freedom)
        return contrasts @ self.weights, np.sqrt(variances), freedom

    def p_value(self, contrasts: np.ndarray) -> float:
        """That all the rows are zero."""
        apart = np.linalg.eigh(contrasts @ self.covariance @ contrasts.T)[1].T @ contrasts
        values, errors, freedom = self.estimates(apart)
        below = float(freedom.min())
        if below > 2:
            mean = np.sum(freedom / (freedom - 2))
            below = 2 * mean / (mean - len(freedom))
        return float(stats.f.sf(np.mean((values / errors) ** 2), len(values), below))


def fit_mixed(values: np.ndarray, fixed: np.ndarray, own: np.ndarray, children: np.ndarray) -> Fit:
    """`fixed` and `own` have a row for each value. Each child has its own weights of the `own` terms."""
    if len(values) < fixed.shape[1] + 2:
        raise NotFitted(f"{len(values)} scans are too few for {fixed.shape[1]} terms")
    if np.linalg.matrix_rank(fixed) < fixed.shape[1]:
        raise NotFitted("a term is constant or follows from the others, as when each group has other ages")
    start = np.linalg.lstsq(fixed, values)[0]
    left = values - fixed @ start
    if (scale := float(left.std())) < 1e-9:
        raise NotFitted("its values do not vary about the curve")
    model, size = _Deviance(left / scale, fixed, own, children), own.shape[1]
    factor = np.eye(size)[np.tril_indices(size)]
    if size:
        factor = min((_least(model, by * factor) for by in (1.0, 5.0)), key=model.profiled)
        if np.abs(factor).max() > 1e4 or not np.isfinite(model.profiled(factor)):
            raise NotFitted("each child's values lie on its own curve without any error")
    _, weights, inverse, squares = model.solve(factor)
    sigma = np.sqrt(squares / model.freedom)
    slopes, uncertainty = _sensitivity(model, np.append(factor, np.log(sigma)))
    variance = float(sigma * scale) ** 2
    return Fit(
        start + scale * weights,
        variance * inverse,
        variance * model.between(factor),
        variance,
        scale**2 * slopes,
        uncertainty,
        model.freedom,
    )


class _Deviance:
    """The children's covariance is that of the errors times a triangular `factor` times its transpose."""

    def __init__(self, values: np.ndarray, fixed: np.ndarray, own: np.ndarray, children: np.ndarray) -> None:
        both, self._size, count = np.column_stack([fixed, values]), own.shape[1], children.max() + 1
        self.freedom, self._whole = len(values) - fixed.shape[1], both.T @ both
        self._own, self._mixed = (
            np.zeros((count, self._size, self._size)),
            np.zeros((count, self._size, both.shape[1])),
        )
        np.add.at(self._own, children, own[:, :, None] * own[:, None])
        np.add.at(self._mixed, children, own[:, :, None] * both[:, None])

    def _lower(self, factor: np.ndarray) -> np.ndarray:
        lower = np.zeros((self._size, self._size))
        lower[np.tril_indices(self._size)] = factor
        return lower

    def between(self, factor: np.ndarray) -> np.ndarray:
        return self._lower(factor) @ self._lower(factor).T

    def solve(self, factor: np.ndarray) -> tuple[float, np.ndarray, np.ndarray, float]:
        """The log determinants, the weights, their covariance over the errors', and the sum of squares."""
        lower = self._lower(factor)
        roots = np.linalg.cholesky(np.eye(self._size) + lower.T @ self._own @ lower)
        parts = lower.T @ self._mixed
        for row in range(self._size):  # forward substitution, for all children at once
            parts[:, row] -= np.einsum("ck,ckp->cp", roots[:, row, :row], parts[:, :row])
            parts[:, row] /= roots[:, row, row, None]
        flat = parts.reshape(-1, len(self._whole))
        sums = self._whole - flat.T @ flat
        inverse = np.linalg.inv(sums[:-1, :-1])
        weights = inverse @ sums[:-1, -1]
        logs = 2 * np.log(np.diagonal(roots, axis1=1, axis2=2)).sum() + np.linalg.slogdet(sums[:-1, :-1])[1]
        return float(logs), weights, inverse, max(float(sums[-1, -1] - weights @ sums[:-1, -1]), 1e-12)

    def profiled(self, factor: np.ndarray) -> float:
        logs, _, _, squares = self.solve(factor)
        return logs + self.freedom * float(np.log(squares))

    def at(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """The deviance and the weights' covariance. The factor is followed by the errors' log SD."""
        logs, _, inverse, squares = self.solve(point[:-1])
        variance = np.exp(2 * point[-1])
        return logs + 2 * self.freedom * point[-1] + squares / variance, variance * inverse


def _least(model: _Deviance, start: np.ndarray) -> np.ndarray:
    try:
        found = optimize.minimize(
            model.profiled, start, method="L-BFGS-B", options={"eps": 1e-6, "ftol": 1e-11}
        )
    except np.linalg.LinAlgError as error:
        raise NotFitted("its variances cannot be told apart") from error
    if found.status == 1:
        raise NotFitted("the search for its variances did not converge")
    return np.asarray(found.x)


def _sensitivity(model: _Deviance, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How the weights' covariance changes with each parameter, and the parameters' own covariance."""
    steps, centre = np.diag(_STEP * np.maximum(np.abs(point), 1)), model.at(point)[0]
    ups, downs = ([model.at(point + sign * step) for step in steps] for sign in (1, -1))
    slopes = np.array([(up[1] - down[1]) / 2 for up, down in zip(ups, downs, strict=True)])
    bends = [up[0] + down[0] - 2 * centre for up, down in zip(ups, downs, strict=True)]
    curvature = np.diag(bends)
    for i, j in combinations_with_replacement(range(len(point)), 2):
        if i != j:
            both = sum(model.at(point + sign * (steps[i] + steps[j]))[0] for sign in (1, -1)) - 2 * centre
            curvature[i, j] = curvature[j, i] = (both - bends[i] - bends[j]) / 2
    values, vectors = np.linalg.eigh(curvature)
    kept = values > 1e-7 * values.max()  # a variance that the visits do not determine counts as known
    return slopes, 2 * (vectors[:, kept] / values[kept]) @ vectors[:, kept].T
