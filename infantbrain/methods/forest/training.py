"""The training stage (section 2.A): one age's two forests, for each choice of modalities."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from infantbrain._kernels import threaded
from infantbrain.anatomy.visit import Visit
from infantbrain.domain.ages import age_gap
from infantbrain.geometry.grid import Volume
from infantbrain.geometry.resample import sample
from infantbrain.geometry.separable import smooth
from infantbrain.geometry.transforms import Affine, DenseField
from infantbrain.geometry.velocity import exponential, logarithm
from infantbrain.library.store import Library
from infantbrain.methods.forest.examples import Example
from infantbrain.methods.forest.features import Integrals, draw_features
from infantbrain.methods.forest.growing import grow_forest
from infantbrain.methods.forest.model import Forests
from infantbrain.methods.forest.space import TemplateSpace, as_seen
from infantbrain.methods.forest.trees import Forest
from infantbrain.parameters import ForestTrainingParameters
from infantbrain.preprocessing.standard import flattened, landmarks, standardised
from infantbrain.progress import Progress, each_of
from infantbrain.segmentation.tissues import Tissues

_TEMPLATE_AGE = 0.25  # a scan within this gap of the template's age looks like it
_DEGRADED = 0.25  # the share of samples from a blurred, noisy copy of each scan
_BLUR_VOXELS, _NOISE = (0.3, 0.9), (0.005, 0.04)


@dataclass(frozen=True, eq=False)
class _Taught:
    """An example on the template's grid, with the answers at its sampled voxels."""

    image: np.ndarray
    mask: np.ndarray
    voxels: np.ndarray
    displacement: np.ndarray
    appearance: np.ndarray


class Trainer:
    """It places each of the library's scans once, whatever the modalities that are learned from it."""

    def __init__(self, library: Library, space: TemplateSpace, parameters: ForestTrainingParameters) -> None:
        self._library, self._space, self._parameters = library, space, parameters
        self._placed, self._template = cache(self._place), cache(space.appearance)

    def forests(
        self, examples: Sequence[Example], modalities: tuple[str, ...], *, progress: Progress
    ) -> Forests:
        parameters, random = self._parameters, np.random.default_rng(self._parameters.seed)
        sampling, displacing, appearing = progress.stages(sampling=3, displacing=1, appearing=3)
        count = -(-parameters.samples // len(examples))
        taught = [
            self._taught(each, modalities, count, random, part) for each, part in each_of(examples, sampling)
        ]
        marks = np.mean([[landmarks(c, each.mask) for c in each.image] for each in taught], axis=0)
        versions = [
            (each, as_seen(image, each.mask, marks), chosen)
            for each in taught
            for image, chosen in _versions(each, parameters.augment, random)
        ]

        def forest(answer: str, haar_radius: int, share: float, progress: Progress) -> Forest:
            progress.report(0.0, f"Training the {answer} forest")
            features = draw_features(
                len(modalities), parameters.patch_radius, parameters.haar_features, haar_radius, random
            )
            kept = [chosen[chosen < max(share * count, 1)] for *_, chosen in versions]
            ends = np.cumsum([len(each) for each in kept])
            table = np.empty((len(features), ends[-1]), np.float32)

            def tabulate(start: int, stop: int) -> None:
                for n in range(start, stop):
                    (each, seen, _), columns = versions[n], slice(ends[n] - len(kept[n]), ends[n])
                    table[:, columns] = Integrals(seen, features).table(each.voxels[kept[n]])

            threaded(tabulate, len(versions))
            answers = [
                getattr(each, answer)[chosen] for (each, *_), chosen in zip(versions, kept, strict=True)
            ]
            return grow_forest(table, np.concatenate(answers), features, parameters, progress=progress)

        return Forests(
            marks,
            forest("displacement", parameters.displacement_reach, parameters.displacement_share, displacing),
            forest("appearance", parameters.appearance_reach, 1.0, appearing),
        )

    def _taught(
        self,
        example: Example,
        modalities: tuple[str, ...],
        count: int,
        random: np.random.Generator,
        progress: Progress,
    ) -> _Taught:
        progress.report(0.0, "Sampling the library")
        library, space, entry = self._library, self._space, example.scan
        affine, to_template = self._placed(entry.name)
        image, mask = space.brought(library.image(entry, modalities), affine)
        if example.other is not None:
            route = affine.then(library.trajectory(entry, example.other))
            other, both = space.brought(library.image(example.other, modalities), route)
            image += np.float32(example.share) * (other - image) * (mask & both)
        voxels = random.choice(inside := np.flatnonzero(mask), min(count, len(inside)), replace=False)
        points = space.grid.points_of(voxels)
        in_template = to_template.map_points(points)

        shown = space.template.like(modalities)
        template = self._template(shown)
        answers = [sample(template, in_template)]
        if self._parameters.own_anatomy:
            in_scan, older = affine.map_points(points), library.at_template_age(entry.subject)
            if (
                shown in older.modalities
                and age_gap(older.age_months, library.template.age_months) < _TEMPLATE_AGE
            ):
                later = library.image(older, [shown])
                marks = landmarks(template.values, space.visit.image.mask)
                own = Volume(standardised(flattened(later)[0], later.mask, marks), later.grid)
                answers = [sample(own, library.trajectory(entry, older).map_points(in_scan))]
            labels = library.tissues(entry)
            answers += [
                *sample(Volume(Tissues.of_labels(labels.values, labels.grid).shares, labels.grid), in_scan)
            ]
        return _Taught(image, mask, voxels, in_template - points, np.column_stack(answers))

    def _place(self, name: str) -> tuple[Affine, DenseField]:
        """The scan's affine stage, and the library's deformation run backwards along its velocity field."""
        library, grid = self._library, self._space.grid.coarsened(2)
        entry, spacing = next(each for each in library.scans if each.name == name), float(grid.spacing[0])
        scan = Visit.of_image(
            name, entry.age_months, library.image(entry, entry.modalities), entry.modalities
        )
        affine = self._space.affine_to(scan, Progress())
        forward = library.from_template(entry).then(affine.inverse())
        return affine, DenseField(
            exponential(-logarithm(forward.displacements(grid), spacing), spacing), grid
        )


def _versions(
    taught: _Taught, augment: bool, random: np.random.Generator
) -> list[tuple[np.ndarray, np.ndarray]]:
    """The image and perhaps another scanner's view of it, each with the numbers of its samples in order."""
    numbers = np.argsort(taught.voxels)
    if not augment:
        return [(taught.image, numbers)]
    sigma, mask = random.uniform(*_BLUR_VOXELS, 3), taught.mask.astype(np.float32)
    degraded = smooth(taught.image, sigma) / np.maximum(smooth(mask, sigma), 1e-3)
    degraded += np.float32(random.uniform(*_NOISE)) * random.standard_normal(degraded.shape, np.float32)
    second = numbers % round(1 / _DEGRADED) == 1
    return [(taught.image, numbers[~second]), (degraded, numbers[second])]
