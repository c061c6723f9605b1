"""Putting the user's own structures in the place of a segmentation's."""

import re
from collections import defaultdict
from dataclasses import replace

import numpy as np
from scipy import ndimage

from infantbrain.anatomy.visit import Visit
from infantbrain.domain.parcels import LEFT, PARCELS, RIGHT
from infantbrain.domain.structures import HINDBRAIN, OUTER_CSF, STRUCTURES, Part
from infantbrain.domain.tissues import TISSUES, WM
from infantbrain.geometry.grid import Volume, bounding_box
from infantbrain.io.labels.schemes import Scheme
from infantbrain.preprocessing.labels import Labels, is_bare
from infantbrain.segmentation.builtin.segmenting import Segmentation
from infantbrain.segmentation.overlap import dice
from infantbrain.segmentation.tissues import Tissues

_REACH = 2  # voxels from an edit, within which the partial volumes give way to the labels
_LEAST_AGREEMENT = 0.6  # the Dice of white matter
_TISSUE = np.zeros(max(STRUCTURES) + 1, np.uint8)
_TISSUE[list(STRUCTURES)] = [TISSUES[each.tissue] for each in STRUCTURES.values()]
# FreeSurfer's codes that are part of one of ours: the temporal horns, and the choroid plexus.
_WITHIN = {5: 4, 31: 4, 44: 43, 63: 43, 9: 10, 48: 49}
_NUCLEI = (
    Part.THALAMUS,
    Part.CAUDATE,
    Part.PUTAMEN,
    Part.PALLIDUM,
    Part.ACCUMBENS,
    Part.VENTRAL_DIENCEPHALON,
)
# What a label's name says. All that match count, within the label's tissue.
_WORDS = {
    "cerebell|vermis": (Part.CEREBELLAR_CORTEX, Part.CEREBELLAR_WHITE_MATTER),
    r"stem|\bpons|midbrain|medulla": (Part.BRAINSTEM,),
    r"ventric|\bvent\b|choroid": (Part.VENTRICLES,),
    r"outer|extra|subarach": (Part.OUTER_CSF,),
    r"(?<!para)hippocamp": (Part.HIPPOCAMPUS,),
    "amygdala": (Part.AMYGDALA,),
    r"\bthalam": (Part.THALAMUS,),
    "caudate": (Part.CAUDATE,),
    "putamen|lenti": (Part.PUTAMEN,),
    "pallid|lenti": (Part.PALLIDUM,),
    "accumbens": (Part.ACCUMBENS,),
    "ventral ?dc|subthalam": (Part.VENTRAL_DIENCEPHALON,),
    "deep|subcortical|ganglia": _NUCLEI,
    r"^(?!.*cerebell).*(\bcort|\bctx|gyr|lobe|insula|cerebral|callosum)": (Part.CORTEX, Part.WHITE_MATTER),
}


def corrected(visit: Visit, labels: Labels) -> Visit:
    """The labels decide every voxel. The segmentation only tells what they leave open, such as a side."""
    assert visit.segmentation is not None
    whole = labels.on(visit.grid)
    box = Volume(whole, visit.grid).cropped(bounding_box(visit.mask | (whole > 0), 1))
    found, values = visit.segmentation.placed_on(box.grid), box.values
    before, codes = found.structures, _coded(values, labels, found.structures)
    if visit.outline == "given":
        codes = np.where(before > 0, np.where(codes > 0, codes, np.uint8(OUTER_CSF)), 0).astype(np.uint8)
    elif is_bare(_TISSUE[codes]):
        hindbrain = [code for code, each in STRUCTURES.items() if each.part in HINDBRAIN]
        codes[(codes == 0) & (before > 0) & ~np.isin(before, hindbrain)] = OUTER_CSF
    own = np.where(np.isin(values, list(PARCELS)), values, 0).astype(np.uint16) * _is_freesurfers(
        labels.scheme
    )
    found = replace(_relabelled(found, codes), parcels=own if own.any() else None)
    mask = Volume(found.mask, found.grid).placed_on(visit.grid).values
    new = replace(
        Visit.of(replace(visit, mask=mask), found), uncorrected=visit.segmentation, notes=visit.notes
    )
    if (agreement := dice(_TISSUE[before] == WM, _TISSUE[codes] == WM)) >= _LEAST_AGREEMENT:
        return new
    doubt = (
        f"The white matter of {labels.name} agrees little with that of {visit.names[0]} "
        f"(Dice {agreement:.2f}): check that the labels are of this scan, and their coding."
    )
    return new.noting([doubt])


