"""Made-up grids, fields and images, and ways to score a result, for the tests of the core."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest
import SimpleITK as sitk
from scipy import ndimage
from scipy.spatial.transform import Rotation

from infantbrain.anatomy.visit import Visit
from infantbrain.geometry.grid import Grid, Volume
from infantbrain.geometry.resample import resample
from infantbrain.geometry.transforms import Affine, BSpline, DenseField
from infantbrain.io.cohorts.reading import Session
from infantbrain.io.images.reading import read_volume
from infantbrain.io.labels.schemes import read_scheme
from infantbrain.io.transforms.files import read_transform
from infantbrain.preprocessing.loading import load
from infantbrain.samples.anatomical import sample_scan
from infantbrain.samples.phantom import Phantom

ROOT = Path(__file__).resolve().parents[1]
DATA = ROOT.parent / "shared/data"
needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="the real images in ../shared/data are absent")


def random_grid(random, size=(14, 12, 10), spacing=(1.0, 2.5)):
    """Oblique, anisotropic, perhaps flipped, and centred near the origin."""
    axes = Rotation.random(random_state=random).as_matrix() * random.choice([-1, 1], 3)
    steps = random.uniform(*spacing, 3)
    return Grid.of(size, steps, random.normal(0, 1, 3) - axes @ (steps * (np.array(size) - 1) / 2), axes)


def smooth_noise(random, shape, sigma=1.5):
    values = ndimage.gaussian_filter(random.normal(size=shape), sigma, axes=(-3, -2, -1), mode="wrap")
    return (values / values.std()).astype(np.float32)


def random_transform(random, kind):
    if kind == "affine":
        return Affine.of(np.eye(3) + random.normal(0, 0.1, (3, 3)), onto=random.normal(0, 2, 3))
    if kind == "chain":
        return random_transform(random, "bspline").then(random_transform(random, "affine"))
    grid = random_grid(random, (16, 15, 14), (5.0, 7.0))
    return {"bspline": BSpline, "dense": DenseField}[kind](smooth_noise(random, (3, *grid.shape)), grid)


def assert_gradient(function, point, gradient, random, *, step, tolerance=0.03):
    """Central differences along the gradient, and along mixtures of it with random directions."""
    own = gradient / np.linalg.norm(gradient)
    for share in (0, 1, 1, 2):
        other = random.normal(size=point.shape)
        direction = own + share * other / np.linalg.norm(other)
        change = (step * direction / np.abs(direction).max()).astype(np.float32)
        measured = (function(point + change) - function(point - change)) / 2
        assert measured == pytest.approx(np.vdot(gradient.astype(float), change), rel=tolerance)


@cache
def child(seed=0):
    return Phantom(seed)


@cache
def scan(age, spacing=3.0, seed=0):
    """Shared between tests, which must not change it."""
    return child(seed).scan(age, spacing=spacing)


@cache
def sample(age, spacing=(2.0, 2.0, 2.0)):
    """The anatomical sample on larger voxels: its images by modality, and its tissues."""
    made = sample_scan(age)
    size = [
        int(n * old / new)
        for n, old, new in zip(made.t1w.GetSize(), made.t1w.GetSpacing(), spacing, strict=True)
    ]
    grid = sitk.Image(size, sitk.sitkUInt8)
    grid.SetSpacing(spacing), grid.SetOrigin(made.t1w.GetOrigin())
    labels = sitk.Resample(made.labels, grid, interpolator=sitk.sitkNearestNeighbor)
    return {
        kind: sitk.Mask(sitk.Resample(getattr(made, kind), grid), labels) for kind in ("t1w", "t2w")
    }, labels


def brain_points(labels):
    volume = read_volume(labels)
    return volume.grid.points_in(volume.values > 0, at_most=3000)


def error_mm(transform, fixed_age, moving_age, *, seed=0, then=None):
    """The mean distance from the phantom's true correspondences, which `then` may move."""
    points = brain_points(scan(fixed_age, seed=seed).labels)
    truth = child(seed).true_transform(fixed_age, moving_age).map_points(points)
    truth = truth if then is None else then.map_points(truth)
    return np.linalg.norm(read_transform(transform).map_points(points) - truth, axis=1).mean()


def moved(image, motion):
    """The same voxels, placed elsewhere by a rigid `Affine`."""
    image = sitk.Image(image)
    image.SetOrigin(motion.map_points(image.GetOrigin()).tolist())
    image.SetDirection((motion.linear @ np.reshape(image.GetDirection(), (3, 3))).ravel().tolist())
    return image


def with_values(image, values):
    result = sitk.GetImageFromArray(values)
    result.CopyInformation(image)
    return result


def write(image, path):
    path.parent.mkdir(parents=True, exist_ok=True)
    sitk.WriteImage(image, str(path))
    return path


def brain_ml(path):
    volume = read_volume(path)
    return np.count_nonzero(volume.values) * volume.grid.voxel_volume / 1000


@cache
def visit(age, modalities=("t1w",), spacing=2.0, seed=0):
    """With the true tissues."""
    made = scan(age, spacing, seed)
    session = Session("s", "", age, {m: getattr(made, m) for m in modalities}, made.labels)
    return Visit.of(load(session, read_scheme("bids")))


def dice(found, truth, labels=(1, 2, 3)):
    return np.mean(
        [2 * np.sum((found == n) & (truth == n)) / (np.sum(found == n) + np.sum(truth == n)) for n in labels]
    )


def warped_by(volume, transform):
    inside = resample(
        Volume(volume.values != 0, volume.grid), volume.grid, transform, interpolation="nearest"
    )
    return Volume(resample(volume, volume.grid, transform) * inside, volume.grid)
