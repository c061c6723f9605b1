"""The method without a library: the network stands in for the patches, and its atlas for the template."""

import numpy as np

from infantbrain.anatomy.visit import Visit
from infantbrain.geometry.grid import Volume
from infantbrain.geometry.resample import resample
from infantbrain.methods.joint.alternation import Joint, Observer
from infantbrain.methods.pairs import started_from
from infantbrain.parameters import JointParameters
from infantbrain.progress import Progress
from infantbrain.registration.pairwise import Registration
from infantbrain.registration.pyramid import working_grid
from infantbrain.registration.tissue_maps import TWO_CHILDREN, register_tissue_maps
from infantbrain.segmentation.builtin.painting import template_tissues
from infantbrain.segmentation.tissues import Tissues


def register_to_builtin(
    visit: Visit,
    parameters: JointParameters,
    *,
    to_template: bool,
    observe: Observer,
    progress: Progress,
) -> Joint:
    """HAMMER on the network's tissues. Unless the result is `to_template`, the atlas's own fit will do."""
    found, tissues = visit.segmentation, working_tissues(visit)
    assert found is not None
    observe("network", tissues, None)
    template = template_tissues(hindbrain=found.evidence.has_hindbrain).image
    pair, spline = started_from(found.to_frame.then(found.to_atlas).inverse(), template, tissues.image)
    observe("affine", tissues, pair.affine)
    if to_template:
        polish = TWO_CHILDREN if parameters.polish else None
        start = spline if parameters.predicted_start else None
        spline = register_tissue_maps(pair, start=start, polish=polish, progress=progress)
    observe("registration", tissues, spline.then(pair.affine))
    return Joint(visit, tissues, None, Registration.of(pair, spline), [], False)


def working_tissues(visit: Visit) -> Tissues:
    """The network's, on the working grid."""
    assert visit.segmentation is not None
    scan, grid = visit.image, working_grid(visit.image)
    mask = resample(Volume(scan.mask, scan.grid), grid) >= 0.5
    shares = visit.segmentation.tissues.onto(grid).shares
    return Tissues(shares * mask / np.maximum(shares.sum(axis=0), np.float32(0.5)), grid)
