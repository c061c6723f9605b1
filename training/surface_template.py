"""The template on the sphere. Run `python -m training.surface_template DATA`: see docs/contributing.md.

Each label map's hemispheres, and their mirror images, are registered to fsaverage's sulcal depth and
curvature. The template is their mean, so it lies as fsaverage does, and holds none of fsaverage's values.
"""

import hashlib
import json
import sys
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from infantbrain.domain.parcels import LEFT, NUMBERED
from infantbrain.domain.structures import PAIRED, PARTS_OF_TISSUE, Part
from infantbrain.geometry.grid import Volume
from infantbrain.geometry.mesh import Mesh, Triangles, units
from infantbrain.geometry.resample import sample
from infantbrain.geometry.separable import smooth
from infantbrain.geometry.transforms import Affine
from infantbrain.progress import Progress
from infantbrain.segmentation.builtin.atlas import builtin_atlas
from infantbrain.segmentation.builtin.files import FORMAT, MANIFEST
from infantbrain.segmentation.builtin.frame import CAVITIES, REGIONS, grouped
from infantbrain.segmentation.builtin.placing import as_scan, find_pose
from infantbrain.segmentation.tissues import Tissues
from infantbrain.surface.folding import curvature_of, inflated
from infantbrain.surface.globe import globe, onto_globe, places_on
from infantbrain.surface.mantle import SIDES, mantle_of
from infantbrain.surface.pial import cortex_on
from infantbrain.surface.registering import CORTEX, features_of, registered
from infantbrain.surface.sphere import sphere_of
from infantbrain.surface.template import FOLDER, NAME
from infantbrain.surface.white import white_mesh
from training.maps import YOUNG, LabelMap, nearest, read_map

_ADULTS, _ADULT_WEIGHT = 6, 0.5  # they have no parcels, but steady the mean of the folds
_MIRROR = np.array([-1.0, 1.0, 1.0])


@dataclass(frozen=True, eq=False)
class Example:
    """One hemisphere, on the globe."""

    side: str
    weight: float
    features: np.ndarray
    votes: np.ndarray  # all 0 if its map has no parcels

    def on_side(self, side: str) -> "Example":
        if side == self.side:
            return self
        across = places_on(globe(), globe().points * _MIRROR)
        features = across.of(self.features) * np.r_[1, 1, 1, _MIRROR]
        return Example(side, self.weight, features, across.of(self.votes))

    def registered_to(self, template: np.ndarray) -> "Example":
        places = places_on(registered(globe(), self.features, template, Progress())[1], globe().points)
        return replace(self, features=places.of(self.features), votes=places.of(self.votes))


def examples_of(label_map: LabelMap) -> Iterator[Example]:
    regions, shares = REGIONS[CAVITIES:], label_map.shares()
    brain = as_scan(Volume(grouped(shares.values, regions), shares.grid))
    to_frame = find_pose(brain, builtin_atlas().guide(regions, hindbrain=True))
    parts, grid = label_map.parts.values, label_map.parts.grid
    codes = label_map.codes.placed_on(grid).values
    tissues = Tissues(
        smooth(np.array([np.isin(parts, each) for each in PARTS_OF_TISSUE.values()]), 0.5), grid
    )
    parcels = Volume(nearest(codes % LEFT, codes > LEFT) if (codes > LEFT).any() else 0 * codes, grid)
    for side in SIDES:
        mantle = mantle_of(tissues, _structures(codes, parts), to_frame, side)
        white = white_mesh(mantle, Progress())[0]
        cortex, sphere = cortex_on(white, mantle), sphere_of(white, Progress())
        depth, places = inflated(white, sphere)[1], to_frame.map_points(white.points)
        numbers = sample(parcels, white.points + 0.7 * white.normals, interpolation="nearest") * cortex
        votes = onto_globe(sphere, np.equal.outer(numbers, list(NUMBERED)).astype(float))
        features = features_of(sphere, depth, curvature_of(white), cortex, places)
        yield Example(side, YOUNG.get(label_map.name, _ADULT_WEIGHT), features, votes)


def _structures(codes: np.ndarray, parts: np.ndarray) -> np.ndarray:
    """In our own codes. Each voxel is on the side of the nearest white matter that has one."""
    left, right = (codes == code for code in PAIRED[Part.WHITE_MATTER][:2])
    table = np.zeros((len(Part), 2), np.uint8)
    for part, pair in PAIRED.items():
        table[part] = pair[:2]
    on_right = np.where(codes > LEFT, codes > 2 * LEFT, nearest(right, left | right))
    sided = np.isin(codes, table[table > 0])
    return np.where(sided, codes, table[parts, on_right.astype(np.intp)]).astype(np.uint8) * (parts > 0)


def fsaverage(side: str) -> np.ndarray:
    """The features of fsaverage5, from nilearn's package."""
    import nibabel
    from nilearn.datasets import fetch_surf_fsaverage

    files, name = fetch_surf_fsaverage("fsaverage5"), {"L": "left", "R": "right"}[side]
    (points, faces), (white, _), depth, curvature, thickness = (
        nibabel.GiftiImage.from_filename(files[f"{kind}_{name}"]).agg_data()
        for kind in ("sphere", "white", "sulc", "curv", "thick")
    )
    to_lps = Affine(np.diag([-1.0, -1.0, 1.0, 1.0]))
    sphere = Mesh(units(to_lps.map_points(points.astype(float))), Triangles(faces))
    cortex = ~sphere.triangles.largest_piece(thickness < 1.0)
    return features_of(sphere, depth, curvature, cortex, to_lps.map_points(white.astype(float)), passes=0)


def template_from(examples: list[Example], side: str) -> dict[str, np.ndarray]:
    target = fsaverage(side)
    placed = [each.on_side(side).registered_to(target) for each in examples]
    weights = [each.weight for each in placed]
    mean = np.average([each.features for each in placed], axis=0, weights=weights)
    features = (mean - mean.mean(axis=0)) / mean.std(axis=0)
    features[:, CORTEX] = mean[:, CORTEX]
    votes = globe().triangles.smoothed(
        np.average([each.votes for each in placed], axis=0, weights=weights), 1
    )
    votes += 1e-3 * globe().triangles.smoothed(votes, 100)  # so that the medial wall has its nearest parcel
    votes = np.rint(255 * votes / votes.sum(axis=1, keepdims=True)).astype(np.uint8)
    return {f"features_{side}": features.astype(np.float16), f"votes_{side}": votes}


def read_examples(data: Path) -> list[Example]:
    paths = [data / "structures" / f"{name}.nii.gz" for name in YOUNG]
    paths += sorted((data / "adult_heads").glob("head-*.nii.gz"))[:_ADULTS]
    return [example for path in paths for example in examples_of(read_map(path))]


def write_template(examples: list[Example]) -> None:
    arrays = {name: values for side in SIDES for name, values in template_from(examples, side).items()}
    FOLDER.mkdir(exist_ok=True)
    np.savez_compressed(FOLDER / NAME, **arrays)  # type: ignore[arg-type]
    checksum = hashlib.sha256((FOLDER / NAME).read_bytes()).hexdigest()
    manifest = {"format": FORMAT, "version": checksum[:8], "sha256": {NAME: checksum}}
    (FOLDER / MANIFEST).write_text(json.dumps(manifest, indent=2) + "\n")


if __name__ == "__main__":
    write_template(read_examples(Path(sys.argv[1])))
