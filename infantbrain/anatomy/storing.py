"""A visit's anatomy as one file, from which it is read back exactly.

The file holds the segmentation before any correction, and how the images were prepared. It holds no image.
"""

import io
import json
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from infantbrain.anatomy.visit import Visit
from infantbrain.domain.modalities import MODALITY_NAMES
from infantbrain.geometry.grid import Grid, Volume
from infantbrain.geometry.transforms import Affine, BSpline
from infantbrain.io.results.arrays import open_arrays
from infantbrain.preprocessing.bias import spread
from infantbrain.preprocessing.scans import Scan
from infantbrain.segmentation.builtin.evidence import Evidence
from infantbrain.segmentation.builtin.segmenting import Segmentation
from infantbrain.segmentation.tissues import Tissues

FORMAT = 1
_SAME_AGE_MONTHS = 0.1


class Unusable(Exception):
    """Says why a stored anatomy is not that of a scan."""


def digests_of(visit: Visit) -> dict[str, str]:
    """Of its inputs: each image by its modality, and any mask."""
    return dict(zip((*visit.modalities, "mask"), visit.digests, strict=False))


def packed(visit: Visit, following: Visit | None = None) -> bytes:
    """`following` is the visit that the transform beside this file leads to."""
    found, content = visit.uncorrected or visit.segmentation, io.BytesIO()
    assert found is not None
    facts = {
        "format": FORMAT,
        "digests": digests_of(visit),
        "next": following and digests_of(following),
        "age": visit.age,
        "outline": visit.outline,
        "steps": dict(visit.steps),
        "warnings": [text for text in visit.warnings if text not in visit.notes],
    }
    arrays = {
        "grids": np.array([each.grid.to_world for each in visit.volumes]),
        "shape": np.array(visit.grid.shape),
    }
    for number, field in visit.bias.items():
        arrays |= {f"bias_{number}": field.values, f"bias_grid_{number}": field.grid.to_world}
    np.savez_compressed(content, visit=json.dumps(facts), **arrays, **_arrays_of(found))  # type: ignore[arg-type]
    return content.getvalue()


@dataclass(frozen=True, eq=False)
class Restored:
    scan: Scan
    segmentation: Segmentation
    digests: dict[str, str]
    following: dict[str, str] | None  # the digests of the visit that it was registered to


def restored(scan: Scan, path: Path, *, any_mask: bool) -> Restored:
    """The scan as `segment` prepared it. It may lack an image, and with `any_mask` its mask."""
    with _opened(path) as stored:
        facts = json.loads(str(stored["visit"]))
        if facts["format"] > FORMAT:
            raise Unusable("a newer version of InfantBrain wrote it")
        found, digests, modalities = _segmentation_in(stored), facts["digests"], []
        known, volumes, bias = [name for name in digests if name in MODALITY_NAMES], [], {}
        for number, (image, digest) in enumerate(zip(scan.volumes, scan.digests, strict=False)):
            named = scan.modalities[number : number + 1] or known
            if (modality := next((each for each in named if digests.get(each) == digest), None)) is None:
                raise Unusable(f"{scan.names[number]} is not the image that was segmented")
            place = known.index(modality)
            values, grid = image.values, Grid(image.grid.shape, stored["grids"][place])
            if (field := stored.get(f"bias_{place}")) is not None:
                bias[number] = Volume(field, Grid(field.shape, stored[f"bias_grid_{place}"]))
                values = values / spread(bias[number], grid)
            volumes.append(Volume(values, grid))
            modalities.append(modality)
        if not scan.grid.matches(
            Grid(tuple(stored["shape"].tolist()), stored["grids"][0])
        ) or not scan.grid.matches(volumes[0].grid):
            raise Unusable(
                f"it is on the voxels of the {MODALITY_NAMES[known[0]]}, which must be given first"
            )
        mask = Volume(found.mask, found.grid).placed_on(scan.grid)
        given = next(iter(scan.digests[len(volumes) :]), None)
        if given not in (digests.get("mask"), mask.digest) and not (any_mask and given is None):
            raise Unusable("the brain mask has changed")
        if scan.age is not None and abs(scan.age - facts["age"]) > _SAME_AGE_MONTHS:
            raise Unusable(f"the age was {facts['age']:.3g} months, and is now {scan.age:.3g}")
        prepared = replace(
            scan,
            modalities=tuple(modalities),
            volumes=volumes,
            bias=bias,
            digests=tuple(digests[name] for name in (*modalities, "mask") if name in digests),
            mask=mask.values,
            **{name: facts[name] for name in ("outline", "steps")},
            warnings=tuple(facts["warnings"]),
        )
        return Restored(prepared, found, digests, facts["next"])


def write_segmentation(found: Segmentation, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    np.savez_compressed(path, **_arrays_of(found))


def read_segmentation(path: Path) -> Segmentation:
    with open_arrays(path) as stored:
        return _segmentation_in(stored)


@contextmanager
def _opened(path: Path) -> Iterator[Mapping[str, Any]]:
    try:
        with open_arrays(path) as stored:
            yield stored
    except (
        OSError,
        ValueError,
        KeyError,
        TypeError,
        IndexError,
        EOFError,
        zipfile.BadZipFile,
        zlib.error,
    ) as error:
        raise Unusable("its file is damaged or missing") from error


def _arrays_of(found: Segmentation) -> dict[str, Any]:
    return {
        "shares": np.array([each[found.mask].astype(np.float16) for each in found.tissues.shares]),  # exactly
        "structures": found.structures,
        "vectors": found.to_atlas.vectors,
        "matrices": [found.grid.to_world, found.to_frame.matrix, found.to_atlas.grid.to_world],
        "facts": json.dumps(
            [list(found.millilitres.items()), asdict(found.evidence), found.helped, found.alone]
        ),
        **({} if found.parcels is None else {"parcels": found.parcels}),
    }


def _segmentation_in(stored: Mapping[str, Any]) -> Segmentation:
    structures, vectors, (to_world, to_frame, lattice) = (
        stored[name] for name in ("structures", "vectors", "matrices")
    )
    millilitres, evidence, helped, alone = json.loads(str(stored["facts"]))
    shares = np.zeros((3, *structures.shape), np.float32)
    shares[:, structures > 0] = stored["shares"]
    return Segmentation(
        Tissues(shares, Grid(structures.shape, to_world)),
        structures,
        dict(millilitres),
        Affine(to_frame),
        BSpline(vectors, Grid(vectors.shape[1:], lattice)),
        Evidence(**evidence),
        helped,
        alone,
        stored.get("parcels"),
    )
