"""A segmented scan in a template's space."""

import os
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeAlias

from infantbrain.anatomy.child import Settings, visit_of
from infantbrain.anatomy.visit import Visit
from infantbrain.errors import InputError
from infantbrain.io.cohorts.sessions import ScanFiles
from infantbrain.io.results.outputs import LabelMap, Output
from infantbrain.io.spaces import Space
from infantbrain.methods.alignment import Alignment
from infantbrain.methods.joint.alternation import register_pair
from infantbrain.methods.joint.scan import joint_of
from infantbrain.parameters import JointParameters
from infantbrain.progress import Progress
from infantbrain.report.learning import image_overlays
from infantbrain.workflows.result import Extras

SpaceSource: TypeAlias = str | os.PathLike[str]

_ANY_MONTHS = 12.0  # a template's age is not known, and only its warnings would use it


def in_space(visit: Visit, space: Space, progress: Progress) -> Extras:
    """The template is segmented too, and the tissues are registered, as `joint` does with a fixed scan."""
    segmenting, registering = progress.stages(segmenting=1, registering=1)
    segmenting.report(0.0, f"Segmenting the template {space.label}")
    template = _template(tuple((key, path, path.stat().st_mtime_ns) for key, path in space.images.items()))
    parameters = JointParameters(same_child="no")
    fixed, moving = (
        joint_of(each, None, parameters, to_template=False, progress=segmenting) for each in (template, visit)
    )
    found = Alignment.of(template, visit, register_pair(fixed, moving, parameters, progress=registering)[0])
    outputs: dict[str, Output] = {
        "transform": found.registration.fixed_to_moving,
        "inverse_transform": found.registration.moving_to_fixed,
        **dict(zip(("warped", "warped_2"), map(found.warped, visit.volumes), strict=False)),
        "warped_labels": LabelMap(found.warped(visit.label_maps()["labels"], "label").values, template.grid),
    }
    measures: dict[str, Any] = {"steps": ["space"], "space": {"name": space.label, **found.measures}}
    warnings = [f"With {space.label}: {text}" for text in found.quality.warnings()]
    return Extras(
        outputs, measures, warnings, image_overlays(found.registration, template.image, visit.image)
    )


@lru_cache(3)
def _template(images: tuple[tuple[str, Path, int], ...]) -> Visit:
    """A cohort's tasks in one process share it."""
    files = ScanFiles("template", _ANY_MONTHS, {key: path for key, path, _ in images})
    template = visit_of(files, Settings(), Progress())
    if template.segmentation is None:
        raise InputError(f"Cannot use {images[0][1]} as a space: the network recognises no brain in it.")
    return replace(template, warnings=(), steps={})
