"""All that is measured of one child's growth from a visit to the next."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

from infantbrain.anatomy.visit import Visit, isointense_warnings
from infantbrain.geometry.grid import Volume
from infantbrain.io.results.outputs import shortened
from infantbrain.io.tables import Row
from infantbrain.methods.alignment import Alignment
from infantbrain.methods.estimates import estimates
from infantbrain.methods.growth import GrowthTable, bias_warnings, measure_growth, parcel_rows
from infantbrain.methods.surface_growth import SurfaceGrowth, surface_growth
from infantbrain.morphometry.cortex import measure_cortex
from infantbrain.morphometry.on_surface import Surfaces
from infantbrain.registration.pairwise import Registration


@dataclass(frozen=True, eq=False)
class ChildGrowth:
    earlier: Visit
    later: Visit
    alignment: Alignment
    table: GrowthTable
    by_images: GrowthTable  # the same table, unless the thickening was added to that
    on_surface: SurfaceGrowth | None

    @classmethod
    def of(
        cls,
        earlier: Visit,
        later: Visit,
        step: Registration,
        surfaces: tuple[Surfaces | None, Surfaces | None],
        thickened: Registration | None,
    ) -> "ChildGrowth":
        """`thickened` is the `step` with the cortex's thickening added, if that was asked for."""
        alignment = Alignment.of(earlier, later, step)
        table = by_images = measure_growth(earlier, later, alignment)
        if thickened is not None:
            alignment = Alignment.of(earlier, later, thickened)
            table = measure_growth(earlier, later, alignment)
        on_surface = surface_growth(*surfaces, alignment.registration.fixed_to_moving, table.growth.years)
        return cls(earlier, later, alignment, table, by_images, on_surface)

    @property
    def segmented(self) -> bool:
        return bool(self.earlier.segmentation and self.later.segmentation)

    @property
    def per_year(self) -> Volume:
        """From the Jacobian as it is written, so that the two maps agree."""
        written = replace(self.table.growth, jacobian=shortened(self.alignment.jacobian).values)
        return Volume(written.per_year, self.earlier.grid)

    @cached_property
    def rows(self) -> list[Row]:
        """Each region's factor, with both estimates of it."""
        volumes = [dict[str, float](), dict[str, float]()]
        if self.earlier.segmentation and self.later.segmentation and self.earlier.labels is None:
            volumes = [self.earlier.segmentation.volumes_alone, self.later.segmentation.volumes_alone]
        factors = self.by_images.factors
        return [{**row, **estimates(key, factors[key], *volumes)} for key, row in self.table.rows.items()]

    def cortex_rows(self) -> list[Row]:
        """The same for each lobe and parcel, unless the user gave labels."""
        if not (self.earlier.segmentation and self.later.segmentation) or self.earlier.labels is not None:
            return []
        before, after = measure_cortex(self.earlier.segmentation), measure_cortex(self.later.segmentation)
        return parcel_rows(self.table.growth, self.by_images.growth, before, after)

    def cautions(self) -> Iterator[str]:
        """What limits the regions' factors, or why there are none. It holds for a registration of images."""
        for visit in (self.earlier, self.later) if self.segmented else ():
            yield from isointense_warnings(visit.names[0], visit.age)
        if self.segmented or self.earlier.labels is not None:
            yield from bias_warnings(
                self.table.factors["brain"], thickened=self.alignment.registration.thickened
            )
        else:
            instead = "only the whole brain's growth is given"
            yield from [*self.earlier.unrecognised(instead), *self.later.unrecognised(instead)][:1]
