"""The stored form of an intensity model. Slicer imports this module: numpy only."""

import numpy as np
from numpy.typing import ArrayLike

TERMS = ("constant", "linear", "quadratic", "amplitude", "onset", "rate")


def predict(terms: np.ndarray, age: ArrayLike) -> np.ndarray:
    """constant + linear age + quadratic age² + amplitude / (1 + exp(-rate (age - onset))), in months.

    The first axis of `terms` follows `TERMS`.
    """
    constant, linear, quadratic, amplitude, onset, rate = terms
    months = np.asarray(age, terms.dtype)
    myelinated = 0.5 + 0.5 * np.tanh(0.5 * rate * (months - onset))
    return constant + (linear + quadratic * months) * months + amplitude * myelinated
