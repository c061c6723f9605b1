"""The white and pial surfaces of shapes whose measures are known."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from infantbrain.geometry.grid import Grid, Volume
from infantbrain.geometry.mesh import Mesh, Triangles
from infantbrain.progress import Progress
from infantbrain.surface.crossings import crossing_faces, untangled
from infantbrain.surface.flaws import flaws_of
from infantbrain.surface.folding import curvature_of, inflated
from infantbrain.surface.globe import globe
from infantbrain.surface.mantle import Mantle
from infantbrain.surface.matching import distances_to
from infantbrain.surface.pial import cortex_on, pial_mesh, thickness_between
from infantbrain.surface.sphere import sphere_of
from infantbrain.surface.white import white_mesh
from Testing.surface.checks import area_distortion, flipped, is_ball
from Testing.surface.shapes import TURN, Discs

OPEN = Discs(2.5, 2.0)
SHAPES = {
    "open sulci": OPEN,
    "touching banks": Discs(2.5, 0.0),
    "a gap within a voxel": Discs(2.5, 0.4),
    "a newborn's": Discs(1.5, 0.0, blade=2.0, voxel=0.8),
    "thick and touching": Discs(3.2, 0.0, blade=2.0),
    "large voxels": Discs(2.5, 0.0, voxel=1.5),
}


def made_of(mantle):
    white, overruled = white_mesh(mantle, Progress())
    cortex = cortex_on(white, mantle)
    pial = pial_mesh(white, cortex, mantle, Progress())
    return white, pial, cortex, thickness_between(white, pial), overruled


@cache
def made(shape):
    return made_of(shape.mantle())


@pytest.mark.parametrize("shape", SHAPES.values(), ids=SHAPES)
def test_thickness_and_area(shape):
    white, pial, cortex, thickness, _ = made(shape)
    assert is_ball(white.faces)
    assert cortex.all()
    assert np.average(np.abs(thickness - shape.thickness), weights=white.areas) < 0.1
    assert white.areas.sum() == pytest.approx(shape.area(0), rel=0.02)
    assert pial.areas.sum() == pytest.approx(shape.area(shape.thickness), rel=0.02)
    assert np.abs(shape.distance(white.points)).mean() < 0.1
    assert flaws_of(*made(shape)) == []


def test_the_number_of_threads_changes_nothing(monkeypatch):
    expected = made(OPEN)[1].points
    monkeypatch.setenv("INFANTBRAIN_THREADS", "3")
    assert np.array_equal(made_of(OPEN.mantle())[1].points, expected)


def test_curvature_and_depth_are_positive_in_the_sulci():
    white = made(OPEN)[0]
    sphere = sphere_of(white, Progress())
    assert flipped(sphere.points, white.faces) == 0
    assert area_distortion(white.points, sphere.points, white.faces) < 0.6
    (smooth, depth), curvature = inflated(white, sphere), curvature_of(white)
    x, y, z = (white.points @ TURN).T
    fundi, crowns = (np.hypot(x, y) < 5.5) & (np.abs(z) < 9), np.hypot(x, y) > 20
    assert np.median(curvature[crowns]) < -0.2 < 0 < np.median(curvature[fundi])
    assert depth[crowns].max() < 0 < depth[fundi].min()
    assert smooth.areas.sum() == pytest.approx(white.areas.sum())


def test_the_curvature_of_a_ball_and_the_distance_to_it(once):
    ball = globe().at(20 * globe().points)
    assert np.mean(np.abs(curvature_of(ball) * -20 - 1)) < 0.01
    points = once.normal(0, 15, (500, 3))
    assert distances_to(ball, points) == pytest.approx(np.linalg.norm(points, axis=1) - 20, abs=0.02)


def test_missing_cortex_is_a_medial_wall_once_and_then_a_flaw():
    mantle = OPEN.mantle()
    x, y, z = (mantle.outer.grid.points_in(np.ones(mantle.outer.grid.shape, bool)) @ TURN).T
    bare = ((z > 9) & (np.hypot(x, y) < 14) | (z < -9) & (np.hypot(x, y) < 7)).reshape(
        mantle.outer.grid.shape
    )
    outer = Volume(np.where(bare, mantle.inner.values, mantle.outer.values), mantle.outer.grid)
    white, pial, cortex, *rest = made_of(replace(mantle, outer=outer))
    assert white.areas[~cortex].sum() == pytest.approx(
        np.pi * (14 + 2 * white.spacing) ** 2, rel=0.15
    )  # with its rim
    assert np.median(np.linalg.norm(pial.points - white.points, axis=1)[~cortex]) == 0
    (flaw,) = flaws_of(white, pial, cortex, *rest)
    assert "has no cortex over it" in flaw.what
    assert white.points[flaw.vertex] @ TURN == pytest.approx([0, 0, -11.5], abs=2)


def test_a_thick_handle_is_a_flaw():
    grid = Grid.of([72, 72, 32], [1] * 3, [-36, -36, -16])
    x, y, z = grid.points_in(np.ones(grid.shape, bool)).T
    away = np.hypot(np.hypot(x, y) - 20, z).reshape(grid.shape)
    volumes = (Volume(np.clip(edge - away, 0, 1), grid) for edge in (9, 11, 0))
    white, pial, cortex, *rest = made_of(Mantle(*volumes, grid))
    assert is_ball(white.faces)
    assert "departs from the labels by 0.2" in flaws_of(white, pial, np.ones_like(cortex), *rest)[0].what


def test_crossing_faces_are_those_that_trying_every_pair_finds(random):
    points, faces = random.uniform(0, 10, (60, 1, 3)) + random.normal(0, 1.5, (60, 3, 3)), np.arange(180)
    expected = np.zeros(60, bool)
    for one, other in np.argwhere(~np.eye(60, dtype=bool)):
        a, b, c = points[other]
        for p, q in zip(points[one], np.roll(points[one], 1, axis=0), strict=True):
            u, v, t = np.linalg.solve(np.column_stack([b - a, c - a, p - q]), p - a)
            expected[[one, other]] |= min(u, v, t, 1 - u - v, 1 - t) > 0
    assert expected.any()
    assert np.array_equal(
        crossing_faces(Mesh(points.reshape(-1, 3), Triangles(faces.reshape(-1, 3)))), expected
    )


def test_a_dent_that_passes_through_the_far_side_is_undone():
    sound = globe().at(globe().points * [30, 30, 2])
    dent = 6 * np.exp(-(sound.points[:, :2] ** 2).sum(axis=1) / 20) * (sound.points[:, 2] > 0)
    dented = sound.at(sound.points - dent[:, None] * [0, 0, 1])
    assert crossing_faces(dented).any()
    mended = untangled(dented, sound)
    assert not crossing_faces(mended).any()
    assert np.array_equal(mended.points[sound.points[:, 0] > 15], dented.points[sound.points[:, 0] > 15])
