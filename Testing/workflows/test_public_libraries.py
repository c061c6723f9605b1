"""Against a loopback server with the phantom. TemplateFlow itself is never asked."""

import json
import shutil
import socket
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

import infantbrain
from infantbrain import Cancelled, InputError, Progress
from infantbrain.cli import worker
from infantbrain.io.images.reading import read_volume
from infantbrain.io.public_libraries import (
    PUBLIC_LIBRARIES,
    cache_folder,
    download_folder,
    is_cached,
    public_library,
)
from infantbrain.library.store import Library
from infantbrain.workflows.library import resolve_library
from infantbrain.workflows.library.public import fetch_cohort
from Testing.support import dice, scan
from Testing.templateflow import MNI, MNI_AGES, UNC, point_at, serving, unmapped, write_mni, write_unc
from Testing.workflows.children import NEW, command

SPACING = 4.0
FIRST, SECOND = MNI.format(1, "T1w"), MNI.format(1, "T2w")


@pytest.fixture(scope="module")
def images(tmp_path_factory):
    folder = tmp_path_factory.mktemp("served")
    write_mni(folder, SPACING)
    write_unc(folder, SPACING)
    return folder


@pytest.fixture
def server(images, tmp_path, monkeypatch):
    with serving(images) as server:
        point_at(monkeypatch, server.url + "/", tmp_path)
        yield server


