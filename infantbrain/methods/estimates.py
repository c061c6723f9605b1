"""A region's growth by the images alone, beside its growth by segmentation (Aljabar 2008, Figure 11).

The two check each other only while they are independent. So the first has no thickening taken from the
tissues, and the second is from each visit's own segmentation, before the other visits have voted on it.
"""

from collections.abc import Mapping

import numpy as np

from infantbrain.io.tables import Row

APART = 1.05  # the ratio of two estimates that disagree


def estimates(
    region: str, images: float | None, earlier: Mapping[str, float], later: Mapping[str, float]
) -> Row:
    """A table's three columns, from the millilitres of each visit's regions. What is unknown is None."""
    by_volumes = later[region] / earlier[region] if earlier.get(region) and later.get(region) else None
    disagree = None
    if images is not None and by_volumes is not None:
        disagree = "no" if abs(np.log(max(images, 1e-9) / by_volumes)) <= np.log(APART) else "yes"
    return {"images": images, "segmentation": by_volumes, "disagree": disagree}
