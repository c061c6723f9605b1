"""The real infants, each segmented once for all the tests that need it.

Run as a module, this renews the reference volumes.
"""

import json
from functools import cache
from pathlib import Path

import SimpleITK as sitk

import infantbrain
from benchmarks.spoiling import cropped
from Testing.support import DATA, dice

values = sitk.GetArrayFromImage
SIDES = "left and right are unknown"
VISITS = {"00": 0.5, "06": 6, "12": 12}
REFERENCE = Path(__file__).parent / "workflows/reference_volumes.json"
REFERENCE_SCANS = {
    f"cerebrum-{month}mo_{kind}": age for month, age in VISITS.items() for kind in ("T1w", "T2w")
}


def image(name):
    return cropped(sitk.ReadImage(DATA / f"real_infants/{name}.nii.gz"))


@cache
def segmented(name, age):
    return infantbrain.segment(**{name[-3:].lower(): image(name)}, age=age, passes=1)


def white_dice(one, other):
    theirs = sitk.Resample(other.labels, one.labels, interpolator=sitk.sitkNearestNeighbor)
    return dice(values(one.labels), values(theirs), [2])


def figures(result):
    names = ("GM", "WM", "CSF", "Left-Lateral-Ventricle", "Left-Thalamus", "Right-Hippocampus")
    return {"thickness": result.measures["thickness_mm"], **{name: result.volume_ml[name] for name in names}}


if __name__ == "__main__":
    results = {name: segmented(name, age) for name, age in REFERENCE_SCANS.items()}
    (weights,) = {result.measures["weights"] for result in results.values()}
    scans = {
        name: {key: round(value, 3) for key, value in figures(each).items()} for name, each in results.items()
    }
    REFERENCE.write_text(json.dumps({"weights": weights, "scans": scans}, indent=2) + "\n")
