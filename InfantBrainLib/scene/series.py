"""One child's nodes, sorted by the age to which they belong."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import slicer

from infantbrain.domain.ages import Age, parse_age
from infantbrain.errors import InputError
from InfantBrainLib.scene.sequences import ages_of, items_as_displayed

Series: TypeAlias = (
    slicer.vtkMRMLSequenceNode | Sequence[slicer.vtkMRMLNode | None] | Mapping[Age, slicer.vtkMRMLNode | None]
)

_SAME_AGE = 0.025  # months: under a day, so that "2wk" meets 0.46


def by_age(
    inputs: Mapping[str, Series | None], ages: Sequence[Age] | None, scratch: slicer.vtkMRMLScene
) -> dict[float, dict[str, slicer.vtkMRMLNode]]:
    """For each age in months, youngest first, its nodes by their key in `inputs`.

    Lists and sequences follow `ages`. Without those, a sequence has the ages of its index, and a
    list those of the first sequence. The items of sequences are copied into `scratch`.
    """
    if ages is not None and (isinstance(ages, str) or not hasattr(ages, "__len__")):
        raise InputError(f'The ages are {ages!r}: give one for each scan, such as ["2wk", "6mo", "1y"].')
    visits: dict[float, dict[str, slicer.vtkMRMLNode]] = {}
    first = next((each for each in inputs.values() if isinstance(each, slicer.vtkMRMLSequenceNode)), None)
    for key, series in inputs.items():
        for age, node in _dated(key, series, ages, first, scratch):
            if node is None:
                continue
            months = parse_age(age)
            months = next((known for known in visits if abs(known - months) < _SAME_AGE), months)
            if key in visits.setdefault(months, {}):
                raise InputError(
                    f"Two {key} inputs have the same age, {months:.3g} months: keep one, or correct an age."
                )
            visits[months][key] = node
    return dict(sorted(visits.items()))


def _dated(
    key: str,
    series: Series | None,
    ages: Sequence[Age] | None,
    first_sequence: slicer.vtkMRMLSequenceNode | None,
    scratch: slicer.vtkMRMLScene,
) -> list[tuple[Age, Any]]:
    if series is None or isinstance(series, Mapping):
        return list((series or {}).items())
    if isinstance(series, slicer.vtkMRMLSequenceNode):
        nodes, index = items_as_displayed(series, scratch), series
    elif isinstance(series, list | tuple):
        nodes, index = list(series), first_sequence
    else:
        raise InputError(f"Give {key} as a list of nodes, a dictionary of nodes by age, or a sequence node.")
    if ages is None:
        ages = [] if index is None else ages_of(index)
    if len(ages) != len(nodes):
        raise InputError(
            f"There are {len(ages)} ages for {len(nodes)} {key} inputs: "
            "give as many of each, with None for a node that is missing."
        )
    return list(zip(ages, nodes, strict=True))
