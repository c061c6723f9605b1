"""Simulated tables of a study's volumes, with a known difference between two groups."""

from collections.abc import Sequence
from typing import Any

import numpy as np

# The share of the growth to two years that is complete at each age.
SHAPES = {
    "saturating": lambda ages: 1 - np.exp(-ages / 7),
    "logarithmic": lambda ages: np.log1p(ages / 3) / np.log(9),
    "straight": lambda ages: ages / 24,
}


def simulated_study(
    seed: int,
    children: int,
    regions: int,
    *,
    visits: Sequence[float] = (1, 6, 12, 24),
    attended: float = 0.8,
    faster: float = 0.0,
    larger: float = 0.0,
    shape: str = "saturating",
    error: float = 0.02,
) -> list[dict[str, Any]]:
    """Levels differ by 8% between children, and paces by 10%. With `attended` 0, each child has one visit."""
    random, rows = np.random.default_rng(seed), list[dict[str, Any]]()
    for child in range(children):
        group, planned = child % 2, np.array(visits, float)
        came = random.random(len(visits)) < attended
        came[random.integers(len(visits))] |= not came.any()
        ages = (planned + random.normal(0, 0.2 + 0.04 * planned))[came]
        levels = np.exp(random.normal(0, 0.08, (regions, 1))) * (1 + larger * group)
        paces = random.normal(1 + faster * group, 0.1, (regions, 1))
        volumes = 10 * levels * (1 + 1.3 * paces * SHAPES[shape](ages))
        volumes *= np.exp(random.normal(0, error, volumes.shape))
        own = {"group": "ab"[group], "sex": "FM"[child // 2 % 2]}
        rows += [
            {
                "subject": f"sub-{child}",
                "session": f"ses-{n}",
                "age_months": float(age),
                **own,
                "region": f"region {region}",
                "volume_ml": float(volumes[region, n]),
            }
            for n, age in enumerate(ages)
            for region in range(regions)
        ]
    return rows
