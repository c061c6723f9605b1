"""The files that one stage of `dbm` hands to the next. The runner watches every path in them."""

from dataclasses import dataclass
from pathlib import Path

from infantbrain.geometry.grid import Grid, Volume
from infantbrain.geometry.transforms import Transform
from infantbrain.io.cohorts.sessions import Session
from infantbrain.io.images.reading import read_volume
from infantbrain.io.transforms.files import read_transform

_COARSE_MM = 3.0


@dataclass(frozen=True)
class Route:
    """Transform files, in the order in which a point meets them."""

    files: tuple[Path, ...]

    def read(self) -> Transform:
        transform = read_transform(self.files[0])
        for path in self.files[1:]:
            transform = transform.then(read_transform(path))
        return transform

    def then(self, other: "Route") -> "Route":
        return Route(self.files + other.files)


@dataclass(frozen=True)
class Placement:
    """The transforms between an atlas and one of its scans."""

    atlas_to_scan: Route
    scan_to_atlas: Route


@dataclass(frozen=True)
class Interval:
    """The growth from a scan to the subject's next."""

    transform: Path
    jacobian: Path
    months: float


def segmentation_file(session: Session) -> Path:
    return Path("work/segmented", session.folder, "segmentation.npz")


def read_mask(path: Path) -> Volume:
    volume = read_volume(path)
    return Volume(volume.values > 0, volume.grid)


def coarse_grid(atlas: Grid) -> Grid:
    """Where deformations are averaged and growth is tested."""
    return atlas.coarsened(max(_COARSE_MM / float(atlas.spacing[0]), 1.0))
