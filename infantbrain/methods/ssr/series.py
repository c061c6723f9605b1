"""The algorithm of section 3.2: fit the model and register to it, in turn."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from infantbrain.domain.ages import since_conception
from infantbrain.domain.tissues import CSF, GM, WM
from infantbrain.geometry.grid import Volume
from infantbrain.geometry.resample import resample
from infantbrain.geometry.transforms import BSpline, Deformation
from infantbrain.methods.ssr.anatomy import grey_level, target_tissues, tissue_source
from infantbrain.methods.ssr.model import IntensityModel, Series, fit_model
from infantbrain.methods.visits.registering import start_by_anatomy
from infantbrain.methods.visits.thickening import with_thickening
from infantbrain.methods.visits.together import helped
from infantbrain.methods.visits.witness import Witness
from infantbrain.parameters import SSRParameters
from infantbrain.preprocessing.scans import Scan
from infantbrain.progress import Progress
from infantbrain.registration.measure import Measure
from infantbrain.registration.metrics import METRICS
from infantbrain.registration.pairwise import Registration, align, deform_under
from infantbrain.registration.pyramid import Pair
from infantbrain.segmentation.builtin.segmenting import Segmented
from infantbrain.segmentation.tissues import Tissues


@dataclass(frozen=True, eq=False)
class RegisteredSeries:
    registrations: Mapping[float, Registration]  # by age, with the target as the fixed scan
    images: Series
    model: IntensityModel
    tissues: Tissues
    energies: list[float]  # after the affine stage, each round, and the finest level


def register_series(
    target: Scan,
    others: Sequence[Scan],
    parameters: SSRParameters,
    *,
    found: Mapping[Scan, Segmented] | None = None,
    progress: Progress,
) -> RegisteredSeries:
    """Every other visit shares a modality with the target, and the ages differ.

    `found` holds the built-in segmentations of any visits. Their white matter guides the first registration
    of each to the target, and the visits then help to segment the target.
    """
    aligning, segmenting, alternating, finishing, inverting = progress.stages(
        aligning=2, segmenting=1, alternating=4, finishing=5, inverting=1
    )
    pairs = {
        visit: align(*(each.only(target.shared_with(visit)) for each in (target, visit)), progress=part)
        for visit, part in zip(others, aligning.split([1] * len(others)), strict=True)
    }
    found = found or {}
    visits, starts = {visit: Witness.of(each, visit.age) for visit, each in found.items()}, {}
    if target in visits and parameters.method == "ffd":
        starts = {
            visit: start_by_anatomy(
                pairs[visit], visits[target], visits[visit], parameters, progress=segmenting
            )
            for visit in others
            if visit in visits
        }
    if starts and target.tissues is None:
        routes = ((visits[visit], start.then(pairs[visit].affine)) for visit, start in starts.items())
        tissues = helped(found[target].named, visits[target], routes).tissues
    else:
        source = visits.get(tissue_source(target, others))
        tissues = target_tissues(target, others, source.tissues if source else None, progress=segmenting)
    state = _Alternation(target, pairs, tissues, parameters)
    state.deformations.update(starts)
    energies = [state.fit()]
    # The rounds leave out the finest level, which costs as much as all of them and barely moves the model.
    for part in alternating.split([2, *[1] * (parameters.rounds - 1)]):
        state.register(finish=False, progress=part)
        energies.append(state.fit())
        if energies[-1] >= (1 - parameters.tolerance) * energies[-2]:
            break
    state.register(finish=True, progress=finishing)
    for visit in starts:
        spline = state.deformations[visit]
        assert isinstance(spline, BSpline)
        state.deformations[visit] = with_thickening(pairs[visit], spline, visits[target], visits[visit])
    energies.append(state.fit())
    inverting.report(0.0, "Inverting the transforms")
    registrations = {visit.age: Registration.of(pairs[visit], state.deformations[visit]) for visit in others}
    return RegisteredSeries(registrations, state.images, state.model, tissues, energies)


class _Alternation:
    images: dict[str, dict[float, np.ndarray]]
    model: IntensityModel

    def __init__(
        self, target: Scan, pairs: Mapping[Scan, Pair], tissues: Tissues, parameters: SSRParameters
    ) -> None:
        self._target, self._pairs, self._tissues, self._parameters = target, pairs, tissues, parameters
        self.deformations: dict[Scan, Deformation | None] = dict.fromkeys(pairs)
        self._grey: dict[tuple[str, float], np.ndarray] = {}
        self.images = {modality: {} for modality in target.modalities}
        self._add(target, target.modalities, target.image.intensities)

    def fit(self) -> float:
        """Steps 2 and 4. Returns the mean squared residual, of which grey matter's intensity is the unit."""
        scan, parameters = self._target.image, self._parameters
        for visit, pair in self._pairs.items():
            deformation = self.deformations[visit]
            transform = pair.affine if deformation is None else deformation.then(pair.affine)
            moving = Volume(pair.moving.intensities, pair.moving.grid)
            self._add(
                visit,
                self._target.shared_with(visit),
                resample(moving, scan.grid, transform, where=scan.mask),
            )
        self.model = fit_model(
            self.images,
            self._target.age,
            self._tissues.share(WM),
            scan.grid,
            kind=parameters.model,
            pooling_mm=parameters.pooling,
            fluid=self._tissues.share(CSF) if parameters.asymptotes == "known" else None,
        )
        residuals = (
            np.square(image - self.model.at(modality, age))[scan.mask].mean(dtype=np.float64)
            for modality, images in self.images.items()
            for age, image in images.items()
        )
        return float(np.mean(list(residuals)))

    def register(self, *, finish: bool, progress: Progress) -> None:
        """Step 3. Each prediction is put on its scan's own intensity scale."""
        parameters = self._parameters
        measure = Measure.of(parameters) if parameters.match_contrast else Measure(METRICS[parameters.metric])
        for (visit, pair), part in zip(
            self._pairs.items(), progress.split([1] * len(self._pairs)), strict=True
        ):
            predicted = [
                self.model.at(m, visit.age) * self._grey[m, visit.age]
                for m in self._target.shared_with(visit)
            ]
            # The model is as blurred as the scans that it was fitted to.
            to_model = Pair(
                pair.fixed.showing(np.array(predicted)), pair.moving, pair.affine, even_blur=False
            )
            self.deformations[visit] = deform_under(
                measure, to_model, parameters, start=self.deformations[visit], finish=finish, progress=part
            )
        if parameters.temporal_smoothing:
            self._smooth_over_time(parameters.temporal_smoothing)

    def _add(self, visit: Scan, modalities: Sequence[str], images: np.ndarray) -> None:
        for modality, image in zip(modalities, images, strict=True):
            grey = grey_level(
                image, self._tissues.share(GM), self._tissues.grid, local=self._parameters.local_normalisation
            )
            self._grey[modality, visit.age], self.images[modality][visit.age] = grey, image / grey

    def _smooth_over_time(self, strength: float) -> None:
        visits = sorted([self._target, *self._pairs], key=lambda visit: visit.age)
        times = np.log([since_conception(visit.age) for visit in visits])
        old = [self.deformations.get(visit) for visit in visits]
        vectors = [0.0 if each is None else each.vectors for each in old]
        for n in range(1, len(visits) - 1):
            if (deformation := old[n]) is not None:
                later = float((times[n] - times[n - 1]) / (times[n + 1] - times[n - 1]))
                between = (1 - later) * vectors[n - 1] + later * vectors[n + 1]
                blended = (1 - strength) * deformation.vectors + strength * between
                self.deformations[visits[n]] = type(deformation)(blended, deformation.grid)
