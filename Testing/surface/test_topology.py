import numpy as np
import pytest

from infantbrain.geometry.grid import Grid, Volume
from infantbrain.progress import Progress
from infantbrain.surface.crossings import crossing_faces
from infantbrain.surface.mantle import Mantle
from infantbrain.surface.sphere import sphere_of
from infantbrain.surface.topology import ball_like
from infantbrain.surface.white import white_mesh
from Testing.support import smooth_noise
from Testing.surface.checks import flipped, is_ball

Z, Y, X = np.indices((30, 44, 44)) - np.array([15, 22, 22])[:, None, None, None]


def ring(radius, width):
    return (np.hypot(np.hypot(X, Y) - radius, Z) < width).astype(np.float32)


def mesh_of(share):
    volume = Volume(share.astype(np.float32), Grid.of(share.shape[::-1], [1] * 3, [0] * 3))
    return white_mesh(Mantle(volume, volume, volume, volume.grid), Progress())[0]


@pytest.mark.parametrize("sigma", [0.0, 1.2])
def test_noise_gives_a_ball_that_maps_to_the_sphere(random, sigma):
    mesh = mesh_of(np.clip(0.5 + 0.3 * smooth_noise(random, (22, 23, 24), sigma), 0, 1))
    assert len(mesh.points) > 2000
    assert is_ball(mesh.faces)
    assert crossing_faces(mesh).mean() <= 1e-4
    assert flipped(sphere_of(mesh, Progress()).points, mesh.faces) == 0


@pytest.mark.parametrize("share", [0, 1])
def test_an_empty_or_a_full_volume_gives_a_ball(share):
    mesh = mesh_of(np.full((9, 9, 9), share))
    assert is_ball(mesh.faces)
    assert flipped(sphere_of(mesh, Progress()).points, mesh.faces) == 0


def test_a_thin_handle_is_cut():
    share = ring(14, 2)
    solid = ball_like(share)
    assert not (solid & (share == 0)).any()
    assert 0 < np.count_nonzero(~solid & (share == 1)) < 30


def test_a_small_hole_is_plugged():
    share = ring(9, 7.5)
    solid = ball_like(share)
    assert solid[share == 1].all()
    assert 0 < np.count_nonzero(solid & (share == 0)) < 30


def test_the_evidence_decides_between_a_cut_and_a_plug():
    share, hole = ring(7, 3.2), (np.hypot(X, Y) < 7) & (np.abs(Z) <= 1)
    assert not ball_like(share)[:, 22, 22].any()
    assert ball_like(np.maximum(share, np.float32(0.45) * hole))[:, 22, 22].any()


def test_a_cut_lies_where_the_tissue_is_least_certain():
    share = ring(14, 3) * np.where((X > 0) & (np.abs(Y) < 2), np.float32(0.55), np.float32(1))
    cut = ~ball_like(share) & (share > 0.5)
    assert cut.any()
    assert (share[cut] < 1).all()


def test_a_cavity_is_filled_and_only_a_large_and_near_island_is_joined():
    share = ((np.sqrt(X**2 + Y**2 + Z**2) < 9) & (np.abs(X) + np.abs(Y) + np.abs(Z) > 3)).astype(np.float32)
    share[13:18, 20:25, 32:37] = share[14:16, 21:23, 6:8] = 1
    solid = ball_like(share)
    assert solid[15, 22, [7, 22, 34]].tolist() == [False, True, True]
