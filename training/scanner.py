"""What acquisition does to a painted image: blur, thick slices, motion, bias and noise."""

import numpy as np
from scipy import ndimage

from infantbrain.geometry.separable import smooth
from training.chance import Chance


def acquired(image: np.ndarray, modality: str, chance: Chance) -> np.ndarray:
    """For voxels of about 1 mm."""
    blur = chance.log_between(0.33, 0.68) if chance.happens(0.9) else chance.between(0.68, 1.2)
    image = smooth(image, blur * np.exp(chance.rng.normal(0, 0.12, 3)))
    if chance.happens(0.35):  # k-space ends abruptly, which rings beside bright edges
        image = image + np.float32(chance.between(0.3, 1.1)) * (smooth(image, 0.55) - smooth(image, 1.1))
    if chance.happens(0.17):
        image = _moved(image, chance)
    elif chance.happens(0.05):
        image = _ghosted(image, chance)
    if chance.happens(0.25):
        return _enhanced(image, chance)
    noise = chance.log_between(0.008, 0.125) if modality == "t1w" else chance.log_between(0.007, 0.09)
    grain = chance.field(float(chance.rng.choice([0.3, 0.3, 0.5, 0.7])))
    image = np.hypot(image + np.float32(noise) * grain, np.float32(noise) * chance.field(0.3))
    if chance.happens(0.14):
        image = thick_slices(image, chance.between(1.8, 6.0), int(chance.rng.integers(3)), chance)
    elif chance.happens(0.12):
        thickness = chance.between(1.2, 2.6)
        for axis in range(3):
            image = thick_slices(image, thickness, axis, chance)
    elif chance.happens(0.15):  # as reconstruction filters sharpen
        image = image + np.float32(chance.between(0.2, 1.0)) * (image - smooth(image, 0.9))
    image = np.maximum(image, 0) * np.exp(np.float32(chance.between(0, 0.1)) * chance.field(14.0))
    return image ** np.float32(np.exp(chance.normal(0.12)))


def _enhanced(image: np.ndarray, chance: Chance) -> np.ndarray:
    """As a learned reconstruction leaves it: with little noise, and with steep edges that do not ring."""
    image = image + np.float32(chance.between(0.005, 0.02)) * chance.field(0.5)
    steep = image + np.float32(chance.between(1, 3)) * (image - smooth(image, chance.between(0.7, 1.1)))
    image = np.clip(steep, ndimage.minimum_filter(image, 3), ndimage.maximum_filter(image, 3))
    return np.maximum(smooth(image, 0.4), 0) * np.exp(np.float32(chance.between(0, 0.1)) * chance.field(14.0))


def thick_slices(image: np.ndarray, thickness: float, axis: int, chance: Chance) -> np.ndarray:
    """Averaged over slices of so many voxels, and interpolated back."""
    voxels = np.arange(image.shape[axis])
    centres = np.arange(-chance.between(0, thickness), len(voxels) + thickness, thickness)
    distance = np.abs(centres[:, None] - voxels)
    profile = np.clip(thickness / 2 + 0.5 - distance, 0, 1) + 1e-3 * np.exp(-distance)
    back = np.maximum(1 - distance.T / thickness, 0)
    return _along(back @ (profile / profile.sum(axis=1, keepdims=True)), image, axis)


def misaligned(image: np.ndarray, chance: Chance) -> np.ndarray:
    """Shifted by part of a voxel, as a second image is even after registration."""
    for axis, count in enumerate(image.shape):
        apart = np.arange(count)[:, None] - np.arange(count) + np.clip(chance.normal(0.3), -1, 1)
        lanczos = np.sinc(apart) * np.sinc(apart / 3) * (np.abs(apart) < 3)
        image = _along(lanczos / lanczos.sum(axis=1, keepdims=True), image, axis)
    return np.maximum(image, 0)


def _moved(image: np.ndarray, chance: Chance) -> np.ndarray:
    """Stretches of k-space come from a head that has shifted, which rings and blurs."""
    axis = int(chance.rng.integers(3))
    frequencies = np.fft.fftfreq(count := 2 * image.shape[axis])
    shifts = np.zeros(count)
    for _ in range(3):
        start = chance.between(0.05, 0.35) * chance.rng.choice([-1, 1])
        shifts[np.abs(frequencies - start) < min(chance.between(0.01, 0.08), abs(start) - 0.04)] = (
            chance.normal(1.6)
        )
    response = np.fft.ifft(np.exp(-2j * np.pi * frequencies * shifts)).real
    voxels = np.arange(count // 2)
    mirrored = response[voxels[:, None] - voxels] + response[(voxels[:, None] + voxels + 1) % count]
    return _along(mirrored / mirrored.sum(axis=1, keepdims=True), image, axis)


def _ghosted(image: np.ndarray, chance: Chance) -> np.ndarray:
    """The head lay in two places in turn. Their mean is blurred, and their difference repeats as ghosts."""
    shift, axis = np.rint(chance.rng.normal(0, 1.0, 3)).astype(int), int(chance.rng.integers(3))
    one, other = (np.roll(image, tuple(each), (0, 1, 2)) for each in (shift, -shift))
    share, reach = np.float32(chance.between(0.1, 0.33)), int(chance.between(6, 24))
    ghosts = np.roll(one - image, reach, axis) + np.roll(other - image, -reach, axis)
    return image + share * (one + other - 2 * image + ghosts)


def _along(matrix: np.ndarray, image: np.ndarray, axis: int) -> np.ndarray:
    return np.ascontiguousarray(
        np.moveaxis(np.tensordot(matrix.astype(np.float32), image, (1, axis)), 0, axis)
    )
