"""The algorithm of section 3.2: fit the model and register to it, in turn."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from infantbrain.anatomy.registering import like_tissues, with_white_matter
from infantbrain.anatomy.thickening import thickened
from infantbrain.anatomy.together import helped
from infantbrain.anatomy.visit import Visit
from infantbrain.domain.ages import since_conception
from infantbrain.domain.tissues import CSF, GM, WM
from infantbrain.geometry.grid import Volume
from infantbrain.geometry.resample import resample
from infantbrain.geometry.transforms import Deformation, Transform
from infantbrain.methods.ssr.anatomy import grey_level, target_tissues, white_as_shown
from infantbrain.methods.ssr.model import IntensityModel, Series, fit_model
from infantbrain.parameters import SSRParameters
from infantbrain.progress import Progress, each_of
from infantbrain.registration.measure import Measure
from infantbrain.registration.metrics import METRICS
from infantbrain.registration.pairwise import Registration, align, deform_under
from infantbrain.registration.pyramid import Pair
from infantbrain.segmentation.tissues import Tissues


@dataclass(frozen=True, eq=False)
class RegisteredSeries:
    registrations: Mapping[float, Registration]  # by age, with the target as the fixed scan
    images: Series
    model: IntensityModel
    tissues: Tissues
    energies: list[float]  # after the affine stage, each round, and the finest level


def register_series(
    target: Visit, others: Sequence[Visit], parameters: SSRParameters, *, progress: Progress
) -> RegisteredSeries:
    """Register a child's visits to the target. Each shares a modality with it, and the ages differ."""
    starting, alternating, finishing = progress.stages(starting=3, alternating=4, finishing=6)
    series = _Alternation(target, others, parameters, starting)  # step 1: affine registration
    energies = [series.fit()]  # step 2: the intensity model
    # The rounds leave out the finest level, which costs as much as all of them and barely moves the model.
    for part in alternating.split([2, *[1] * (parameters.rounds - 1)]):
        series.register(finish=False, progress=part)  # step 3: register each scan to the model
        energies.append(series.fit())  # step 4: fit the model again
        if energies[-1] >= (1 - parameters.tolerance) * energies[-2]:
            break
    series.register(finish=True, progress=finishing)
    energies.append(series.fit())
    return RegisteredSeries(series.registrations(), series.images, series.model, series.tissues, energies)


class _Alternation:
    images: dict[str, dict[float, np.ndarray]]
    model: IntensityModel

    def __init__(
        self, target: Visit, others: Sequence[Visit], parameters: SSRParameters, progress: Progress
    ) -> None:
        """Where the visits have tissues, their white matter guides a first, coarse registration."""
        aligning, starting, segmenting = progress.stages(aligning=2, starting=2, segmenting=1)
        self._target, self._parameters = target, parameters
        self._pairs = {
            visit: align(*(each.only(target.shared_with(visit)) for each in (target, visit)), progress=part)
            for visit, part in each_of(others, aligning)
        }
        guides = {visit: like_tissues(target, visit) for visit in others if parameters.method == "ffd"}
        self._guides = {visit: guide for visit, guide in guides.items() if guide}
        self.deformations: dict[Visit, Deformation | None] = dict.fromkeys(others)
        for visit, part in each_of(list(self._guides), starting):
            pair = with_white_matter(self._pairs[visit], *self._guides[visit])
            plain = METRICS[parameters.metric]
            self.deformations[visit] = deform_under(
                Measure(plain), pair, parameters, finish=False, progress=part
            )
        if self._guides and all(visit.labels is None for visit in (target, *others)):
            routes = [(visit, self._transform(visit)) for visit in self._guides]
            self.tissues = helped(target, routes).tissues(progress=segmenting)
        else:
            self.tissues = target_tissues(target, others, progress=segmenting)
        self._grey: dict[tuple[str, float], np.ndarray] = {}
        self.images = {modality: {} for modality in target.modalities}
        self._add(target, target.modalities, target.image.intensities)
        self._white = self.tissues.share(WM)
        if parameters.pooling:
            self._white = white_as_shown(self.tissues, [each[target.age] for each in self.images.values()])

    def registrations(self) -> dict[float, Registration]:
        found = {
            visit: Registration.of(pair, self.deformations[visit]) for visit, pair in self._pairs.items()
        }
        return {
            visit.age: (thickened(each, self._target, visit) if self._parameters.thickening else None) or each
            for visit, each in found.items()
        }

    def _transform(self, visit: Visit) -> Transform:
        deformation, affine = self.deformations[visit], self._pairs[visit].affine
        return affine if deformation is None else deformation.then(affine)

    def fit(self) -> float:
        """Steps 2 and 4. Returns the mean squared residual, of which grey matter's intensity is the unit."""
        scan, parameters = self._target.image, self._parameters
        for visit, pair in self._pairs.items():
            moving = Volume(pair.moving.intensities, pair.moving.grid)
            warped = resample(moving, scan.grid, self._transform(visit), where=scan.mask)
            self._add(visit, self._target.shared_with(visit), warped)
        self.model = fit_model(
            self.images,
            self._target.age,
            self._white,
            scan.grid,
            kind=parameters.model,
            pooling_mm=parameters.pooling,
            fluid=self.tissues.share(CSF) if parameters.asymptotes == "known" else None,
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
        for (visit, pair), part in each_of(list(self._pairs.items()), progress):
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

    def _add(self, visit: Visit, modalities: Sequence[str], images: np.ndarray) -> None:
        for modality, image in zip(modalities, images, strict=True):
            grey = grey_level(
                image, self.tissues.share(GM), self.tissues.grid, local=self._parameters.local_normalisation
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