def _relabelled(found: Segmentation, codes: np.ndarray) -> Segmentation:
    """Partial volumes stay where nothing was edited. Labels that differ all over are just counted."""
    before, size = found.structures, len(_TISSUE)
    touched = ndimage.maximum_filter(codes != before, 2 * _REACH + 1)
    if np.mean(touched[before > 0]) > 0.5:
        touched[:] = True
    shares = np.where(touched, Tissues.of_labels(_TISSUE[codes], found.grid).shares, found.tissues.shares)
    edge = ndimage.maximum_filter(before, 3) != ndimage.minimum_filter(before, 3)
    kept = np.bincount(before[edge & ~touched], minlength=size) / np.maximum(
        np.bincount(before[edge], minlength=size), 1
    )
    old, new = (
        np.bincount(each.ravel(), minlength=size) * found.grid.voxel_volume / 1000 for each in (before, codes)
    )
    millilitres = {
        code: float(new[code] + kept[code] * (found.millilitres.get(code, 0.0) - old[code]))
        for code in STRUCTURES
        if new[code]
    }
    tissues = Tissues(shares, found.grid)
    return replace(found, tissues=tissues, structures=codes, millilitres=millilitres, alone=None)


def _coded(values: np.ndarray, labels: Labels, ours: np.ndarray) -> np.ndarray:
    """A label that may be several of our structures takes the nearest of them."""
    groups, codes = defaultdict(list), np.zeros(ours.shape, np.uint8)
    for value in labels.present:
        groups[_meanings(value, labels.scheme)].append(value)
    for meanings, members in groups.items():
        if not meanings:
            continue
        where, known = np.isin(values, members), np.isin(ours, meanings) & (len(meanings) > 1)
        codes[where] = np.where(known[where], ours[where], meanings[0])
        if known.any() and (where := where & ~known).any():
            nearest = ndimage.distance_transform_edt(~known, return_distances=False, return_indices=True)
            codes[where] = ours[tuple(nearest[:, where])]
    return codes


def _is_freesurfers(scheme: Scheme) -> bool:
    return scheme.tissues.get(2) == scheme.tissues.get(41) == WM and scheme.tissues.get(
        3
    ) == scheme.tissues.get(42)


def _meanings(value: int, scheme: Scheme) -> tuple[int, ...]:
    """The codes of the structures that a label may be. There is none for what is not brain."""
    if ours := [code for code, each in STRUCTURES.items() if each.name == scheme.names.get(value)]:
        return tuple(ours)
    if _is_freesurfers(scheme):
        cortex = {LEFT // 1000: 3, RIGHT // 1000: 42, 11: 3, 12: 42, 3: 2, 4: 41}.get(value // 1000)
        if (code := cortex or _WITHIN.get(value, value)) in STRUCTURES and scheme.tissues.get(value) != 0:
            return (code,)
    tissue, name = scheme.tissues.get(value), re.sub(r"[\W_]+", " ", scheme.names.get(value, "")).lower()
    codes = [code for code in STRUCTURES if tissue in (None, _TISSUE[code])]
    parts = {part for words, each in _WORDS.items() if re.search(words, name) for part in each}
    codes = [code for code in codes if STRUCTURES[code].part in parts] or codes
    sides = [
        side
        for side, words in (("Left", r"\b(left|lh|l)\b"), ("Right", r"\b(right|rh|r)\b"))
        if re.search(words, name)
    ]
    return tuple([code for code in codes if STRUCTURES[code].name.partition("-")[0] in sides] or codes)
