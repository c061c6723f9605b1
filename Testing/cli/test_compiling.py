"""The cache of kernels, and the helper that fills it."""

import os
import shutil
import subprocess
import sys

import pytest

import infantbrain
from infantbrain.cli.compiling import OTHERS, SHARED, kernel_of
from Testing.support import ROOT, scan

DOT = """
import sys
import numpy as np
from infantbrain.cli.compiling import compiling_shown
from infantbrain.registration.optimiser import dot
with compiling_shown(print):
    print(int(dot(np.ones(3, sys.argv[1]), np.full(3, 2, sys.argv[1]))))
"""
COLD, WARM = "Compiling, on first use only\n6\n", "6\n"


def started(cache, *words, script=DOT, threads="1"):
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(cache), "INFANTBRAIN_THREADS": threads}
    command = [sys.executable, "-c", script, *words]
    return subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True)


def said(*processes):
    return [each.communicate()[0] for each in processes]


def test_jobs_that_start_at_once_lose_no_kernel_and_a_damaged_one_is_made_again(tmp_path):
    kinds = "float32", "float64"
    assert said(*(started(tmp_path, kind) for kind in kinds)) == [COLD, COLD]
    files = list(tmp_path.rglob("*.*"))
    assert [path.suffix for path in files] == [".nbc", ".nbc"]
    files[0].write_bytes(files[0].read_bytes()[:100])
    assert sorted(said(*(started(tmp_path, kind) for kind in kinds))) == [WARM, COLD]


@pytest.fixture
def installed(tmp_path, monkeypatch):
    """A copy of the package, which new processes import."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")
    ignored = shutil.ignore_patterns("__pycache__", "data")
    return shutil.copytree(ROOT / "infantbrain", tmp_path / "infantbrain", ignore=ignored)


def test_a_change_in_inlined_code_or_a_constant_or_the_version_reaches_the_kernel(installed, tmp_path):
    start = "from infantbrain._kernels import inline, kernel\nfrom infantbrain."
    sources = {
        "number": "NUMBER = 1",
        "inner": f"{start}number import NUMBER\n@inline\ndef inner(): return NUMBER + 10",
        "middle": f"{start}inner import inner\n@inline\ndef middle(): return inner()",
        "outer": f"{start}middle import middle\n@kernel\ndef outer(): return middle()",
    }
    for name, text in sources.items():
        (installed / f"{name}.py").write_text(text)

    def after(name, text):
        (installed / f"{name}.py").write_text(text)
        script = "from infantbrain.outer import outer; print(outer(), len(outer.stats.cache_hits))"
        value, hits = said(started(tmp_path / "cache", script=script))[0].split()
        return int(value), "loaded" if int(hits) else "compiled"

    assert after("unrelated", "") == (11, "compiled")
    assert after("unrelated", "OTHER = 1") == (11, "loaded")
    assert after("inner", sources["inner"].replace("10", "20")) == (21, "compiled")
    assert after("number", "NUMBER = 2") == (22, "compiled")
    assert after("_version", "VERSION = '99'") == (22, "compiled")


def test_the_keys_are_the_same_in_every_process_and_cover_the_vector_instructions(installed, tmp_path):
    script = """
from infantbrain.cli.compiling import OTHERS, SHARED, kernel_of
for entry in SHARED + OTHERS:
    print(kernel_of(entry)[0]._cache._cache_file.path("").name)
"""
    (before,) = said(started(tmp_path, script=script))
    for name in "geometry/_blend.py", "registration/_trilinear.py":
        with (installed / name).open("a") as file:
            file.write("# a fix\n")
    (after,) = said(started(tmp_path, script=script.replace("SHARED + OTHERS", "OTHERS + SHARED")))
    kept = {name.rsplit(".", 2)[0] for name in set(before.split()) & set(after.split())}
    assert not {"_field_kernels.displace", "warp._warp"} & kept
    assert {"separable._convolve", "optimiser.dot", "attributes._edges"} <= kept


def test_kernels_run_where_no_folder_is_writable(tmp_path):
    """Permissions do not stop the superuser, so the refusal is made where numba tries a folder."""
    refusing = "import tempfile\ndef refuse(**_): raise PermissionError\ntempfile.TemporaryFile = refuse\n"
    assert said(started(tmp_path, "float32", script=refusing + DOT, threads="2")) == [COLD]
    assert not list(tmp_path.rglob("*.nbc"))


def test_a_helper_compiles_what_the_run_has_not_asked_for_yet(tmp_path):
    script = """
import time
from infantbrain._kernels.stored import is_missing
from infantbrain.cli.compiling import SHARED, compiling_shown, kernel_of
kernel, signature = kernel_of(SHARED[-1])
with compiling_shown(print):
    for _ in range(1200):
        if is_missing(kernel, signature):
            time.sleep(0.1)
    kernel.compile(signature)
print("loaded")
"""
    assert said(started(tmp_path, script=script, threads="2")) == ["loaded\n"]


def test_the_table_has_the_types_that_a_registration_uses():
    infantbrain.register(scan(12).t1w, scan(0.5).t1w)
    assert [entry for entry in SHARED if kernel_of(entry)[1] not in kernel_of(entry)[0].signatures] == []


@pytest.mark.parametrize("entry", OTHERS, ids=lambda entry: entry.split()[0])
def test_the_other_entries_compile(entry):
    kernel, signature = kernel_of(entry)
    assert kernel.compile(signature) is not None
