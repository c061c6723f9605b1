"""What goes wrong in a scanner, done to a sound image. The tests use these too."""

import numpy as np
import SimpleITK as sitk
from scipy import ndimage
from scipy.spatial.transform import Rotation


def cropped(image: sitk.Image) -> sitk.Image:
    """A stripped image with little around it, which saves most of the time of reading and writing."""
    z, y, x = (slice(max(int(at.min()) - 6, 0), int(at.max()) + 7) for at in np.nonzero(_values(image)))
    return image[x, y, z]


def noisy(image: sitk.Image, share: float) -> sitk.Image:
    """With noise of that share of the median intensity."""
    values = _values(image)
    noise = np.random.default_rng(0).standard_normal(values.shape, np.float32)
    return _like(image, np.abs(values + share * np.median(values[values > 0]) * noise) * (values > 0))


def with_header_turned(image: sitk.Image) -> sitk.Image:
    turned, turn = sitk.Image(image), Rotation.from_rotvec((-0.25, 0.1, 0.3)).as_matrix()
    turned.SetDirection((turn @ np.reshape(image.GetDirection(), (3, 3))).ravel().tolist())
    turned.SetOrigin((turn @ image.GetOrigin() + (20, -10, 30)).tolist())
    return turned


def shaken(image: sitk.Image, size: float) -> sitk.Image:
    """A third of k-space's lines, in runs of four, come from a head moved by `size` degrees and voxels."""
    values = _values(image)
    lines = np.repeat(np.random.default_rng(0).random(values.shape[2]) < 1 / 3, 4)[: values.shape[2]]
    spectrum = np.where(lines, np.fft.fft(_moved(values, size)), np.fft.fft(values))
    return _like(image, np.abs(np.fft.ifft(spectrum)) * (values > 0))


def sliced(image: sitk.Image, voxels: int) -> sitk.Image:
    """As thick slices along the second axis."""
    return sitk.BinShrink(sitk.Cast(image, sitk.sitkFloat32), (1, voxels, 1))


def interleaved(image: sitk.Image, voxels: int, size: float) -> sitk.Image:
    """Thick slices, between every two of which the head moved."""
    still, moved = sliced(image, voxels), sliced(_like(image, _moved(_values(image), size)), voxels)
    values = _values(still)
    values[:, ::2] = _values(moved)[:, ::2]
    return _like(still, values)


def cut(image: sitk.Image, direction: tuple[float, float, float], share: float) -> sitk.Image:
    """Without the share of a stripped brain that lies farthest in a direction of its (z, y, x) voxels."""
    values = _values(image)
    height = np.tensordot(direction, np.indices(values.shape), 1)
    return _like(image, values * (height < np.quantile(height[values > 0], 1 - share)))


def with_ball(
    image: sitk.Image, offset_mm: tuple[float, float, float], radius_mm: float, level: float
) -> sitk.Image:
    """With a ball at a (z, y, x) offset from the brain's centre, of `level` times its median intensity."""
    values, spacing = _values(image), np.array(image.GetSpacing()[::-1])
    centre = ndimage.center_of_mass(values > 0) + offset_mm / spacing
    distance = np.linalg.norm((np.moveaxis(np.indices(values.shape), 0, -1) - centre) * spacing, axis=-1)
    share = np.clip(radius_mm - distance, 0, 1) * (values > 0)
    return _like(image, values + share * (level * np.median(values[values > 0]) - values))


def _moved(values: np.ndarray, size: float) -> np.ndarray:
    turn = Rotation.from_rotvec(size * np.array([0.6, -0.5, 0.6]), degrees=True).as_matrix()
    centre = np.array(values.shape) / 2
    return ndimage.affine_transform(
        values, turn, centre - turn @ centre + size * np.array([0.7, 0.3, -0.7]), order=1
    )


def _values(image: sitk.Image) -> np.ndarray:
    return sitk.GetArrayFromImage(image).astype(np.float32)


def _like(image: sitk.Image, values: np.ndarray) -> sitk.Image:
    made = sitk.GetImageFromArray(values.astype(np.float32))
    made.CopyInformation(image)
    return made
