"""The one loader: from the files that the user gave to a prepared `Scan`."""

from collections.abc import Callable
from dataclasses import replace
from typing import Literal, TypeAlias

import numpy as np

from infantbrain.domain.tissues import WM
from infantbrain.errors import InputError
from infantbrain.geometry.grid import Volume, bounding_box
from infantbrain.io.cohorts.sessions import Files
from infantbrain.io.images.reading import ImageSource, describe
from infantbrain.io.labels.codings import coding_warnings, guess_scheme, region_names, with_segments
from infantbrain.io.labels.schemes import Scheme, read_labels
from infantbrain.preprocessing.from_labels import brain_of_labels
from infantbrain.preprocessing.labels import Labels
from infantbrain.preprocessing.own_image import on_first_image
from infantbrain.preprocessing.preparation import Preparation
from infantbrain.preprocessing.scans import Scan, read_scan
from infantbrain.progress import Progress

# What labels must be: any regions, tissues with white matter, or tissues that cover the whole brain.
LabelKind: TypeAlias = Literal["regions", "tissues", "brain"]


def load(
    files: Files,
    scheme: Scheme | None = None,
    preparation: Preparation | None = None,
    progress: Progress | None = None,
    *,
    labels: LabelKind = "tissues",
    restore: Callable[[Scan], Scan | None] = lambda _: None,
) -> Scan:
    """Read a scan's images, mask and labels, and prepare it. Without a `preparation` it stays as it is.

    `scheme` is the coding of the labels, which is guessed if it is not given. Labels of the whole
    `"brain"` give a head its mask. The scan's warnings say what is implausible. `restore` may
    give the prepared scan from a stored result, in place of the `preparation`.
    """
    if files.fault:
        raise InputError(files.fault)
    progress = progress or Progress()
    if files.prepared is not None:
        scheme, preparation = files.prepared, None
    progress.report(0.0, f"Reading {files.name}")
    placed = (
        files if preparation and preparation.parameters.align == "no" else on_first_image(files, progress)
    )
    scan = read_scan(files.images, files.name, placed.mask, files.age)
    if preparation is not None:
        given = [*scan.volumes, *([Volume(scan.mask, scan.grid)] if scan.outline == "given" else [])]
        scan = replace(scan, digests=tuple(each.digest for each in given))
    if restored := restore(scan):
        scan = restored
    elif (
        placed.labels is not None and labels == "brain" and preparation and preparation.needs_extraction(scan)
    ):
        found = _labels(files, placed.labels, replace(scan, outline="none"), scheme, labels)
        values, outside = found.on(scan.grid), [n for n, tissue in found.scheme.tissues.items() if not tissue]
        image = [each for each in scan.volumes if each.grid.matches(scan.grid)][-1]  # T2w, if it can be
        brain = Volume((values > 0) & ~np.isin(values, outside), scan.grid)
        scan = scan.outlined(brain_of_labels(brain, image), "labels")
    scan = preparation(scan, progress) if preparation and not restored else scan
    if files.labels is None or placed.labels is None:
        return scan
    found = _labels(files, placed.labels, scan, scheme, labels)
    checked = preparation and found.holds(WM)
    warnings = coding_warnings(found.volume.values, files.labels, found.scheme) if checked else []
    return replace(scan, labels=found).warned(warnings)


def load_correction(files: Files, scan: Scan, scheme: Scheme | None, progress: Progress) -> Labels:
    """The corrected structures of a scan that is loaded already."""
    files = replace(files, labels=files.corrected, mask=None, label_table=None)
    placed = on_first_image(files, progress) if "moved_mm" in scan.steps else files
    assert placed.labels is not None
    found = _labels(files, placed.labels, scan, scheme, "tissues")
    if not found.has_tissues:
        raise InputError(f"Cannot use {found.name}: it has no grey matter. Check --label-scheme.")
    return found


def _labels(files: Files, placed: ImageSource, scan: Scan, scheme: Scheme | None, kind: LabelKind) -> Labels:
    """`placed` holds the labels where the first image has the head. Their coding comes with their file."""
    source, values = files.labels, read_labels(placed, scan.grid, scan.mask)
    assert source is not None
    box = bounding_box(scan.mask | (values > 0), 2)
    volume, brain = Volume(values, scan.grid).cropped(box), scan.mask[box] if scan.has_outline else None
    try:
        scheme = (scheme and with_segments(scheme, source)) or guess_scheme(
            volume.values, source, brain, files.label_table
        )
    except InputError:
        if kind != "regions":
            raise
        scheme = region_names(source, files.label_table) or Scheme({}, {})
    found = Labels(volume, scheme, describe(source, "label map"))
    if kind != "regions" and not found.holds(WM):
        raise InputError(f"Cannot use {found.name}: it has no white matter. Check --label-scheme.")
    return found
