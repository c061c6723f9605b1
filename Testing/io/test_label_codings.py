"""Label maps in other tools' codings are read rightly, or refused."""

import numpy as np
import pytest
import SimpleITK as sitk
from scipy import ndimage

from infantbrain import InputError
from infantbrain.domain.tissues import CSF, GM, WM
from infantbrain.io.cohorts.sessions import Session
from infantbrain.io.images.reading import read_volume
from infantbrain.io.labels.codings import guess_scheme
from infantbrain.io.labels.schemes import Scheme, given_scheme, read_scheme
from infantbrain.io.labels.tissue_names import tissue_named
from infantbrain.parameters import InputParameters
from infantbrain.preprocessing.loading import load
from infantbrain.preprocessing.preparation import Preparation
from Testing.heads import in_head
from Testing.support import DATA, dice, needs_data, scan, with_values, write

MADE = scan(12, 4.0)
TISSUES = sitk.GetArrayFromImage(MADE.labels).astype(np.int32)
DEPTH = ndimage.distance_transform_edt(TISSUES > 0)
SHELL = ndimage.binary_dilation(TISSUES > 0, iterations=2) & (TISSUES == 0)
VENTRICLES = (TISSUES == CSF) & (DEPTH > 6)


def coded(grey, white, fluid, around=0):
    """Each tissue's values alternate in slabs."""
    slab = np.indices(TISSUES.shape)[1]
    values = [np.take(each, slab, mode="wrap") for each in (grey, white, fluid)]
    return np.select([TISSUES == GM, TISSUES == WM, TISSUES == CSF, SHELL], [*values, around])


def loaded(labels, scheme=None):
    labels = with_values(MADE.labels, labels) if isinstance(labels, np.ndarray) else labels
    return load(Session("s", "", 12, {"t1w": MADE.t1w}, labels), scheme, Preparation())


def tissues_of(found):
    return found.restored(found.own_tissues.labels).values


KNOWN = {
    "Draw-EM's 87": coded([*range(20, 40), 41, 42], range(51, 83), [83], 84),
    "Draw-EM's nine": coded([2, 2, 7], [3], [1], 4),
    "Draw-EM's first four": coded([2], [3], [1], 4),
    "M-CRIB": coded([1001, 2035, 91, 93, 75], [2, 41, 170, 192], [24], 4000),
    "aseg": coded([3, 42], [2, 41], [24]),
    "wmparc": coded([1001, 2035], [3001, 4035, 41], [24]),
    "iBEAT": coded([2], [3], [1]),
    "iSeg": coded([150], [250], [10]),
}


@pytest.mark.parametrize("name", KNOWN)
def test_known_codings_are_recognised(name):
    assert np.array_equal(guess_scheme(KNOWN[name], "x.nii").to_tissues(KNOWN[name]), TISSUES)


def test_csf_may_lie_in_the_ventricles_alone():
    labels = np.where((TISSUES == CSF) & ~VENTRICLES, 0, TISSUES)
    assert (labels == CSF).any() and np.array_equal(guess_scheme(labels, "x.nii").to_tissues(labels), labels)


STRANGE = {
    "an atlas of the cortex": coded(range(1, 91), [0], [0]),
    "regions of grey and white alike": coded(range(30, 70), range(30, 70), [0]),
    "41 and 42 among others": coded([41, 42, 101, 102], [120], [130]),
    "aseg inside out": coded([2, 41], [3, 42], [24]),
    "FeTA, whose 4 is the ventricles": np.where(VENTRICLES, 4, coded([2, 2, 6], [3], [1])),
    "white, grey, CSF": coded([2], [1], [3]),
    "a brain mask": coded([1], [1], [1]),
    "the cortex alone": coded([1], [0], [0]),
}


@pytest.mark.parametrize("name", STRANGE)
def test_other_codings_are_refused(name):
    with pytest.raises(InputError, match=r"no known coding explains its values.*--label-scheme"):
        guess_scheme(STRANGE[name], "x.nii", TISSUES > 0)


def test_white_matter_may_come_alone():
    assert guess_scheme(coded([0], [7], [0]), "x.nii", TISSUES > 0).tissues == {7: WM}


@needs_data
def test_real_anatomy():
    structures = read_volume(DATA / "structures/anatomy-1.nii.gz").values[::3, ::3, ::3].astype(int)
    assert guess_scheme(structures, "x.nii") == read_scheme("freesurfer")
    with pytest.raises(InputError, match="no known coding"):  # its values are those of Draw-EM
        guess_scheme(read_volume(DATA / "fetal_series/week-30_labels.nii.gz").values.astype(int), "x.nii")


def test_a_heads_background_label_is_no_part_of_its_brain():
    head = in_head(MADE.t1w)
    session = Session("s", "", 12, {"t1w": head}, with_values(MADE.labels, KNOWN["Draw-EM's 87"]))
    found = load(session, None, Preparation(InputParameters(bias_correction="no")), labels="brain")
    assert found.outline == "labels"
    assert np.count_nonzero(found.mask) == pytest.approx(np.count_nonzero(TISSUES), rel=0.05)


