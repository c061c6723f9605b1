"""Finding out how a label map is coded, and whether a coding suits it."""

import os
from contextlib import suppress
from pathlib import Path

import numpy as np
from scipy import ndimage

from infantbrain.domain.tissues import CSF, GM, WM
from infantbrain.errors import InputError
from infantbrain.io.cohorts.bids_names import lookup_table_of
from infantbrain.io.cohorts.notes import listed
from infantbrain.io.images.reading import ImageSource, describe, read_channels, read_volume
from infantbrain.io.labels.known_codings import CODINGS
from infantbrain.io.labels.schemes import Scheme, given_scheme, read_scheme
from infantbrain.io.labels.segments import hidden_segments, segments_of
from infantbrain.io.labels.tissue_names import tissue_named

_FEWEST = 20  # voxels; a rarer value is a slip of the brush
_MOST_UNEXPLAINED = 0.02  # of the voxels, for a coding of many structures: each tool adds a few of its own
_MOST_UNTOLD = 0.05  # of the voxels, for structures whose names tell no tissue
_MANY_STRUCTURES = 20
# A map in that coding holds one of these. Without them, another coding explains as much.
_TELLING = {"drawem": range(4, 10), "drawem87": range(51, 83), "freesurfer": (41, 42), "mcrib": (41, 42)}
_SAMPLED_VOXELS = 500_000
_CLEARLY_DEEPER = 1.15
_WHITE_SHARES = (0.15, 0.85)  # of grey and white matter together
# White matter's share of the brain's surface over its share of the volume. Real brains have 0.1 to 0.4.
_MOST_WHITE_OUTSIDE, _INSIDE_OUT = 0.7, 1.3
_MOST_IN_VENTRICLES = 0.12  # of the brain


def own_scheme(source: ImageSource, table: Path | None = None) -> Scheme | None:
    """The coding that comes with a label file: its segments' names, or else its lookup `table`."""
    if not isinstance(source, str | os.PathLike):
        return None
    table = table or lookup_table_of(Path(source))
    return with_segments(given_scheme(table), source)


def region_names(source: ImageSource, table: Path | None = None) -> Scheme | None:
    """As `own_scheme`, for labels that may do without: a file beside them need not be a lookup table."""
    with suppress(InputError):
        return own_scheme(source, table)
    return None


def with_segments(scheme: Scheme | None, source: ImageSource) -> Scheme | None:
    """Each file numbers its own segments, so a name that tells a tissue overrides any `scheme`."""
    if not (segments := segments_of(source, describe(source, "label map"))):
        return scheme
    told = {each.label: tissue for each in segments if (tissue := tissue_named(each.name)) is not None}
    names = {each.label: each.name for each in segments}
    if told or scheme is None or any(each.label != each.value for each in segments):
        by_name = {scheme.names[value].casefold(): t for value, t in scheme.tissues.items()} if scheme else {}
        listed_too = {n: by_name[name.casefold()] for n, name in names.items() if name.casefold() in by_name}
        return Scheme(names, told | listed_too)
    return scheme


def guess_scheme(
    labels: np.ndarray, source: ImageSource, brain: np.ndarray | None = None, table: Path | None = None
) -> Scheme:
    """The file's own, or else the one known coding that explains both the values and where they lie."""
    if (own := own_scheme(source, table)) and any(own.tissues.values()):
        return own
    counts = np.bincount(labels.ravel())
    values = set(np.flatnonzero(counts >= _FEWEST).tolist()) - {0}
    sample = _sampled(labels)
    if len(values) == 1 and (brain is None or _is_white_alone(sample > 0, _sampled(brain))):
        return Scheme(dict.fromkeys(values, "WM"), dict.fromkeys(values, WM))
    fitting: dict[tuple[int | None, ...], Scheme] = {}  # codings that give the same tissues are one
    for name in CODINGS:
        scheme = read_scheme(name)
        strange = sum(counts[value] for value in values - scheme.names.keys()) / max(counts[1:].sum(), 1)
        explained = strange <= _MOST_UNEXPLAINED * (len(scheme.names) > _MANY_STRUCTURES)
        if explained and not values.isdisjoint(_TELLING.get(name, values)) and _is_a_brain(sample, scheme):
            fitting.setdefault(tuple(map(scheme.tissues.get, sorted(values))), scheme)
    most = max((len(values & scheme.names.keys()) for scheme in fitting.values()), default=0)
    best = [scheme for scheme in fitting.values() if len(values & scheme.names.keys()) == most]
    if len(best) != 1:
        cause = "several codings explain" if best else "no known coding explains"
        raise InputError(
            f"Cannot tell how {describe(source, 'label map')} is coded: {cause} its values "
            f"({listed([str(value) for value in sorted(values)])}) and where they lie. "
            + ("Name its labels after their tissues, such as white matter, or name" if own else "Name")
            + f" its coding with --label-scheme ({', '.join(CODINGS)} or a lookup table)."
        )
    return Scheme(best[0].names | own.names, best[0].tissues) if own else best[0]


