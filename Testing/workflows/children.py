"""Phantom children for the tests of the methods that learn."""

import csv
import json
import subprocess
import sys

import numpy as np
import SimpleITK as sitk

from infantbrain.io.images.reading import read_volume
from Testing.support import scan, with_values

NEW = 9  # the seed of a child who is in no library


def freesurfer(labels):
    """With each hemisphere's own values, and no CSF."""
    values = sitk.GetArrayFromImage(labels)
    left = np.arange(values.shape[2]) >= values.shape[2] // 2
    return with_values(
        labels,
        np.where(left, np.array([0, 3, 2, 0])[values], np.array([0, 42, 41, 0])[values]).astype(np.int16),
    )


def row(seed, age, kinds=("t1w", "t2w"), labelled=True):
    made = scan(age, 2.5, seed)
    return {
        "subject": f"s{seed}",
        "session": f"m{age}",
        "age_months": age,
        **{kind: getattr(made, kind) for kind in kinds},
        **({"labels": freesurfer(made.labels)} if labelled else {}),
    }


def new(age=0.5, kinds=("t1w", "t2w"), prefix=""):
    made = scan(age, 2.5, NEW)
    return {prefix + "age": age, **{prefix + kind: getattr(made, kind) for kind in kinds}}


def truth(age, seed=NEW):
    return read_volume(scan(age, 2.5, seed).labels).values


def table(path):
    with path.open() as file:
        return list(csv.DictReader(file, delimiter="\t"))


def outputs(folder):
    """A run's files by role, and its record."""
    record = json.loads((folder / "result.json").read_text())
    return {role: folder / name for role, name in record["outputs"].items()}, record


def command(folder, *arguments):
    return subprocess.run(
        [sys.executable, "-m", "infantbrain", *map(str, arguments)],
        cwd=folder,
        capture_output=True,
        text=True,
    )


def edited(name, change):
    def damage(folder):
        content = json.loads((folder / name).read_text())
        change(content)
        (folder / name).write_text(json.dumps(content))

    return damage
