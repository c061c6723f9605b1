"""A folder laid out as Baby Open Brains is, made from the phantom."""

import json

import numpy as np
import pytest
import SimpleITK as sitk
from scipy import ndimage

import infantbrain
from infantbrain.domain.tissues import CSF, GM, WM
from infantbrain.geometry.grid import Volume
from infantbrain.io.images.reading import read_volume
from infantbrain.io.labels.schemes import read_scheme
from infantbrain.library.store import Library
from infantbrain.preprocessing.from_labels import brain_of_labels
from Testing.support import dice, scan, with_values, write
from Testing.templateflow import with_skull

NAMES = {
    0: ("Unknown", 0),
    2: ("Left-Cerebral-White-Matter", WM),
    3: ("Left-Cerebral-Cortex", GM),
    4: ("Left-Lateral-Ventricle", CSF),
    5: ("Left-Inf-Lat-Vent", CSF),
    7: ("Left-Cerebellum-White-Matter", WM),
    8: ("Left-Cerebellum-Cortex", GM),
    10: ("Left-Thalamus-Proper*", GM),
    13: ("Left-Pallidum", GM),
    14: ("3rd-Ventricle", CSF),
    16: ("Brain-Stem", WM),
    24: ("CSF", CSF),
    26: ("Left-Accumbens-area", GM),
    28: ("Left-VentralDC", GM),
    31: ("Left-choroid-plexus", CSF),
    41: ("Right-Cerebral-White-Matter", WM),
    42: ("Right-Cerebral-Cortex", GM),
    43: ("Right-Lateral-Ventricle", CSF),
    77: ("WM-hypointensities", WM),
    172: ("Vermis", GM),
    174: ("Pons", WM),
    251: ("CC_Posterior", WM),
    1000: ("ctx-lh-unknown", GM),
}
VISITS = [(0, "1mo", 1.4), (0, "6mo", 6.2), (1, "3mo", 3.1)]  # each one's child, session and age


def write_table(path):
    path.write_text("index\tname\n" + "".join(f"{index}\t{name}\n" for index, (name, _) in NAMES.items()))
    return path


def aseg(labels):
    """Of the CSF it has the ventricles alone."""
    values = sitk.GetArrayFromImage(labels)
    deep = ndimage.distance_transform_edt(values > 0, labels.GetSpacing()) > 24
    values = values * ((values != CSF) | deep)
    left = np.arange(values.shape[2]) >= values.shape[2] // 2
    coded = np.where(left, np.array([0, 3, 2, 4])[values], np.array([0, 42, 41, 43])[values])
    coded[deep & (coded == 3)] = 28
    return with_values(labels, coded.astype(np.float32))


def test_freesurfers_names_and_numbers_give_the_same_tissues(tmp_path):
    wanted = {index: tissue for index, (_, tissue) in NAMES.items()}
    assert read_scheme(write_table(tmp_path / "dseg.tsv")).tissues == wanted
    assert {index: read_scheme("freesurfer").tissues.get(index, 0) for index in NAMES} == wanted


@pytest.mark.parametrize("modality", [0, 1], ids=["t1w", "t2w"])
def test_the_mask_of_labels_gains_the_csf_and_no_scalp(modality):
    *images, labels = with_skull(scan(3, 2.0))
    image, truth, given = read_volume(images[modality]), read_volume(labels), read_volume(aseg(labels))
    given.values[1, 1, 1] = 3  # a slip of the brush
    mask = brain_of_labels(given, image)
    assert dice(mask, truth.values > 0, [1]) > 0.97 > dice(given.values > 0, truth.values > 0, [1])
    assert mask[truth.values == CSF].mean() > (0.7, 0.85)[modality]  # on T1w it stops short of the skull
    assert not (mask & ~ndimage.binary_dilation(truth.values > 0, iterations=2)).any()
    assert dice(brain_of_labels(truth, image), truth.values > 0, [1]) > 0.995  # these have their CSF
    with pytest.raises(infantbrain.InputError, match="empty"):
        brain_of_labels(Volume(0 * given.values, given.grid), image)


def test_a_download_is_read_as_it_comes(tmp_path):
    root, truths, rows = tmp_path / "bobsrepository", [], ["participant_id\tsession_id\tage\tgestational_age"]
    for seed, session, age in VISITS:
        t1w, t2w, labels = with_skull(scan(age, 3.0, seed))
        subject = f"sub-11605{seed}"
        for ending, image in {"T1w": t1w, "T2w": t2w, "desc-aseg_dseg": aseg(labels)}.items():
            name = f"{subject}_ses-{session}_space-INFANTMNIacpc_{ending}.nii.gz"
            write(image, root / subject / f"ses-{session}/anat" / name)
        truths.append(read_volume(labels))
        rows.append(f"{subject}\tses-{session}\t{age}\t39.5")
    (root / "phenotype").mkdir()
    (root / "phenotype/sessions.tsv").write_text("\n".join(rows))
    (root / "phenotype/sessions.json").write_text(json.dumps({"age": {"Units": "months"}}))
    (root / "dataset_description.json").write_text(json.dumps({"Name": "BOBs"}))
    write_table(root / "dseg.tsv")

    result = infantbrain.build_library(root, bias_correction="no")  # N4 would triple the time
    library = Library(result)
    assert [entry.age_months for entry in library.scans] == [age for *_, age in VISITS]
    assert result.measures["structures"]["28"] == "Left-VentralDC" and not result.measures["automatic_labels"]
    assert not [text for text in result.warnings if "mask" in text]
    for entry, truth in zip(library.scans, truths, strict=True):
        found = library.tissues(entry).placed_on(truth.grid).values
        assert entry.modalities == ("t1w", "t2w")
        assert dice(found, truth.values, [GM, WM]) > 0.99 and dice(found, truth.values, [CSF]) > 0.75
