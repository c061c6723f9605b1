"""Files as Slicer loads and saves them, and what the panels then say."""

import ast
import re
from pathlib import Path

import numpy as np
import pytest
import SimpleITK as sitk
import slicer
from PySide6 import QtGui, QtWidgets

from infantbrain.io.images.reading import read_volume
from infantbrain.io.labels.codings import own_scheme
from infantbrain.io.labels.schemes import read_labels
from InfantBrainLib.scene.cohort_table import CohortTable
from InfantBrainLib.widgets.controls import label_of, naming_controls
from Testing.slicer_side.panels import controls, press, warnings_shown
from Testing.slicer_side.pythonqt import unwrap
from Testing.slicer_side.scenes import add_segmentation, add_volume
from Testing.slicer_side.workers import Scripted
from Testing.support import ROOT, write

MODULES = ("InfantDBM", "InfantForestReg", "InfantJointSegReg", "LongitudinalSSR")


def load(scene, folder, name):
    path = write(sitk.Image(4, 4, 4, sitk.sitkUInt8) + 1, folder / f"{name}.nii.gz")
    node = scene.logics["Volumes"].AddArchetypeVolume(str(path), name)
    assert node.GetClassName() == "vtkMRMLScalarVolumeNode"
    return node


def test_labels_and_masks_are_offered_and_options_are_controls(scene, open_panel, tmp_path):
    node, labels = load(scene, tmp_path, "sub-01_dseg"), set()
    for panel in map(open_panel, MODULES):
        selectors = [
            w for w in controls(panel) if re.search(r"(?i)(labels|masks?)\d*Selector", w.objectName())
        ]
        assert selectors
        for selector in selectors:
            selector.setCurrentNode(node)
            assert selector.currentNode() is node, selector.objectName()
        labels |= {label.text() for label in unwrap(panel.parent).findChildren(QtWidgets.QLabel)}
    # Slicer has no panel for `evaluate` or `apply`.
    sources = [
        p
        for p in (ROOT / "infantbrain").rglob("*.py")
        if not re.search("cli|evaluate|apply|transform|_fields|__init__", str(p.relative_to(ROOT)))
    ]
    texts = [
        n.value for p in sources for n in ast.walk(ast.parse(p.read_bytes())) if isinstance(n, ast.Constant)
    ]
    options = {option for text in texts for option in re.findall(r"(?<!\S)--([a-z][a-z-]+)", str(text))}
    assert options >= {"label-scheme"}
    assert {f"{label_of(option)}:" for option in options} <= labels


def test_only_options_are_reworded():
    kept = '"my --scan" in /data/a--b/--c.nii'
    assert naming_controls(f"{kept}: give --brain-reference, or --mask (--bias-correction no).") == (
        f"{kept}: give “Brain reference”, or “Brain mask” (“Bias correction” no)."
    )


def test_a_panels_warnings_and_errors_name_its_controls(open_panel, pair):
    panel = open_panel("InfantDBM")
    panel.state.set("warnings", ["Give --brain-reference."])
    assert warnings_shown(panel) == ["Give “Brain reference”."]
    panel.ui.earlierSelector.setCurrentNode(pair[0])
    panel.ui.laterSelector.setCurrentNode(pair[1])
    panel.ui.earlierAgeEdit.text, panel.ui.laterAgeEdit.text = "1y", "2y"
    failing = Scripted(script="print(json.dumps({'error': 'Check --label-scheme.'})); sys.exit(2)")
    assert press(panel, "growth", failing) == "Check “Label scheme”."


def test_all_volumes_go_where_they_belong(scene, tmp_path):
    kinds = {
        "t1w": "space-T2w_T1w",
        "t2w": "T2w",
        "labels": "desc-aseg_dseg",
        "mask": "space-T2w_desc-brain_mask",
    }
    nodes = {key: load(scene, tmp_path, f"sub-01_ses-3mo_{name}") for key, name in kinds.items()}
    for name in ("label-GM_probseg", "label-WM_mask", "space-MNI_dseg"):
        load(scene, tmp_path, f"sub-01_ses-3mo_{name}")
    for name in ("aseg", "aparc+aseg", "baby_mask", "sub-03_dseg"):
        load(scene, tmp_path, name)
    other, table = load(scene, tmp_path, "sub-02_ses-T2_masked"), CohortTable.new(scene)
    assert table.add_volumes() == 2
    later = load(scene, tmp_path, "sub-02_ses-T2_dseg")
    assert (table.add_volumes(), table.add_volumes()) == (1, 0)
    assert [{key: row[key] for key in kinds if row[key]} for row in table.rows()] == [
        nodes,
        {"t1w": other, "labels": later},
    ]


def test_labels_join_a_scan_that_is_named_alike(scene, tmp_path):
    names = ("Ada_T1w", "Ada_mask", "T1", "aparc+aseg")
    nodes, table = [load(scene, tmp_path, name) for name in names], CohortTable.new(scene)
    assert table.add_volumes() == 2
    found = [(row["t1w"], row["mask"], row["labels"]) for row in table.rows()]
    assert found == [(nodes[0], nodes[1], None), (nodes[2], None, nodes[3])]


@pytest.mark.parametrize("place", ["Downloads", "."])
def test_a_report_lies_where_a_confined_browser_can_read_it(scene, open_panel, home, monkeypatch, place):
    (home / place).mkdir(exist_ok=True)
    report, pages = scene.AddNewNodeByClass("vtkMRMLTextNode"), []
    report.SetText("<p>é</p>")
    monkeypatch.setattr(
        QtGui.QDesktopServices, "openUrl", lambda url: not pages.append(Path(url.toLocalFile()))
    )
    open_panel("InfantDBM").open_report(report)
    (page,) = pages
    assert (page.parents[1], page.read_text("utf-8")) == (home / place, "<p>é</p>")
    assert not page.parent.name.startswith(".")


def test_the_core_reads_a_segmentation_that_slicer_saved(scene, phantom, tmp_path):
    truth = read_volume(phantom.earlier.labels)
    segments = {"Brain é": truth.values > 0, "white matter": truth.values == 2, "Cortex": truth.values == 1}
    node = add_segmentation(scene, add_volume(scene, phantom.earlier.t1w, "one"), segments)
    storage, path = slicer.vtkMRMLSegmentationStorageNode(), tmp_path / "Segmentation.seg.nrrd"
    storage.SetFileName(str(path))
    assert storage.WriteData(node) and sitk.ReadImage(path).GetNumberOfComponentsPerPixel() > 1
    scheme = own_scheme(path)
    assert list(scheme.names.values()) == list(segments)
    found = scheme.to_tissues(read_labels(path, truth.grid, truth.values > 0))
    assert np.array_equal(found, truth.values * (truth.values < 3))
