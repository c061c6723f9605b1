"""The page for reviewing a study, and a scan's slices, in a real browser and from files."""

import base64
import io
import json
import re
import shutil

import numpy as np
import pytest
import SimpleITK as sitk
from PIL import Image
from playwright.sync_api import expect, sync_playwright

import infantbrain
from infantbrain.io.cohorts.exclusions import ratings_in
from infantbrain.report.review import review_page
from Testing.heads import in_head
from Testing.support import sample
from Testing.workflows.studies import counted

CHROMIUM = shutil.which("chromium")
ODD = '=<img src=x onerror="document.title=1">'


@pytest.fixture(scope="module")
def page():
    if CHROMIUM is None:
        pytest.skip("Chromium is absent")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM)
        yield browser.new_page(offline=True, viewport={"width": 1200, "height": 800})
        browser.close()


@pytest.fixture(scope="module")
def head(tmp_path_factory):
    result, folder = (
        infantbrain.segment(t1w=in_head(sample(12)[0]["t1w"], "t1w"), age=12, passes=1),
        tmp_path_factory.mktemp("head"),
    )
    result.save(folder)
    return result, folder


def test_a_reports_pictures_face_one_way_whatever_the_header_says(tmp_path):
    image, pages = sample(12, (3.0, 3.0, 3.0))[0]["t1w"], []
    turned = sitk.Image(image)
    turned.SetDirection((np.diag([-1.0, -1, 1]) @ np.reshape(image.GetDirection(), (3, 3))).ravel())
    for number, each in enumerate((image, turned)):
        record = infantbrain.segment(t1w=each, age=12, passes=1).save(tmp_path / str(number))
        pages.append(record.with_name("report.html").read_text())
    for title in ("Structures", "Cortical thickness", "brain mask"):
        found = (re.search(rf'{title}</h2>.*?base64,([^"]+)', page, re.DOTALL)[1] for page in pages)
        one, other = (np.ravel(Image.open(io.BytesIO(base64.b64decode(each))).convert("L")) for each in found)
        assert np.corrcoef(one, other)[0, 1] > 0.95, title


def test_a_whole_head_has_an_intracranial_volume(head):
    true = np.count_nonzero(sitk.GetArrayFromImage(sample(12)[1])) * 0.008
    assert (
        head[0].volume_ml["intracranial"]
        == head[0].measures["intracranial_ml"]
        == pytest.approx(true, rel=0.05)
    )


def test_a_stored_head_is_restored_with_its_bias_field(head):
    with counted() as calls:
        again = infantbrain.segment(t1w=in_head(sample(12)[0]["t1w"], "t1w"), age=12, derivatives=head[1])
    assert not calls and again.measures == head[0].measures and "bias_ratio" in again.measures["preparation"]
    assert np.array_equal(again._visit.volumes[0].values, head[0]._visit.volumes[0].values)


def test_a_reviewer_rates_a_thousand_scans_by_keyboard_and_saves_the_table(page, head, tmp_path):
    record = json.loads((head[1] / "result.json").read_text())
    for number in range(1000):
        (folder := tmp_path / f"sub {number}#/ses-1").mkdir(parents=True)
        record["measures"]["quality"]["score"] = (number * 7 % 1000) / 1000
        record["inputs"]["name"], record["warnings"] = (
            [ODD if number == 143 else f"sub {number}#", "ses-1"],
            [ODD],
        )
        (folder / "result.json").write_text(json.dumps(record))
        shutil.copyfile(head[1] / "thumbnail.jpg", folder / "thumbnail.jpg")
    (tmp_path / "review.html").write_text(review_page(tmp_path, []), encoding="utf-8")
    page.goto((tmp_path / "review.html").as_uri())
    page.wait_for_function("document.images[0].naturalWidth > 0")
    assert page.evaluate("[...document.images].filter(image => image.naturalWidth).length") < 100
    for key in ("3", "3", "1", "ArrowUp", "2", "ArrowDown", "1", "k", "0"):
        page.keyboard.press(key)
    page.reload()
    expect(page.locator("#count")).to_have_text("3 rated, 2 rejected")
    with page.expect_download() as download:
        page.keyboard.press("s")
    download.value.save_as(tmp_path / download.value.suggested_filename)
    expected = {"sub 0#": "reject", ODD: "reject", "sub 286#": "doubtful"}
    assert ratings_in(tmp_path / "ratings.tsv") == {
        (name, "ses-1"): rating for name, rating in expected.items()
    }
    assert page.title() == "Review of 1000 scans"
    assert review_page(tmp_path, []).count('data-rating="reject"') == 2


def test_a_reader_steps_through_the_slices_and_switches_the_outlines(page, head):
    page.goto((head[1] / "report.html").as_uri())
    view, pictures = page.locator(".stack .view"), []
    page.locator("#step-8").focus()
    for act in (
        lambda: None,
        lambda: page.keyboard.press("ArrowRight"),
        page.get_by_label("White matter").uncheck,
        page.get_by_label("Parcels").check,
    ):
        act()
        pictures.append(view.screenshot())
    assert len(set(pictures)) == 4
    expect(page.locator("h2").last).to_have_text("Methods")
