"""The kinds of image that we take. Slicer imports this module: standard library only."""

from collections.abc import Container, Iterable

MODALITY_NAMES = {"t1w": "T1w", "t2w": "T2w"}


def modalities_in(keys: Container[str]) -> tuple[str, ...]:
    """The modalities among the keys, in the order of a scan's channels."""
    return tuple(modality for modality in MODALITY_NAMES if modality in keys)


def named(modalities: Iterable[str]) -> str:
    return " with ".join(MODALITY_NAMES[modality] for modality in modalities)
