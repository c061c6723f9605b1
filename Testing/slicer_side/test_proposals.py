"""The age and the modality that a panel fills in."""

import pytest
import SimpleITK as sitk

from InfantBrainLib import CohortTable
from Testing.slicer_side.panels import find, settle
from Testing.slicer_side.scenes import add_volume


@pytest.fixture
def load(scene, phantom, tmp_path):
    """Loads a scan of a BIDS folder, whose second session has no age."""
    (tmp_path / "sub-a").mkdir()
    (tmp_path / "sub-a/sub-a_sessions.tsv").write_text("session_id\tage_months\nses-1\t6.25\nses-3\t14\n")

    def loaded(session, modality):
        path = tmp_path / f"sub-a/ses-{session}/anat/sub-a_ses-{session}_{modality}.nii"
        path.parent.mkdir(parents=True, exist_ok=True)
        sitk.WriteImage(phantom.earlier.t1w, path)
        return scene.logics["Volumes"].AddArchetypeVolume(str(path), path.stem)

    return loaded


def test_the_scan_that_was_loaded_last_is_proposed_once_with_its_age(load, open_panel):
    load(3, "T1w")
    t1w, t2w = load(1, "T1w"), load(1, "T2w")
    panel = open_panel("InfantJointSegReg")
    ui = panel.ui
    assert (ui.movingT1wSelector.currentNode(), ui.movingT2wSelector.currentNode()) == (t1w, t2w)
    assert ui.movingAgeEdit.text == "6.25mo"
    assert 'The BIDS folder of "sub-a_ses-1_T2w" gives its age' in panel.status.messageLabel.text
    for selector in (ui.movingT1wSelector, ui.movingT2wSelector):
        selector.setCurrentNode(None)
    panel.enter()
    assert (ui.movingT2wSelector.currentNode(), ui.movingAgeEdit.text) == (None, "")
    later = load(3, "T2w")
    settle()
    assert (ui.movingT2wSelector.currentNode(), ui.movingAgeEdit.text) == (later, "14mo")


def test_a_proposed_age_goes_with_its_scan_and_a_typed_one_stays(scene, load, phantom, open_panel):
    first, second, third = (load(session, "T1w") for session in (1, 2, 3))
    panel = open_panel("InfantDBM")
    selector, age = panel.ui.earlierSelector, panel.ui.earlierAgeEdit
    named = add_volume(scene, phantom.earlier.t1w, "child 2wk")
    for node, expected in ((first, "6.25mo"), (third, "14mo"), (second, ""), (named, "2wk")):
        selector.setCurrentNode(node)
        assert age.text == expected
    age.text = "5mo"
    selector.setCurrentNode(first)
    assert (age.text, "gives its age as 6.25mo" in panel.status.messageLabel.text) == ("5mo", True)

    table = CohortTable.new(scene)
    table.add_volumes()
    assert [row["age"] for row in table.rows()] == ["2wk", "6.25mo", "", "14mo"]


def test_a_t2w_that_is_chosen_as_the_t1w_is_remarked_on(load, open_panel):
    t2w, panel = load(1, "T2w"), open_panel("LongitudinalSSR")
    find(panel, "t1w1Selector").setCurrentNode(t2w)
    assert find(panel, "age1Edit").text == "6.25mo"
    assert "is named like a T2w, but is chosen as the T1w" in panel.status.messageLabel.text
