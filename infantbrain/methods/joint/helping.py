"""Registration improves the segmentation (section 2.4), where the other scan is the same child's.

The paper lets the template choose further patches. A child's own folds can do more: they vote on the
boundary between grey and white matter, with a weight that is greatest where that scan shows it clearly.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from infantbrain.anatomy.together import Voter, helped, voted
from infantbrain.domain.ages import age_gap
from infantbrain.domain.tissues import GM, WM
from infantbrain.geometry.transforms import Transform
from infantbrain.methods.joint.alternation import Joint
from infantbrain.methods.joint.builtin import working_tissues
from infantbrain.segmentation.tissues import Tissues


def helped_by_scan(scan: Joint, other: Joint, route: Transform) -> Joint:
    """The `route` leads from the scan's points to the other's."""
    if scan.atlases:
        return helped_by_tissues(scan, other.tissues, other.visit.age, route)
    visit = helped(scan.visit, [(other.visit, route)])
    return replace(scan, visit=visit, tissues=working_tissues(visit))


def helped_by_tissues(scan: Joint, theirs: Tissues, age: float, route: Transform) -> Joint:
    """For a scan that a library segmented. A voxel whose tissue changes joins its nearest structure."""
    before = scan.tissues.labels
    voter = Voter(theirs, age_gap(scan.visit.age, age), route)
    tissues = voted(scan.tissues, np.isin(before, (GM, WM)), [voter])
    if scan.structures is None:
        return replace(scan, tissues=tissues)
    after, structures = tissues.labels, scan.structures.copy()
    for code in (GM, WM):
        nearest = ndimage.distance_transform_edt(before != code, return_distances=False, return_indices=True)
        changed = (after == code) & (before != code)
        structures[changed] = scan.structures[tuple(nearest[:, changed])]
    return replace(scan, tissues=tissues, structures=structures)
