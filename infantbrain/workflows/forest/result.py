"""What `forest register` finds."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import SimpleITK as sitk

from infantbrain.domain.tissues import WM
from infantbrain.geometry.grid import Volume
from infantbrain.geometry.resample import resample
from infantbrain.io.images.reading import to_image
from infantbrain.io.results.outputs import LabelMap, Output
from infantbrain.io.transforms.files import to_itk
from infantbrain.methods.forest.finishing import Finished
from infantbrain.methods.forest.model import Choice
from infantbrain.methods.forest.prediction import Prediction
from infantbrain.methods.forest.space import TemplateSpace
from infantbrain.parameters import ForestParameters
from infantbrain.preprocessing.scans import Scan
from infantbrain.report.learning import forest_pictures
from infantbrain.report.page import Picture, Table
from infantbrain.runner.record import Run
from infantbrain.segmentation.overlap import carried_dice, distance_to_surface, surface_distance
from infantbrain.workflows.new_scans import all_warnings, given_tissues
from infantbrain.workflows.register import RegistrationResult

_BRIGHTNESS = 1000  # the template-like image has no unit
_FAR_MM = 20.0


@dataclass(frozen=True, eq=False)
class Predicted:
    loaded: Scan
    choice: Choice
    prediction: Prediction

    @property
    def warnings(self) -> list[str]:
        return [*self.loaded.warnings, *self.choice.warnings]


class ForestResult(RegistrationResult):
    """What `forest_register` found: a `RegistrationResult` whose moving scan is yours.

    The images below are on your scan's grid.

    Attributes
    ----------
    initial_transform : SimpleITK.Transform
        As ``transform``, but from the displacement forest alone.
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
        scan: Predicted,
        other: Predicted | None,
        found: Finished,
    ) -> None:
        prediction, own = scan.prediction, scan.loaded.image
        template = space.visit.channel(space.template.modalities.index(prediction.modality))
        fixed = template if other is None else other.loaded
        super().__init__(run, parameters, fixed, scan.loaded, found.registration)
        self._scan, self._initial = scan, found.initial
        self._like = Volume(np.maximum(prediction.on_scan(prediction.appearance), 0), own.grid)
        self._confidence = Volume(np.minimum(prediction.on_scan(prediction.confidence), 1), own.grid)
        self.measures = {
            "age_months": scan.loaded.session.age,
            "modalities": list(scan.choice.modalities),
            "forest_ages_months": [entry.age_months for entry, _ in scan.choice.weighted],
            "confidence": float(self._confidence.values[own.mask].mean()),
            "same_child": found.same_child,
            **self.measures,
        }
        theirs = (
            Volume(space.tissues.labels, space.tissues.grid) if other is None else given_tissues(other.loaded)
        )
        self._labels: tuple[Volume, Volume] | None = None  # the fixed scan's, and the user's carried there
        if theirs is not None and (ours := given_tissues(scan.loaded)) is not None:
            forward = found.registration.fixed_to_moving
            carried = resample(ours, theirs.grid, forward, interpolation="label")
            self._labels = theirs, Volume(carried, theirs.grid)
            self.measures |= {
                "initial_dice": carried_dice(theirs, ours, found.initial),
                "registration_dice": carried_dice(theirs, ours, forward),
                "white_matter_distance_mm": surface_distance(theirs.values == WM, carried == WM, theirs.grid),
            }
        self.warnings = all_warnings(scan.warnings, other.warnings if other else [], self.warnings)

    @cached_property
    def initial_transform(self) -> sitk.Transform:
        """The transform from the displacement forest alone."""
        return to_itk(self._initial)

    @cached_property
    def template_like(self) -> sitk.Image:
        """The scan as it should look at the template's age."""
        return to_image(self._scan.loaded.restored(_BRIGHTNESS * self._like.values))

    @cached_property
    def confidence(self) -> sitk.Image:
        """1 where the trees agree, and 0 where they differ as much as the training samples do."""
        return to_image(self._scan.loaded.restored(self._confidence.values))

    def _outputs(self) -> dict[str, Output]:
        loaded, grid, forward = self._scan.loaded, self._fixed.grid, self._registration.fixed_to_moving
        warped = resample(self._like, grid, forward, where=self._brain)
        outputs: dict[str, Output] = {
            **super()._outputs(),
            "initial_transform": self._initial,
            "template_like": loaded.restored(np.rint(_BRIGHTNESS * self._like.values).astype(np.int16)),
            "warped_template_like": Volume(np.rint(_BRIGHTNESS * warped).astype(np.int16), grid),
            "confidence": loaded.restored(self._confidence.values),
        }
        if self._labels is not None:
            theirs, carried = self._labels
            distance = np.minimum(distance_to_surface(theirs.values == WM, theirs.grid), _FAR_MM)
            whole = Volume(distance - _FAR_MM, theirs.grid).placed_on(grid).values + np.float32(_FAR_MM)
            outputs["warped_labels"] = LabelMap(carried.placed_on(grid).values, grid)
            outputs["white_matter_distance"] = Volume(whole, grid)
        return outputs

    def _report(self) -> tuple[str, list[Picture | Table]]:
        images = self._fixed.cropped(), self._scan.loaded.image
        pictures = forest_pictures(self._registration, *images, self._like, self._confidence)
        return "Registration by forests", [*pictures, self._jacobian_picture()]
