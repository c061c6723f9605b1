"""The parts of the built-in segmentation."""

import re
import shutil

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from infantbrain import InputError, Progress
from infantbrain.geometry.grid import Grid, Volume
from infantbrain.geometry.resample import resample
from infantbrain.geometry.transforms import Affine
from infantbrain.segmentation.builtin import files
from infantbrain.segmentation.builtin.coverage import covered
from infantbrain.segmentation.builtin.cuts import flat_sides
from infantbrain.segmentation.builtin.features import condition, drawer_features
from infantbrain.segmentation.builtin.frame import centred_grid, shrunk
from infantbrain.segmentation.builtin.networks import Drawer, run_locator
from infantbrain.segmentation.builtin.painting import painted, template_tissues
from infantbrain.segmentation.builtin.runtime import open_model
from infantbrain.segmentation.builtin.segmenting import locate_stripped
from infantbrain.segmentation.builtin.slicewise import Slicewise
from Testing.support import smooth_noise


def test_slice_by_slice_is_the_whole_graph_on_any_number_of_threads(once, monkeypatch):
    images, priors = smooth_noise(once, (5, 16, 24, 20)), once.random((16, 8, 12, 10), np.float32)
    given, found = condition(["t2w"]), []
    for threads in "13":
        monkeypatch.setenv("INFANTBRAIN_THREADS", threads)
        found.append(Drawer(given)(images, priors, Progress()))
    (whole,) = open_model(files.read_shipped("drawer.onnx"))(
        images=images[None], priors=priors[None], condition=given
    )
    assert np.allclose(found[0], whole[0], atol=1e-4)
    assert np.array_equal(*found)


def test_a_brain_is_found_in_any_pose_size_and_voxels(random):
    """The template, whose place in the frame is known."""
    modality, months = random.choice(["t1w", "t2w"]), random.uniform(0, 24)
    template = painted(template_tissues(hindbrain=random.random() < 0.5), modality, months)
    pose = Affine.of(
        random.uniform(0.75, 1.1) * Rotation.random(random_state=random).as_matrix(),
        onto=random.normal(0, 80, 3),
    )
    spacing, axes = random.permutation([1.5, 2.0, random.uniform(2, 5)]), np.diag(random.choice([-1, 1], 3))
    size = np.ceil(210 / spacing)
    grid = Grid.of(size, spacing, pose.map_points((0, 0, 0)) - axes @ (size * spacing / 2), axes)
    image = Volume(resample(template, grid, pose.inverse()), grid)
    location = locate_stripped([image], Volume(image.values > 0.05, grid), Progress())
    points = template.grid.points_in(template.values > 0, at_most=500)
    assert np.linalg.norm(pose.then(location.to_frame).map_points(points) - points, axis=1).mean() < 3
    assert location.is_recognisable


def test_the_features_ignore_scale_and_most_of_a_bias_field(random):
    image, shown = 1 + 0.1 * smooth_noise(random, (48, 48, 48)), np.ones((48, 48, 48), bool)
    field = np.exp(np.linspace(0, 0.5, 48, dtype=np.float32)) * np.float32(10 ** random.uniform(-3, 4))
    plain, biased = (
        drawer_features({"t2w": each}, shown, shown * np.float32(1)) for each in (image, image * field)
    )
    assert not plain[:2].any()
    assert np.abs(plain - biased)[2, ..., 16:-16].max() < 0.1 * np.abs(plain[2]).max()


def test_blocks_are_averaged(random):
    values = random.random((2, 4, 8, 12))
    assert np.allclose(shrunk(values, 4), values.reshape(2, 1, 4, 2, 4, 3, 4).mean(axis=(2, 4, 6)), atol=1e-6)


@pytest.mark.parametrize(
    "damage",
    [lambda data: data[:-1000], lambda data: data[:900_000] + b"\xff" + data[900_001:], None],
    ids=["cut", "changed", "gone"],
)
def test_damaged_weights_are_refused(damage, tmp_path, monkeypatch):
    monkeypatch.setattr(files, "FOLDER", shutil.copytree(files.FOLDER, tmp_path / "data"))
    for path in files.FOLDER.glob("*.onnx"):
        path.write_bytes(damage(path.read_bytes())) if damage else path.unlink()
    with pytest.raises(InputError, match=r"drawer\.onnx is missing or damaged: install"):
        Drawer(condition(["t1w"]))
    with pytest.raises(InputError, match=r"locator\.onnx is missing or damaged"):
        run_locator([])


def test_a_damaged_manifest_is_refused(tmp_path, monkeypatch):
    assert re.fullmatch(r"\d+\+[0-9a-f]{8}", files.weights_version())
    monkeypatch.setattr(files, "FOLDER", tmp_path)
    (tmp_path / "manifest.json").write_text('{"format": 1}')
    with pytest.raises(InputError, match=r"manifest\.json is missing or damaged"):
        files.weights_version()


def test_any_exported_graph_runs_slice_by_slice(once):
    """The locator is another network than the drawer, with four levels and no atlas."""
    images, model = smooth_noise(once, (2, 16, 24, 32)), files.read_shipped("locator.onnx")
    (whole,) = open_model(model)(images=images[None])
    assert np.allclose(Slicewise(model)(Progress(), images=images), whole[0], atol=1e-4)


def test_only_a_broad_gap_is_uncovered(random):
    image, shown = 1 + random.random((40, 40, 40), np.float32), np.ones((40, 40, 40), bool)
    image[8:10, 5:30], image[26:] = 0, 0  # dark bone, and the end of the field of view
    found = covered(image, shown)
    assert found[:24].all()
    assert not found[26:].any()


def test_a_flat_side_is_found_at_any_angle_and_a_round_one_is_not(random):
    grid, normal = centred_grid((150, 150, 150), 1.0), Rotation.random(random_state=random).as_matrix()[0]
    points = grid.points_in(np.ones(grid.shape, bool))
    ball = np.linalg.norm(points, axis=1) < 60
    whole = np.linalg.norm(points / (55, 72, 45), axis=1) < 1
    assert flat_sides(Volume(whole.reshape(grid.shape), grid), np.eye(3)) == []
    ((found, area),) = flat_sides(
        Volume((ball & (points @ normal < 48)).reshape(grid.shape), grid), np.eye(3)
    )
    assert found @ normal > 0.99
    assert area == pytest.approx(np.pi * (60**2 - 47**2), rel=0.15)


def test_what_is_shipped_is_small():
    assert sum(path.stat().st_size for path in files.FOLDER.iterdir()) < 10_000_000
