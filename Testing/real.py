"""The real infants, each segmented once for all the tests that need it."""

from functools import cache

import SimpleITK as sitk

import infantbrain
from benchmarks.spoiling import cropped
from Testing.support import DATA, dice

values = sitk.GetArrayFromImage
SIDES = "left and right are unknown"


def image(name):
    return cropped(sitk.ReadImage(DATA / f"real_infants/{name}.nii.gz"))


@cache
def segmented(name, age):
    return infantbrain.segment(**{name[-3:].lower(): image(name)}, age=age, passes=1)


def white_dice(one, other):
    theirs = sitk.Resample(other.labels, one.labels, interpolator=sitk.sitkNearestNeighbor)
    return dice(values(one.labels), values(theirs), [2])
