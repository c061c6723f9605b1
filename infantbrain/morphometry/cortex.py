"""The cortex of a segmented scan: its parcels and its thickness."""

from dataclasses import dataclass

import numpy as np

from infantbrain.domain.parcels import LEFT, PARCELS, RIGHT
from infantbrain.domain.structures import OUTER_CSF, PAIRED, Part
from infantbrain.domain.tissues import GM, WM
from infantbrain.geometry.grid import Grid, Volume, bounding_box
from infantbrain.geometry.resample import resample, sample
from infantbrain.geometry.separable import smooth
from infantbrain.io.results.outputs import Boxed, LabelMap, Output
from infantbrain.io.tables import Row
from infantbrain.morphometry.parcels import Parcellation
from infantbrain.segmentation.builtin.segmenting import Segmentation
from infantbrain.segmentation.tissues import Tissues
from infantbrain.surface.points import WhiteSurface, white_surface
from infantbrain.surface.rays import thickness_at

_CORTEX, _WHITE = PAIRED[Part.CORTEX][:2], PAIRED[Part.WHITE_MATTER][:2]
_USABLE_VOXELS_MM, _WORKING_MM = (0.75, 1.05), 1.0
_SMOOTHING_MM = 0.8


@dataclass(frozen=True, eq=False)
class Cortex:
    """The maps are zero outside the cortex."""

    grid: Grid
    parcels: np.ndarray  # FreeSurfer's codes
    thickness: np.ndarray  # in millimetres
    rows: list[Row]  # one for each parcel

    @property
    def names(self) -> dict[int, str]:
        return {int(str(row["label"])): str(row["region"]) for row in self.rows}

    def outputs(self, whole: Grid) -> dict[str, Output]:
        """By role. The maps go onto the `whole` grid that ours was cropped from."""
        parcels = LabelMap(self.parcels, self.grid, self.names, whole=whole)
        maps = {"parcels": parcels, "thickness": Boxed(self.thickness, self.grid, whole=whole)}
        return {**maps, "parcel_table": self.rows} if self.rows else {**maps}

    @property
    def mean_thickness(self) -> float | None:
        return float(self.thickness[self.parcels > 0].mean()) if self.rows else None


def measure_cortex(found: Segmentation) -> Cortex:
    grid = found.grid
    parcels, thickness = np.zeros(grid.shape, np.uint16), np.zeros(grid.shape, np.float32)
    inside = _among(found.structures, _CORTEX)
    if not inside.any():
        return Cortex(grid, parcels, thickness, [])
    mantle = _mantle(found.tissues, found.structures)
    surface = white_surface(mantle.values[0], mantle.values[1], mantle.grid)
    if not len(surface.points):
        return Cortex(grid, parcels, thickness, [])
    atlas = Parcellation.of(found.tissues, found.to_frame, hindbrain=found.evidence.has_hindbrain)
    places = grid.points_in(inside)
    nearest = surface.numbers_at(places)
    numbers = atlas.numbers_at(surface.points)[nearest]
    numbers[nearest < 0] = atlas.numbers_at(places[nearest < 0])
    parcels[inside] = numbers + np.where(found.structures[inside] == _CORTEX[0], LEFT, RIGHT)
    if found.parcels is not None:
        parcels = np.where(inside & (found.parcels > 0), found.parcels, parcels)
    thickness[inside] = thickness_map(surface, mantle, places)
    counts, sums, squares = (
        np.bincount(parcels[inside], thickness[inside].astype(float) ** power, max(PARCELS) + 1)
        for power in range(3)
    )
    rows: list[Row] = []
    for side, structure in zip((LEFT, RIGHT), _CORTEX, strict=True):
        codes = [code for code in PARCELS if counts[code] and code // 1000 == side // 1000]
        for code in codes:
            mean = float(sums[code] / counts[code])
            rows.append(
                {
                    "region": PARCELS[code],
                    "label": code,
                    "volume_ml": float(found.millilitres[structure] * counts[code] / counts[codes].sum()),
                    "thickness_mm": mean,
                    "thickness_sd_mm": float(np.sqrt(max(squares[code] / counts[code] - mean**2, 0))),
                }
            )
    return Cortex(grid, parcels, thickness, rows)


def thickness_map(surface: WhiteSurface, mantle: Volume, places: np.ndarray) -> np.ndarray:
    """The thickness at `places` in the cortex. `mantle` holds the shares of white matter and of cortex."""
    at_points = thickness_at(surface, Volume(mantle.values.sum(axis=0), mantle.grid))
    numbers = surface.nearest.values.astype(np.intp)
    weight = (mantle.values[1] + np.float32(1e-3)) * (numbers > 0)
    spread = np.concatenate([[0], at_points]).astype(np.float32)[numbers]
    sums = smooth(np.array([weight * spread, weight]), _SMOOTHING_MM / mantle.grid.spacing)
    total, count = sample(Volume(sums, mantle.grid), places)
    return (total + 1e-6 * np.median(at_points)) / (count + 1e-6)


def _mantle(tissues: Tissues, structures: np.ndarray) -> Volume:
    """The shares of cerebral white matter and of cortex, on voxels that are nearly cubes of 1 mm."""
    box = bounding_box(_among(structures, _CORTEX), 2)
    within = Volume(_among(structures, (*_CORTEX, *_WHITE, OUTER_CSF)), tissues.grid).cropped(box)
    shares = Volume(np.array([tissues.share(WM)[box], tissues.share(GM)[box]]), within.grid)
    np.multiply(shares.values, within.values, out=shares.values)
    spacing = shares.grid.spacing
    if _USABLE_VOXELS_MM[0] <= spacing.min() and spacing.max() <= _USABLE_VOXELS_MM[1]:
        return shares
    grid = shares.grid.coarsened(_WORKING_MM / spacing)
    return Volume(np.clip(resample(shares, grid, interpolation="cubic"), 0, 1), grid)


def _among(structures: np.ndarray, codes: tuple[int, ...]) -> np.ndarray:
    return np.isin(structures, codes, kind="sort")  # the default makes an index of eight bytes for each voxel
