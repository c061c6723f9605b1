"""The fixed image of `joint`, when no fixed scan is given: a library's template, or the built-in one."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from infantbrain.geometry.grid import Volume
from infantbrain.io.results.outputs import LabelMap, Output
from infantbrain.library.store import Library
from infantbrain.preprocessing.scans import Scan
from infantbrain.segmentation.builtin.atlas import TEMPLATE_MONTHS
from infantbrain.segmentation.builtin.painting import painted, template_tissues

_CORTEX = 100  # its intensity


@dataclass(frozen=True, eq=False)
class FixedTemplate:
    given: Scan
    labels: Volume
    outputs: dict[str, Output]  # the built-in one is written with the result, since the user has no copy

    @classmethod
    def of_library(cls, library: Library, modalities: Sequence[str]) -> "FixedTemplate":
        template = library.given_template
        return cls(template.read([template.like(modalities)]), library.tissues(library.template), {})

    @classmethod
    def builtin(cls, modality: str, *, hindbrain: bool = True) -> "FixedTemplate":
        tissues = template_tissues(hindbrain=hindbrain)
        labels, values = (
            LabelMap(tissues.labels, tissues.grid),
            painted(tissues, modality, TEMPLATE_MONTHS).values,
        )
        image = Volume(np.rint(_CORTEX * values * (labels.values > 0)).astype(np.uint8), tissues.grid)
        given = Scan([image], [], ["the built-in template"], labels.values > 0, "given")
        return cls(given, labels, {"template": image, "template_labels": labels})
