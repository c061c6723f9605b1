"""The average atlas: the frame, each part's probability in it, and a sharp template of the tissues."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from infantbrain.domain.structures import FOURTH_VENTRICLE, PARTS_OF_TISSUE, THIRD_VENTRICLE, Part
from infantbrain.geometry.grid import Grid, Volume
from infantbrain.geometry.means import frechet_mean
from infantbrain.geometry.resample import resample
from infantbrain.geometry.separable import smooth
from infantbrain.geometry.transforms import Affine, BSpline, DenseField, Transform
from infantbrain.progress import Progress
from infantbrain.registration.masked_image import MaskedImage
from infantbrain.registration.smoothness import Stiffness
from infantbrain.segmentation.builtin.frame import (
    CAVITIES,
    FRAME_MILLILITRES,
    LANDMARKS,
    REGIONS,
    Groups,
    centred_grid,
    grouped,
    moved,
    shrunk_grid,
)
from infantbrain.segmentation.builtin.placing import as_scan, bend_atlas, find_pose
from training.maps import NEWBORN, YOUNG, LabelMap, nearest
from training.myelination import onset_months
from training.parcels import parcel_atlas

FINE = centred_grid((152, 184, 160), 1.0)
COARSE = shrunk_grid(FINE, 2)

_SOFT = Stiffness(bending=0.01, stretching=0.001)


@dataclass(frozen=True, eq=False)
class Member:
    """A map in the frame, and how it differs from the atlas."""

    map: LabelMap
    to_atlas: BSpline
    shares: np.ndarray  # on the atlas's coarse grid, with its mirror image


def guide(shares: Volume, groups: Groups = LANDMARKS) -> MaskedImage:
    return as_scan(Volume(grouped(shares.values, groups), shares.grid))


def register_maps(maps: Sequence[LabelMap]) -> list[Member]:
    """The young brains set the frame and the mean shape. The adults only add to the probabilities."""
    young = [each for each in maps if each.name in YOUNG]
    mean = _mean_of([_symmetric(_on(each.shares(), COARSE)) for each in _framed(young)], young)
    for _ in range(2):
        members = [_member(each, mean) for each in young]
        drift = DenseField(_mean_displacement(members), COARSE).inverse()
        mean = _on(Volume(_mean_of([each.shares for each in members], young), COARSE), COARSE, drift)
    members = [_member(each, mean) for each in maps]
    others = priors_of([each for each in members if each.map.name != NEWBORN])
    return [_member(_mended(each, others), mean) if each.map.name == NEWBORN else each for each in members]


def priors_of(members: Sequence[Member]) -> np.ndarray:
    return _mean_of([each.shares for each in members], [each.map for each in members])


def atlas_arrays(members: Sequence[Member]) -> dict[str, np.ndarray]:
    """What the package ships. The atlas is symmetric, so each array holds its left half alone."""
    priors, young = priors_of(members), [each for each in members if each.map.name in YOUNG]
    parcels = 1 + _vote(young, [(1000 + n, 2000 + n) for n in range(1, 36)])
    ventricles = _vote(young, [(4, 5, 43, 44), (THIRD_VENTRICLE,), (FOURTH_VENTRICLE,)])
    template = _template(young)
    arrays = {
        "parcels": parcel_atlas([each.map for each in young], Volume(template, FINE), COARSE),
        "priors": np.rint(255 * priors).astype(np.uint8),
        "ventricles": ventricles.astype(np.uint8),
        "onset": onset_months(Volume(priors, COARSE), parcels).astype(np.float16),
        "template": np.rint(255 * template).astype(np.uint8),
    }
    return {name: values[..., values.shape[-1] // 2 :] for name, values in arrays.items()}


def placed(label_map: LabelMap, mean: np.ndarray) -> tuple[LabelMap, BSpline]:
    """The map in the frame, and the deformation from it to the atlas."""
    regions = guide(Volume(mean, COARSE), REGIONS[CAVITIES:])
    label_map = label_map.moved(find_pose(guide(label_map.shares(), REGIONS[CAVITIES:]), regions))
    brain, atlas = guide(Volume(_on(label_map.shares(), COARSE), COARSE)), guide(Volume(mean, COARSE))
    return label_map, bend_atlas(brain, atlas, progress=Progress())


def _member(label_map: LabelMap, mean: np.ndarray) -> Member:
    label_map, to_atlas = placed(label_map, mean)
    return Member(label_map, to_atlas, _symmetric(_on(label_map.shares(), COARSE, to_atlas.inverse())))


def _framed(maps: Sequence[LabelMap]) -> list[LabelMap]:
    """Upright, centred, and with the mean proportions of them all."""
    regions = REGIONS[CAVITIES:]
    first = maps[1].shares()
    upright = moved(first, Affine.of(np.eye(3), guide(first).points.mean(axis=0)))
    for _ in range(3):
        target = guide(Volume(_symmetric(_on(upright, COARSE)), COARSE), regions)
        upright = moved(upright, find_pose(guide(upright, regions), target))
    poses = [find_pose(guide(each.shares(), regions), target) for each in maps]
    stretches = [np.linalg.inv(pose.linear) for pose in poses]
    stretches = [Rotation.from_matrix(each).inv().as_matrix() @ each for each in stretches]
    proportions = np.diag(np.diag(frechet_mean(stretches)))
    maps = [
        each.moved(Affine(Affine.of(proportions).matrix @ pose.matrix))
        for each, pose in zip(maps, poses, strict=True)
    ]
    volume = np.mean([np.count_nonzero(each.parts.values) * each.parts.grid.voxel_volume for each in maps])
    parts = maps[1].parts
    points = parts.grid.points_in(parts.values > 0)
    middle = (points.min(axis=0) + points.max(axis=0)) / 2 * (0, 1, 1)
    sized = Affine.of((1000 * FRAME_MILLILITRES / volume) ** (1 / 3) * np.eye(3), middle)
    return [each.moved(sized) for each in maps]


def _mended(member: Member, priors: np.ndarray) -> LabelMap:
    """The newborn's map lacks cerebellar white matter, the ventral diencephalon and part of the thalamus."""
    parts = member.map.parts
    expected, values = resample(Volume(priors, COARSE), parts.grid, member.to_atlas), parts.values.copy()
    for old, new in (
        (Part.BRAINSTEM, Part.VENTRAL_DIENCEPHALON),
        (Part.BRAINSTEM, Part.THALAMUS),
        (Part.CEREBELLAR_CORTEX, Part.CEREBELLAR_WHITE_MATTER),
        (Part.WHITE_MATTER, Part.THALAMUS),
        (Part.WHITE_MATTER, Part.VENTRAL_DIENCEPHALON),
    ):
        values[(values == old) & (expected[new] > np.maximum(expected[old], 0.4))] = new
    return LabelMap(member.map.name, member.map.codes, Volume(values, parts.grid))


