"""All that is measured of one child's growth from a visit to the next."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from infantbrain.anatomy.visit import Visit, isointense_warnings
from infantbrain.geometry.grid import Volume
from infantbrain.io.results.outputs import shortened
from infantbrain.io.tables import Row
from infantbrain.methods.alignment import Alignment
from infantbrain.methods.growth import GrowthTable, bias_warnings, measure_growth, parcel_rows
from infantbrain.methods.surface_growth import SurfaceGrowth
from infantbrain.morphometry.cortex import measure_cortex
from infantbrain.registration.pairwise import Registration


@dataclass(frozen=True, eq=False)
class ChildGrowth:
    earlier: Visit
    later: Visit
    alignment: Alignment
    table: GrowthTable
    per_year: Volume
    on_surface: SurfaceGrowth | None
    of_cortex: list[Row]  # by lobe and by parcel

    @classmethod
    def of(
        cls,
        earlier: Visit,
        later: Visit,
        step: Registration,
        on_surface: SurfaceGrowth | None,
        *,
        by_parcel: bool,
    ) -> "ChildGrowth":
        alignment, rows = Alignment.of(earlier, later, step), list[Row]()
        table = measure_growth(earlier, later, alignment)
        # From the Jacobian as it is written, so that the two maps agree.
        per_year = replace(table.growth, jacobian=shortened(alignment.jacobian).values).per_year
        if by_parcel and earlier.labels is None and earlier.segmentation and later.segmentation:
            rows = parcel_rows(table.growth, measure_cortex(earlier.segmentation))
        return cls(earlier, later, alignment, table, Volume(per_year, earlier.grid), on_surface, rows)

    @property
    def segmented(self) -> bool:
        return bool(self.earlier.segmentation and self.later.segmentation)

    def cautions(self) -> Iterator[str]:
        """What limits the regions' factors, or why there are none. It holds for a registration of images."""
        for visit in (self.earlier, self.later) if self.segmented else ():
            yield from isointense_warnings(visit.names[0], visit.age)
        if self.segmented or self.earlier.labels is not None:
            yield from bias_warnings(self.table.regions["brain"].factor, segmented=self.segmented)
        else:
            instead = "only the whole brain's growth is given"
            yield from [*self.earlier.unrecognised(instead), *self.later.unrecognised(instead)][:1]
