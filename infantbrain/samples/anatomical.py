"""A simulated scan with a real brain's anatomy, painted from the built-in atlas."""

import numpy as np

from infantbrain.domain.modalities import MODALITY_NAMES
from infantbrain.geometry.grid import Volume
from infantbrain.geometry.separable import smooth
from infantbrain.geometry.transforms import Affine
from infantbrain.io.images.reading import to_image
from infantbrain.preprocessing.plausibility import usual_volume
from infantbrain.samples.phantom import PhantomScan
from infantbrain.segmentation.builtin.frame import FRAME_MILLILITRES, moved
from infantbrain.segmentation.builtin.painting import painted, template_tissues

SAMPLE_MONTHS = 0.5

_CORTEX, _NOISE = 500, 0.03


def sample_scan(months: float) -> PhantomScan:
    """Stripped, with the size and the contrast of that age."""
    tissues, random = template_tissues(), np.random.default_rng(0)
    labels, sized = tissues.labels, Affine.of(np.cbrt(usual_volume(months) / FRAME_MILLILITRES) * np.eye(3))
    images = {"labels": labels}
    for modality in MODALITY_NAMES:
        clean = smooth(painted(tissues, modality, months).values, 0.45)
        noisy = clean + _NOISE * random.standard_normal(clean.shape, np.float32)
        images[modality] = (np.maximum(_CORTEX * noisy, 1) * (labels > 0)).astype(np.int16)
    return PhantomScan(
        **{name: to_image(moved(Volume(values, tissues.grid), sized)) for name, values in images.items()}
    )
