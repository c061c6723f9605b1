"""The training stage (section 2.A): one age's two forests, for each choice of modalities."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from infantbrain._kernels import thread_count
from infantbrain.anatomy.visit import Visit
from infantbrain.domain.ages import age_gap
from infantbrain.geometry.grid import Volume
from infantbrain.geometry.resample import sample
from infantbrain.geometry.separable import smooth
from infantbrain.geometry.transforms import Affine, DenseField
from infantbrain.geometry.velocity import exponential, logarithm
from infantbrain.io.results.manifests import LibraryScan
from infantbrain.library.store import Library
from infantbrain.methods.forest.examples import Example
from infantbrain.methods.forest.features import Integrals, draw_features
from infantbrain.methods.forest.model import Forests
from infantbrain.methods.forest.space import TemplateSpace, as_seen
from infantbrain.methods.forest.trees import Forest
from infantbrain.parameters import ForestTrainingParameters
from infantbrain.preprocessing.standard import flattened, landmarks, standardised
from infantbrain.progress import Progress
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


def train_forests(
    library: Library,
    space: TemplateSpace,
    examples: Sequence[Example],
    modalities: tuple[str, ...],
    parameters: ForestTrainingParameters,
    *,
    progress: Progress,
) -> Forests:
    random = np.random.default_rng(parameters.seed)
    sampling, displacing, appearing = progress.stages(sampling=3, displacing=1, appearing=4)
    count = -(-parameters.samples // len(examples))
    taught = [
        _taught(library, space, example, modalities, count, parameters.own_anatomy, random, part)
        for example, part in zip(examples, sampling.split([1] * len(examples)), strict=True)
    ]
    marks = np.mean([[landmarks(c, each.mask) for c in each.image] for each in taught], axis=0)

    def forest(answer: str, haar_radius: int, share: float, progress: Progress) -> Forest:
        progress.report(0.0, f"Training the {answer} forest")
        features = draw_features(
            len(modalities), parameters.patch_radius, parameters.haar_features, haar_radius, random
        )
        kept = max(round(share * count), 1)
        table = np.empty((len(features), sum(len(each.voxels[:kept]) for each in taught)), np.float32)
        first = 0
        answers = []
        for each in taught:
            for image, chosen in _versions(each, kept, parameters.augment, random):
                out = table[:, first : (first := first + len(chosen))]
                out[:] = Integrals(as_seen(image, each.mask, marks), features).table(each.voxels[chosen])
                answers.append(getattr(each, answer)[chosen])
        trees = grow_trees(table.T, np.concatenate(answers), parameters, progress=progress)
        return Forest.of([tree.tree_ for tree in trees.estimators_], features)

    return Forests(
        marks,
        forest("displacement", parameters.displacement_reach, parameters.displacement_share, displacing),
        forest("appearance", parameters.appearance_reach, 1.0, appearing),
    )


def grow_trees(
    table: np.ndarray, answers: np.ndarray, parameters: ForestTrainingParameters, *, progress: Progress
) -> Any:
    """A fitted scikit-learn forest. Each split lowers the answers' variance the most (Eq. 1)."""
    from sklearn.ensemble import ExtraTreesRegressor, RandomForestRegressor  # only training needs it

    forest = (ExtraTreesRegressor if parameters.thresholds == "random" else RandomForestRegressor)(
        max_depth=parameters.depth,
        min_samples_leaf=parameters.leaf_size,
        max_features=min(parameters.features_per_split, table.shape[1]),
        random_state=parameters.seed,
        n_jobs=thread_count(),
        warm_start=True,
    )
    for done in range(0, parameters.trees, batch := 2 * thread_count()):
        progress.report(done / parameters.trees)
        forest.set_params(n_estimators=min(done + batch, parameters.trees)).fit(table, answers.squeeze())
    return forest


def _taught(
    library: Library,
    space: TemplateSpace,
    example: Example,
    modalities: tuple[str, ...],
    count: int,
    own_anatomy: bool,
    random: np.random.Generator,
    progress: Progress,
) -> _Taught:
    entry, scan = example.scan, library.image(example.scan, modalities)
    affine = space.affine_to(Visit.of_image(entry.name, entry.age_months, scan, modalities), progress)
    progress.report(1.0, "Sampling the library")
    image, mask = space.brought(scan, affine)
    if example.other is not None:
        route = affine.then(library.trajectory(entry, example.other))
        other, both = space.brought(library.image(example.other, modalities), route)
        image += np.float32(example.share) * (other - image) * (mask & both)
    voxels = random.permutation(np.flatnonzero(mask))[:count]
    points = space.grid.points_of(voxels)
    in_template = _to_template(library, entry, affine, space).map_points(points)

    shown = space.template.like(modalities)
    template = space.appearance(shown)
    answers = [sample(template, in_template)]
    if own_anatomy:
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


def _to_template(library: Library, entry: LibraryScan, affine: Affine, space: TemplateSpace) -> DenseField:
    """The library's deformation from the template, run backwards along its velocity field."""
    grid = space.grid.coarsened(2)
    forward, spacing = library.from_template(entry).then(affine.inverse()), float(grid.spacing[0])
    return DenseField(exponential(-logarithm(forward.displacements(grid), spacing), spacing), grid)


def _versions(
    taught: _Taught, count: int, augment: bool, random: np.random.Generator
) -> list[tuple[np.ndarray, np.ndarray]]:
    """The image and perhaps another scanner's view of it, each with the numbers of its samples in order."""
    numbers = np.argsort(taught.voxels[:count])
    if not augment:
        return [(taught.image, numbers)]
    sigma, mask = random.uniform(*_BLUR_VOXELS, 3), taught.mask.astype(np.float32)
    degraded = smooth(taught.image, sigma) / np.maximum(smooth(mask, sigma), 1e-3)
    degraded += np.float32(random.uniform(*_NOISE)) * random.standard_normal(degraded.shape, np.float32)
    second = numbers < _DEGRADED * len(numbers)
    return [(taught.image, numbers[~second]), (degraded, numbers[second])]
