"""What `forest register` finds."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import SimpleITK as sitk

from infantbrain.anatomy.visit import Visit
from infantbrain.geometry.grid import Volume
from infantbrain.io.images.reading import to_image
from infantbrain.io.results.outputs import Output
from infantbrain.io.transforms.files import to_itk
from infantbrain.library.template import BuiltinTemplate
from infantbrain.methods.alignment import Alignment
from infantbrain.methods.forest.finishing import Finished
from infantbrain.methods.forest.model import Choice
from infantbrain.methods.forest.prediction import Prediction
from infantbrain.methods.forest.scoring import scored
from infantbrain.methods.forest.space import TemplateSpace
from infantbrain.methods.surface_distance import CorticalDistance
from infantbrain.parameters import ForestParameters
from infantbrain.report.learning import forest_pictures
from infantbrain.report.page import Section
from infantbrain.report.surfaces import distance_pictures
from infantbrain.runner.record import Run
from infantbrain.workflows.new_scans import as_fixed
from infantbrain.workflows.register import RegistrationResult

_BRIGHTNESS = 1000  # the template-like image has no unit


class ForestResult(RegistrationResult):
    """What `forest_register` found: a `RegistrationResult` whose moving scan is yours.

    The images below are on your scan's grid.

    Attributes
    ----------
    initial_transform : SimpleITK.Transform
        As ``transform``, but before the finish: the affine stage, and any predicted displacement.
    template_like : SimpleITK.Image
        Your scan as it should look at the template's age.
    confidence : SimpleITK.Image
        1 where the trees agree, and 0 where they differ as much as the training samples do.
    """

    _command = "forest register"
    _roles = ("fixed", "scan")

    def __init__(
        self,
        run: Run,
        parameters: ForestParameters,
        space: TemplateSpace,
        visits: Sequence[Visit],
        choice: Choice,
        prediction: Prediction,
        found: Finished,
        apart: CorticalDistance | None,
    ) -> None:
        """The second of the `visits`, if there is one, is the fixed scan."""
        visit, own, self._initial = visits[0], visits[0].image, found.initial
        if len(visits) > 1:
            fixed, theirs = as_fixed(visits[1]), visits[1].truth
        else:
            fixed = space.visit.channel(space.template.modalities.index(prediction.modality))
            theirs = Volume(space.tissues.labels, space.tissues.grid)
        alignment = Alignment.of(fixed, visit, found.registration)
        self._like = Volume(_BRIGHTNESS * np.maximum(prediction.on_scan(prediction.appearance), 0), own.grid)
        self._confidence = Volume(np.minimum(prediction.on_scan(prediction.confidence), 1), own.grid)
        measures = {
            "age_months": visit.age,
            "modalities": list(choice.modalities),
            "forest_ages_months": [entry.age_months for entry, _ in choice.weighted],
            "confidence": float(self._confidence.values[own.mask].mean()),
            "same_child": found.same_child,
        }
        warped = alignment.warped(self._like).values * fixed.mask
        outputs: dict[str, Output] = {
            "initial_transform": found.initial,
            "template_like": visit.restored(np.rint(self._like.values).astype(np.int16)),
            "warped_template_like": Volume(np.rint(warped).astype(np.int16), fixed.grid),
            "confidence": visit.restored(self._confidence.values),
        }
        if len(visits) == 1 and isinstance(space.template, BuiltinTemplate):  # the user has no copy of it
            outputs |= {"template": fixed.volumes[0], "template_labels": space.template.labels()}
        if theirs is not None and visit.truth is not None:
            scores, maps = scored(theirs, visit.truth, found, fixed.grid)
            measures, outputs = measures | scores, outputs | maps
        self._apart = apart
        if apart is not None:
            measures["cortical_distance_mm"], outputs = apart.means, outputs | apart.outputs()
        super().__init__(run, parameters, alignment, measures, (), outputs)

    @cached_property
    def initial_transform(self) -> sitk.Transform:
        return to_itk(self._initial)

    @cached_property
    def template_like(self) -> sitk.Image:
        return to_image(self._alignment.moving.restored(self._like.values))

    @cached_property
    def confidence(self) -> sitk.Image:
        return self._image("confidence")

    def _report(self) -> tuple[str, list[Section]]:
        images = self._alignment.fixed.image, self._alignment.moving.image
        like = Volume(self._like.values / _BRIGHTNESS, self._like.grid)
        pictures = forest_pictures(self._registration, *images, like, self._confidence)
        distances = distance_pictures(self._apart) if self._apart else []
        return "Registration by forests", [*pictures, *distances, self._jacobian_picture()]