@pytest.fixture
def offline(tmp_path, monkeypatch):
    """A port of our own on which nothing listens."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        point_at(monkeypatch, f"http://127.0.0.1:{held.getsockname()[1]}", tmp_path)
        yield


@pytest.fixture(scope="module")
def built(images, tmp_path_factory):
    """Of the first and last ages alone, to save time."""
    folder = tmp_path_factory.mktemp("user")
    with serving(images) as server, pytest.MonkeyPatch.context() as patch:
        point_at(patch, server.url, folder)
        patch.setitem(
            PUBLIC_LIBRARIES, "mni-infant", replace(public_library("mni-infant"), ages={1: 1, 8: 24})
        )
        result = infantbrain.get_library("mni-infant")
    return SimpleNamespace(result=result, cache=folder / "cache")


@pytest.fixture
def cached(built, offline, monkeypatch):
    monkeypatch.setenv("INFANTBRAIN_CACHE", str(built.cache))
    return built.result.folder


def fetch(progress=None):
    return fetch_cohort(public_library("mni-infant"), progress or Progress())


def downloaded():
    return sorted(path.name for path in download_folder("mni-infant").iterdir())


def state(folder):
    return {path: (path.lstat().st_mtime_ns, path.lstat().st_size) for path in folder.rglob("*")}


def labels_against_truth(library, entry):
    truth = read_volume(scan(entry.age_months, SPACING).labels).padded(3)
    return library.tissues(entry).placed_on(truth.grid).values, truth.values


def test_mni_infant_is_fetched_to_two_years(server):
    assert tuple(row["age_months"] for row in fetch()) == MNI_AGES
    assert server.asked == [
        MNI.format(n, end) for n in range(1, 9) for end in ("T1w", "T2w", "desc-brain_mask")
    ]


def test_mni_infant_is_labelled_and_credited(built):
    library = Library(built.result)
    assert [entry.age_months for entry in library.scans] == [1, 24]
    assert all(dice(*labels_against_truth(library, entry)) > 0.7 for entry in library.scans)
    assert "Fonov" in built.result.measures["credits"]["mni-infant"]["citation"]
    assert "McGill University" in built.result.outputs["report"].read_text()
    assert any("true size" in text for text in built.result.warnings)
    assert not library.age_warnings(0, library.scans) and library.age_warnings(-1.5, library.scans)


def test_the_cache_needs_no_network_and_stays_as_it_is(cached, tmp_path):
    before = state(cached)
    job = {"function": "get_library", "arguments": {"name": "mni-infant"}, "out": str(cached)}
    (tmp_path / "job.json").write_text(json.dumps(job))
    assert worker.run(tmp_path / "job.json") == 0
    assert resolve_library("mni-infant") == cached
    copy = infantbrain.get_library("mni-infant", out=tmp_path / "copy")
    assert copy.folder == tmp_path / "copy"
    assert infantbrain.library_info(copy) == infantbrain.library_info("mni-infant")
    assert state(cached) == before


def test_the_command_prints_the_terms(cached, tmp_path):
    done = command(tmp_path, "library", "get", "mni-infant", "--out", "here")
    assert done.returncode == 0, done.stderr
    assert "Licence: MNI" in done.stdout and "NeuroImage 47" in done.stdout and "true size" in done.stderr
    assert Library(tmp_path / "here").credits


def test_a_folder_of_that_name_wins(cached, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mni-infant").mkdir()
    assert resolve_library("mni-infant") == tmp_path / "mni-infant"
    with pytest.raises(InputError, match=r"mni_infant is not a library.*mni-infant or unc-infant"):
        resolve_library("mni_infant")
    with pytest.raises(InputError, match="choose from mni-infant, unc-infant"):
        infantbrain.get_library("../mni-infant")


def test_what_is_made_from_it_keeps_the_credit(cached):
    made = scan(3, SPACING, NEW)
    own = [{"subject": "own", "age_months": 3, "t1w": made.t1w, "labels": made.labels}]
    larger = infantbrain.build_library(own, extend="mni-infant", label_scheme="bids")
    assert larger.measures["subjects"] == 2 and Library(larger).credits == Library(cached).credits
    model = infantbrain.train_forest("mni-infant", ages="1mo", modalities="t2w", trees=2, samples=2000)
    assert "McGill" in (model.folder / "credits.json").read_text() and "true size" in model.warnings[0]
    assert json.loads(model.outputs["manifest"].read_text())["subjects"] > 1  # so no scan is its own child's


def test_unc_infant_is_fetched_on_first_use_and_mended(server, caplog):
    library = Library(resolve_library("unc-infant"))
    assert "CC BY 4.0" in caplog.text and "PLoS ONE" in caplog.text
    assert len(server.asked) == 12 and UNC.format(2, "label-GM_probseg") in server.asked
    assert [entry.modalities for entry in library.scans] == [("t2w",), ("t1w",), ("t1w",)]
    for entry in library.scans:
        found, truth = labels_against_truth(library, entry)
        left_out = np.pad(unmapped(truth[3:-3, 3:-3, 3:-3]), 3)
        assert dice(found, truth) > 0.9 and dice(found[left_out], truth[left_out], (1, 2)) > 0.6
    (library.folder / "atlas/mask.nii.gz").unlink()
    assert not is_cached("unc-infant")
    assert infantbrain.library_info("unc-infant")["subjects"] == 1 and len(server.asked) == 12


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("cut", "broke off after"),
        ("hung up", "broke off after 0 bytes"),
        ("cut, with no length", "damaged"),
        ("garbled", "damaged"),
        ("page", "not an image"),
        ("huge", "over 500 MB"),
        (503, "error 503"),
        (404, "does not offer that file"),
        (403, "does not offer that file"),
    ],
)
def test_a_failed_download_is_named_leaves_nothing_and_is_resumed(server, fault, cause):
    server.faults[SECOND] = [fault] * 3
    with pytest.raises(InputError, match=f"{server.url}/{SECOND}: .*{cause}"):
        infantbrain.get_library("mni-infant")
    assert downloaded() == [FIRST.rpartition("/")[2]] and not cache_folder("mni-infant").exists()
    server.faults[SECOND] = ["cut"]  # once is not too often
    assert len(fetch()) == 8 and server.asked.count(FIRST) == 1 and len(downloaded()) == 24


def test_cancelling_keeps_the_finished_files(server):
    progress = Progress(lambda _, message: message.endswith("T2w.nii.gz") and progress.cancel())
    with pytest.raises(Cancelled):
        infantbrain.get_library("mni-infant", progress=progress)
    assert server.asked == [FIRST, SECOND]
    assert downloaded() == [FIRST.rpartition("/")[2]]


def test_no_network_is_one_line(offline, tmp_path):
    done = command(tmp_path, "library", "get", "unc-infant")
    assert done.returncode == 2 and "Traceback" not in done.stderr
    assert "cannot be reached" in done.stderr and "TEMPLATEFLOW_HOME" in done.stderr


@pytest.mark.parametrize("address", ["mirror", "file:///mirror"])
def test_a_mirror_that_is_no_web_address_is_named(server, monkeypatch, address):
    monkeypatch.setenv("INFANTBRAIN_TEMPLATEFLOW_URL", address)
    with pytest.raises(InputError, match="does not start with https://"):
        fetch()


def test_a_cache_that_cannot_be_written_is_named(server, tmp_path):
    (tmp_path / "cache").write_text("a file")
    with pytest.raises(InputError, match="set INFANTBRAIN_CACHE"):
        infantbrain.get_library("mni-infant")
    assert not server.asked


def test_the_clients_files_are_used_and_left_alone(server, images, tmp_path):
    home = shutil.copytree(images, tmp_path / "templateflow")
    failed = MNI.format(8, "desc-brain_mask")
    (home / FIRST).write_bytes(b"")
    (home / SECOND).unlink()
    (home / SECOND).symlink_to("not fetched by DataLad")
    (home / failed).write_text("<?xml version='1.0'?><Error><Code>NoSuchKey</Code></Error>")
    before = state(home)
    rows = fetch()
    assert server.asked == [FIRST, SECOND, failed] and rows[1]["t1w"] == home / MNI.format(2, "T1w")
    assert state(home) == before
