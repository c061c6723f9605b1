"""A registration's measures, in words."""

from collections.abc import Mapping
from typing import Any

_CHILDREN = {
    True: "Registered as one child's scans, with a stiff deformation.",
    False: "Registered as two children's scans.",
}


def dice_lines(scores: Mapping[str, Mapping[str, float] | None]) -> list[str]:
    """A line for each title that has scores."""
    return [
        f"{title}: {', '.join(f'{name} {value:.3f}' for name, value in dice.items())}."
        for title, dice in scores.items()
        if dice
    ]


def same_child_lines(measures: Mapping[str, Any]) -> list[str]:
    """One line, if the measures say how the pair was taken."""
    same_child = measures.get("same_child")
    return [] if same_child is None else [_CHILDREN[same_child]]