def _template(members: Sequence[Member]) -> np.ndarray:
    """GM, WM and CSF at 1 mm: the maps and their mirror images, registered fold by fold to their mean."""
    brains = []
    for member in members:
        parts = member.map.parts
        tissues = Volume(
            np.array([np.isin(parts.values, each) for each in PARTS_OF_TISSUE.values()]), parts.grid
        )
        brains.append(Volume(resample(tissues, FINE, member.to_atlas.inverse()), FINE))
    maps = [each.map for each in members]
    mean = _symmetric(_mean_of([each.values for each in brains], maps))
    for voxel_mm, spacings in ((2.0, (10.0, 5.0)), (2.0, (10.0, 5.0)), (1.5, (12.0, 6.0, 3.0))):
        target, warped = as_scan(Volume(_sharpened(mean), FINE)), []
        for brain in brains:
            found = bend_atlas(
                target,
                as_scan(brain),
                spacings=spacings,
                voxel_mm=voxel_mm,
                stiffness=_SOFT,
                progress=Progress(),
            )
            warped.append(resample(brain, FINE, found))
        mean = _symmetric(_mean_of(warped, maps))
    return _sharpened(mean)


def _sharpened(tissues: np.ndarray) -> np.ndarray:
    powers = tissues**2.5
    return powers / np.maximum(powers.sum(axis=0), 1e-9) * np.clip(2 * tissues.sum(axis=0) - 0.5, 0, 1)


def _vote(members: Sequence[Member], classes: Sequence[Sequence[int]]) -> np.ndarray:
    """Everywhere on the coarse grid, the number of the class of codes that is likeliest or nearest."""
    votes = np.zeros((len(classes), *COARSE.shape), np.float32)
    for member in members:
        codes = resample(member.map.codes, COARSE, member.to_atlas.inverse(), interpolation="nearest")
        votes += [np.isin(codes, each) for each in classes]
    votes = smooth(_symmetric(votes), 0.8)
    return nearest(votes.argmax(axis=0), votes.max(axis=0) > 0.2)


def _mean_displacement(members: Sequence[Member]) -> np.ndarray:
    fields = [each.to_atlas.inverse().displacements(COARSE) for each in members]
    mean = _mean_of(fields, [each.map for each in members])
    return (mean + mean[..., ::-1] * np.array([-1, 1, 1], np.float32)[:, None, None, None]) / 2


def _on(shares: Volume, grid: Grid, transform: Transform | None = None) -> np.ndarray:
    values = resample(shares, grid, transform)
    values[Part.BACKGROUND] = np.clip(1 - values[1:].sum(axis=0), 0, 1)
    return values


def _symmetric(values: np.ndarray) -> np.ndarray:
    return (values + values[..., ::-1]) / 2


def _mean_of(arrays: Sequence[np.ndarray], maps: Sequence[LabelMap]) -> np.ndarray:
    total = sum(each.weight for each in maps)
    return np.asarray(sum(np.float32(each.weight / total) * a for a, each in zip(arrays, maps, strict=True)))
