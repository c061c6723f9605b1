"""The cache of kernels, and the helper that fills it."""

import os
import subprocess
import sys

import pytest

import infantbrain
from infantbrain.cli.compiling import OTHERS, SHARED, kernel_of
from Testing.support import scan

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
