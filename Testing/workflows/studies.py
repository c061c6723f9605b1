"""A small BIDS study of the anatomical sample, and ways to edit its results as a user would."""

import json
from collections import Counter
from contextlib import contextmanager

import nibabel as nib
import numpy as np
import pytest
from scipy import ndimage

from infantbrain.anatomy import child, network
from infantbrain.morphometry import parcels
from infantbrain.segmentation.builtin.segmenting import segment_located
from Testing.support import sample, write
from Testing.workflows.children import table

SPACING = (2.5, 2.5, 2.5)
VISITS = {"sub-01/ses-1": 12, "sub-01/ses-2": 24, "sub-02/ses-1": 6}
HIPPOCAMPUS = 17


def image_path(root, visit, modality="T1w"):
    return root / visit / f"anat/{visit.replace('/', '_')}_{modality}.nii.gz"


def write_study(root):
    for visit, age in VISITS.items():
        write(sample(age, SPACING)[0]["t1w"], image_path(root, visit))
    write(sample(6, SPACING)[0]["t2w"], image_path(root, "sub-02/ses-1", "T2w"))
    (root / "dataset_description.json").write_text('{"Name": "Study", "BIDSVersion": "1.10.0"}')
    (root / "participants.tsv").write_text(
        "participant_id\tgroup\tz\tregion\tdob\nsub-01\tpreterm\t-1.5\tnorth\t2020-01-31\n"
        "sub-02\tterm\t0.2\t=south\t2020-02-28\n"
    )
    (root / "sub-01/sub-01_sessions.tsv").write_text("session_id\tage_months\nses-1\t12\nses-2\t24\n")
    (root / "sub-02/sub-02_sessions.tsv").write_text("session_id\tage_months\nses-1\t6\n")


@contextmanager
def counted():
    """Counts the calls of the costly steps. To save time, they run once for each input, and with one pass."""
    calls, known = Counter(), {}

    def counting(name, function, key):
        def call(*arguments, **options):
            calls.update([name] if name != "folds" else [])
            if (found := (name, key(*arguments, **options))) not in known:
                known[found] = function(*arguments, **options)
            return known[found]

        return call

    def of_images(images, mask, *_, trust_mask=False, **__):
        volumes = images.values() if isinstance(images, dict) else images
        return *(each.digest for each in (*volumes, mask)), trust_mask

    def of_visits(*visits, **_):
        return *(each.image.stack.digest for each in visits[:2]), visits[2]

    def in_one_pass(*arguments, **options):
        return segment_located(*arguments, **options | {"passes": 1})

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(network, "locate_stripped", counting("located", network.locate_stripped, of_images))
        patch.setattr(network, "segment_located", counting("segmented", in_one_pass, of_images))
        patch.setattr(child, "register_visits", counting("registered", child.register_visits, of_visits))
        patch.setattr(
            parcels, "align_folds", counting("folds", parcels.align_folds, lambda ours, _: ours.digest)
        )
        yield calls


def output(folder, role):
    return folder / json.loads((folder / "result.json").read_text())["outputs"][role]


def rewrite(source, target, change):
    """Save a changed copy with nibabel. Returns the new values, and the millilitres of a voxel."""
    image = nib.load(source)
    values = change(np.asarray(image.dataobj).copy())
    target.parent.mkdir(parents=True, exist_ok=True)
    nib.save(nib.Nifti1Image(values, image.affine), target)
    return values, abs(np.linalg.det(image.affine)) / 1000


def enlarge_hippocampus(source, target=None):
    """Returns its new volume."""

    def enlarged(codes):
        return np.where(ndimage.binary_dilation(codes == HIPPOCAMPUS) & (codes > 0), HIPPOCAMPUS, codes)

    values, voxel = rewrite(source, target or source, enlarged)
    return np.count_nonzero(values == HIPPOCAMPUS) * voxel


def rows_of(path, visit):
    subject, session = visit.split("/")
    return {
        row["region"]: row for row in table(path) if (row["subject"], row["session"]) == (subject, session)
    }


def files_in(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