def test_a_coding_that_does_not_suit_gets_a_warning():
    assert loaded(KNOWN["aseg"], read_scheme("freesurfer")).warnings == ()
    (warning,) = loaded(coded([3, 42, 99], [2, 41], [24]), read_scheme("freesurfer")).warnings
    assert "values that its coding lacks (99)" in warning
    (warning,) = loaded(coded([2], [1], [3]), read_scheme("bids")).warnings
    assert "white matter lies outside" in warning
    (warning,) = loaded(TISSUES, Scheme({1: "Rinde", 2: "WM", 3: "CSF"}, {2: WM, 3: CSF})).warnings
    assert "The tissue of Rinde" in warning


def test_a_scan_is_no_label_map():
    with pytest.raises(InputError, match="not a scan"):
        loaded(MADE.t2w, read_scheme("bids"))


def test_part_of_freesurfers_table_gains_the_rest(tmp_path):
    names = {2: "Left-Cerebral-White-Matter", 3: "Left-Cerebral-Cortex", 4: "Left-Lateral-Ventricle"}
    names |= {41: "Right-Cerebral-White-Matter", 42: "Right-Cerebral-Cortex"}
    for shift, tissue in (0, GM), (1, None):
        (tmp_path / "t.tsv").write_text(
            "index\tname\n" + "".join(f"{n + shift}\t{names[n]}\n" for n in names)
        )
        assert given_scheme(tmp_path / "t.tsv").tissues.get(28) == tissue


def test_a_lookup_table_may_map_its_labels_to_those_of_bids(tmp_path):
    (tmp_path / "t.tsv").write_text(
        "index\tname\tabbreviation\tmapping\n5\tA\tWM\tn/a\n6\tB\tB\t8\n7\tC\tC\t4\n"
    )
    assert read_scheme(tmp_path / "t.tsv").tissues == {5: WM, 6: GM, 7: 0}


def test_names_tell_tissues():
    names = {
        GM: ["Gray matter", "cGM", "Lentiform Nucleus right", "LH_Cerebellar_hemisphere", "ctx-lh-unknown"],
        WM: ["Periventricular white matter", "LeftWM", "Cingulate gyrus left WM", "wm-lh-insula", "WM_1"],
        CSF: ["eCSF", "Lateral Ventricle left", "Cerebrospinal Fluid"],
        0: ["Extra-cranial background", "Skull"],
        None: ["Segment_1", "Brain", "Intra-cranial background", "grey and white matter"],
    }
    assert {name: tissue_named(name) for each in names.values() for name in each} == {
        name: tissue for tissue, each in names.items() for name in each
    }
    drawem = read_scheme("drawem87")
    assert list(drawem.names) == list(range(1, 88))
    assert {value: tissue_named(name) for value, name in drawem.names.items()} == drawem.tissues | {85: None}


def segmentation(path, layers, segments):
    """Each segment is its name, and perhaps its layer and its value."""
    values = np.stack(layers, -1).astype(np.uint8)
    image = sitk.GetImageFromArray(values if len(layers) > 1 else values[..., 0], isVector=len(layers) > 1)
    image.CopyInformation(MADE.labels)
    for number, fields in enumerate(segments):
        for key, text in zip(("Name", "Layer", "LabelValue"), fields, strict=False):
            image.SetMetaData(f"Segment{number}_{key}", str(text))
    return write(image, path / "Segmentation.seg.nrrd")


SEGMENTS = {
    "one layer": ([coded([2], [1], [3])], [("White matter", 0, 1), ("Cortex", 0, 2), ("CSF", 0, 3)]),
    "two layers": (
        [coded([0], [1], [2]), TISSUES == GM],
        [("White matter", 0, 1), ("CSF", 0, 2), ("Gray matter", 1, 1)],
    ),
    "a layer each": ([TISSUES == CSF, TISSUES == WM, TISSUES == GM], [("CSF",), ("WM",), ("GM",)]),
    "no names": ([KNOWN["iBEAT"]], [(f"Segment_{n}", 0, n) for n in (1, 2, 3)]),
}


@pytest.mark.parametrize("form", SEGMENTS)
def test_segments_are_read_by_name_and_layer(tmp_path, form):
    found = loaded(segmentation(tmp_path, *SEGMENTS[form]))
    assert dice(tissues_of(found), TISSUES) == 1 and found.warnings == ()
    assert list(found.labels.scheme.names.values())[:3] == [segment[0] for segment in SEGMENTS[form][1]]


def test_a_segment_of_the_whole_brain_hides_no_tissue(tmp_path):
    layers, segments = SEGMENTS["one layer"]
    found = loaded(
        segmentation(tmp_path, [*layers, TISSUES > 0], [*segments, ("Brain", 1, 1)]), read_scheme("bids")
    )
    assert dice(tissues_of(found), TISSUES) == 1
    assert "overlap, so Brain lost voxels" in found.warnings[0]


@pytest.mark.parametrize("fields", [("WM", 2, 1), ("WM", "x", 1), ("WM", 0, -1)])
def test_damaged_segments_are_refused(tmp_path, fields):
    with pytest.raises(InputError, match="damaged"):
        read_volume(segmentation(tmp_path, SEGMENTS["two layers"][0], [fields]))
