"""How well two label maps on one grid agree."""

import numpy as np

from infantbrain.io.labels import TISSUES


def dice(one: np.ndarray, other: np.ndarray) -> float:
    """Of two masks. Two empty ones agree."""
    sizes = np.count_nonzero(one) + np.count_nonzero(other)
    return float(2 * np.count_nonzero(one & other) / sizes) if sizes else 1.0


def tissue_dice(one: np.ndarray, other: np.ndarray) -> dict[str, float]:
    scores = {name: dice(one == code, other == code) for name, code in TISSUES.items()}
    return {**scores, "mean": float(np.mean(list(scores.values())))}
