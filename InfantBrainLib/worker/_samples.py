"""Scans the core's simulated children. It needs the worker's packages, so only the worker runs it.

The job's arguments are `ages`, with a list for each child, and `spacing`. The outputs are
`<child>_<age>_t1w`, `…_t2w` and `…_labels`. After 12 months, every second child has grown more
around one spot.
"""

import json
import sys
from pathlib import Path

import numpy as np
import SimpleITK as sitk

from infantbrain.io.results.record import RECORD_NAME, Record
from infantbrain.samples.children import SampleChild

_SPOT_LPS, _SPOT_SIGMA_MM, _SWELLING = (20.0, -20.0, 5.0), 12.0, 0.25
_ALIKE_UNTIL_MONTHS = 12


def _swollen(image: sitk.Image, interpolator: int) -> sitk.Image:
    grid = image.GetSize(), image.GetOrigin(), image.GetSpacing(), image.GetDirection()
    offsets = sitk.GetArrayFromImage(sitk.PhysicalPointSource(sitk.sitkVectorFloat64, *grid)) - _SPOT_LPS
    nearness = np.exp(-np.square(offsets).sum(axis=-1, keepdims=True) / (2 * _SPOT_SIGMA_MM**2))
    field = sitk.GetImageFromArray(-_SWELLING * nearness * offsets, isVector=True)
    field.CopyInformation(image)
    return sitk.Resample(image, sitk.DisplacementFieldTransform(field), interpolator)


def _scan(out: Path, *, ages: list[list[float]], spacing: float) -> None:
    out.mkdir()
    outputs = {}
    for child, own_ages in enumerate(ages):
        brain = SampleChild(child)
        for number, age in enumerate(own_ages):
            done = (child + number / len(own_ages)) / len(ages)
            print(json.dumps({"progress": done, "message": "Simulating the sample scans"}), flush=True)
            scan = brain.scan(age, spacing=spacing)
            t1w, t2w, labels = scan.t1w, scan.t2w, scan.labels
            if child % 2 and age > _ALIKE_UNTIL_MONTHS:
                labels = _swollen(labels, sitk.sitkNearestNeighbor)
                # Interpolation widens the outline.
                t1w, t2w = (sitk.Mask(_swollen(image, sitk.sitkLinear), labels) for image in (t1w, t2w))
            for kind, image in (("t1w", t1w), ("t2w", t2w), ("labels", labels)):
                role = f"{child}_{age:g}_{kind}"
                outputs[role] = f"{role}.nrrd"
                sitk.WriteImage(image, str(out / outputs[role]))
    record = Record(
        command="samples", parameters={}, inputs={}, outputs=outputs, measures={}, warnings=[], seconds=0
    )
    (out / RECORD_NAME).write_text(record.to_json(), encoding="utf-8")


if __name__ == "__main__":
    _job = json.loads(Path(sys.argv[1]).read_text(encoding="utf-8"))
    _scan(Path(_job["out"]), **_job["arguments"])
