"""The references whose masks find the brain in a whole head."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TypeAlias

from infantbrain.io.images.reading import ImageSource, check_image
from infantbrain.library.store import Library
from infantbrain.library.template import Template
from infantbrain.parameters import InputParameters, part_of
from infantbrain.preprocessing.extraction import Reference
from infantbrain.preprocessing.preparation import Preparation

# A library's folder or public name, or stripped images.
BrainReference: TypeAlias = ImageSource | Sequence[ImageSource]


def preparation_by(
    parameters: InputParameters, *sources: ImageSource | Library | Template | None, spare: bool = False
) -> Preparation:
    """`spare` references serve only where the network recognises no brain."""
    found = tuple(each for source in sources if source is not None for each in _references(source))
    return Preparation(part_of(parameters, InputParameters), *(((), found) if spare else (found, ())))


def _references(source: ImageSource | Library | Template) -> list[Reference]:
    if isinstance(source, Library):
        return [
            Reference({m: source.folder / scan.files[m] for m in scan.modalities}, age=scan.age_months)
            for scan in source.scans
        ]
    if isinstance(source, Template):
        images = {m: source.folder / source.files[m] for m in source.modalities}
        return [Reference(images, source.folder / source.files["mask"], source.age)]
    source = Path(source).absolute() if isinstance(source, str | os.PathLike) else source
    check_image(source, "brain reference")
    return [Reference({"": source})]
