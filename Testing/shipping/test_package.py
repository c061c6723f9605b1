"""scripts/package."""

import zipfile

import pytest

from infantbrain._version import VERSION
from Testing.shipping.packages import MODULES, SCRIPTED, contents, package, packaged


@pytest.mark.parametrize(
    ("arguments", "inside"),
    [([], ""), (["--macos", "34567"], "Slicer.app/Contents/Extensions-34567/InfantBrain/")],
)
def test_it_holds_every_file_where_slicer_looks_and_nothing_else(source, tmp_path, arguments, inside):
    expected = {name: (source / name).read_bytes() for name in ("LICENSE", "NOTICE")}
    for name in ("infantbrain", "InfantBrainLib", *MODULES):
        prefix = "" if name in MODULES else f"{name}/"
        expected |= {prefix + place: data for place, data in contents(source / name).items()}
    for stray in ("InfantDBM/scratch.py", "infantbrain/scan.nii.gz"):
        (source / stray).touch()

    path = packaged(source, tmp_path / "new/folder", *arguments)
    assert list(path.parent.iterdir()) == [path]
    with zipfile.ZipFile(path) as archive:
        found = {name: archive.read(name) for name in archive.namelist()}
        assert {entry.external_attr >> 16 for entry in archive.infolist()} == {0o100644}
    top = f"{path.stem}/{inside}"
    lines = found.pop(f"{top}share/Slicer-5.12/InfantBrain.s4ext").decode().splitlines()
    assert found == {f"{top}{SCRIPTED}/{place}": data for place, data in expected.items()}
    assert {"category Registration", "depends NA", f"scmrevision {VERSION}"} < set(lines)


def test_the_same_files_give_the_same_zip(source, tmp_path):
    first = packaged(source, tmp_path).read_bytes()
    (source / "LICENSE").touch()
    assert packaged(source, tmp_path).read_bytes() == first


def test_a_failed_write_leaves_the_earlier_zip(source, tmp_path):
    resource = pytest.importorskip("resource")
    path = packaged(source, tmp_path / "out")
    earlier = path.read_bytes()
    done = package(
        source,
        "--out",
        path.parent,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000)),
    )
    assert (done.returncode, done.stderr.partition(":")[0]) == (1, "No package was written")
    assert {each: each.read_bytes() for each in path.parent.iterdir()} == {path: earlier}


@pytest.mark.parametrize(
    ("addition", "message"),
    [
        ("slicerMacroBuildScriptedModule(NAME More SCRIPTS absent.py)", "absent.py, which is not a file"),
        ("slicerMacroBuildScriptedModule(NAME More RESOURCES LICENSE)", "would overwrite each other"),
        ("install(FILES LICENSE DESTINATION .)", "cannot tell what install("),
        ("if(APPLE)\nendif()", "cannot tell what if(APPLE)"),
    ],
)
def test_cmake_files_that_it_cannot_follow_are_refused(source, tmp_path, addition, message):
    (source / "InfantDBM/LICENSE").touch()
    with (source / "InfantDBM/CMakeLists.txt").open("a") as stream:
        stream.write(addition)
    done = package(source, "--out", tmp_path / "out")
    assert done.returncode == 1
    assert message in done.stderr
    assert not (tmp_path / "out").exists()


def test_a_version_is_not_taken_for_a_revision(source, tmp_path):
    done = package(source, "--out", tmp_path, "--macos", "5.12.4")
    assert done.returncode == 2
    assert "slicer.app.revision" in done.stderr
