"""Thickness, on shapes whose thickness is known."""

import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from infantbrain.geometry.distance import nearest_marked
from infantbrain.geometry.grid import Grid, Volume
from infantbrain.morphometry.cortex import thickness_map
from infantbrain.surface.points import white_surface

TURN = Rotation.from_euler("xyz", (20, 35, 10), degrees=True).as_matrix()


def measured(height, thickness, spacing, blur=0.4):
    """`height` gives the millimetres above the white surface. Each voxel is the mean of 27 places."""
    size = int(44 / spacing)
    grid = Grid.of([size] * 3, [spacing] * 3, [-(size - 1) / 2 * spacing] * 3)
    fine = grid.window([-1 / 3] * 3, 3 * grid.size, 1 / 3)
    heights = height(fine.points_in(np.ones(fine.shape, bool)) @ TURN).reshape([size, 3] * 3)
    white, cortex = (
        ndimage.gaussian_filter(each.mean(axis=(1, 3, 5), dtype=np.float32), blur, mode="nearest")
        for each in (heights < 0, (heights >= 0) & (heights < thickness))
    )
    places = grid.points_in(cortex > 0.5)
    places = places[np.abs(places).max(axis=1) < 16]
    return thickness_map(white_surface(white, cortex, grid), Volume(np.array([white, cortex]), grid), places)


def folded(sulcus, gyrus=4.0, depth=9.0):
    """Blades of white matter with round crowns, between sulci of this width with round floors."""
    period = sulcus + gyrus

    def height(points):
        across, up = np.abs((points[:, 0] + period / 2) % period - period / 2), points[:, 2]
        floor = sulcus / 2 - np.hypot(across, up + depth / 2)
        crown = np.hypot(period / 2 - across, up - depth / 2) - gyrus / 2
        return np.select([up < -depth / 2, up > depth / 2], [floor, crown], sulcus / 2 - across)

    return height


@pytest.mark.parametrize("spacing", [0.8, 1.0])
@pytest.mark.parametrize("thickness", [1.4, 2.2, 3.5])
def test_a_shell(thickness, spacing):
    found = measured(lambda points: np.linalg.norm(points, axis=1) - 12, thickness, spacing)
    assert np.abs(found - thickness).mean() < 0.15


@pytest.mark.parametrize("gap", [0.0, 0.4, 2.0], ids=["touching", "film", "open"])
@pytest.mark.parametrize("thickness", [1.6, 2.3, 3.0])
def test_a_folded_sheet(thickness, gap):
    found = measured(folded(2 * thickness + gap), thickness, 1.0)
    assert np.abs(found - thickness).mean() < 0.15


def test_the_nearest_marked_voxel_is_as_near_as_any(random):
    marked = random.random((12, 17, 15)) < 0.004
    numbers, voxels = nearest_marked(marked, 5).astype(int).ravel(), np.argwhere(marked)
    everywhere = np.argwhere(np.ones_like(marked))
    distances = KDTree(voxels).query(everywhere)[0]
    assert np.array_equal(numbers > 0, distances <= 5)
    found = np.linalg.norm(voxels[numbers - 1] - everywhere, axis=1)
    assert np.allclose(found[numbers > 0], distances[numbers > 0])