def coding_warnings(labels: np.ndarray, source: ImageSource, scheme: Scheme) -> list[str]:
    """What speaks against reading the labels so."""
    name, counts, warnings = describe(source, "label map"), np.bincount(labels.ravel()), []
    values = [value for value in np.flatnonzero(counts >= _FEWEST).tolist() if value]
    if strange := [str(value) for value in values if value not in scheme.names]:
        warnings.append(
            f"T{name[1:]} holds values that its coding lacks ({listed(strange)}), so their tissue is "
            "unknown. Add them to a lookup table, or check --label-scheme."
        )
    untold = [value for value in values if value in scheme.names and value not in scheme.tissues]
    if counts[untold].sum() > _MOST_UNTOLD * counts[1:].sum():
        warnings.append(
            f"The tissue of {listed([scheme.names[value] for value in untold])} in {name} is unknown. "
            "Put GM, WM, CSF or background in the name, or in a column tissue of the lookup table."
        )
    tissues = scheme.to_tissues(_sampled(labels))
    if np.isin([GM, WM], tissues).all() and _white_outside(tissues) > _INSIDE_OUT:
        warnings.append(
            f"As {name} is read, its white matter lies outside its grey matter. "
            "Check its lookup table, or --label-scheme."
        )
    segments = segments_of(source, name)
    if isinstance(source, str | os.PathLike) and any(segment.layer for segment in segments):
        layers, merged = read_channels(Path(source), name).values, read_volume(source).values
        if layers.shape[1:] == merged.shape and (hidden := hidden_segments(layers, merged, segments)):
            warnings.append(
                f"Segments of {name} overlap, so {listed(hidden)} lost voxels: a shared voxel counts for the "
                "last segment whose name tells a tissue."
            )
    return warnings


def _sampled(values: np.ndarray) -> np.ndarray:
    step = max(1, round((values.size / _SAMPLED_VOXELS) ** (1 / 3)))
    return np.pad(values[::step, ::step, ::step], 3)


def _rim(region: np.ndarray) -> np.ndarray:
    """Its outer surface, without the walls of ventricles and of narrow sulci."""
    solid = ndimage.binary_fill_holes(ndimage.binary_closing(region))
    return region & ~ndimage.binary_erosion(solid)


def _white_outside(tissues: np.ndarray) -> float:
    solid = (tissues == GM) | (tissues == WM)
    return float(np.mean(tissues[_rim(solid)] == WM) / np.mean(tissues[solid] == WM))


def _is_a_brain(labels: np.ndarray, scheme: Scheme) -> bool:
    """Whether cortex covers white matter, CSF lies around that or in ventricles, and background outermost."""
    tissues = scheme.to_tissues(labels)
    _, grey, white, fluid = counts = np.bincount(tissues.ravel(), minlength=4)
    if not _WHITE_SHARES[0] < white / max(grey + white, 1) < _WHITE_SHARES[1]:
        return False
    if _white_outside(tissues) > _MOST_WHITE_OUTSIDE:
        return False
    at_rim = np.bincount(tissues[_rim(tissues > 0)], minlength=4) / np.maximum(counts, 1)
    if at_rim[CSF] < at_rim[GM] and fluid > _MOST_IN_VENTRICLES * (grey + white + fluid):
        return False
    background = np.isin(labels, [value for value, tissue in scheme.tissues.items() if value and not tissue])
    if np.count_nonzero(background) < _FEWEST:
        return True
    depth = ndimage.distance_transform_edt(
        ndimage.binary_fill_holes(ndimage.binary_closing(tissues > 0, iterations=2))
    )
    return bool(_CLEARLY_DEEPER * depth[background].mean() < depth[tissues == GM].mean())


def _is_white_alone(region: np.ndarray, brain: np.ndarray) -> bool:
    """Whether one label is white matter, rather than the whole brain, its cortex or a small structure."""
    if not 0.1 < region[brain].mean() < 0.7:
        return False
    depth = ndimage.distance_transform_edt(brain)
    return bool(depth[region & brain].mean() > _CLEARLY_DEEPER * depth[brain & ~region].mean())
