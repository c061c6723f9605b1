"""`growth`: how much each part of one child's brain grew between two scans."""

from functools import cached_property
from typing import Any

import numpy as np
import SimpleITK as sitk

from infantbrain.domain.ages import Age, parse_interval
from infantbrain.domain.tissues import TISSUES
from infantbrain.geometry.grid import Volume
from infantbrain.io.images.reading import ImageSource, to_image
from infantbrain.io.labels.codings import region_names, with_segments
from infantbrain.io.labels.schemes import Scheme, SchemeSource, given_scheme, read_labels
from infantbrain.io.results.outputs import Output
from infantbrain.io.tables import Row
from infantbrain.library.references import BrainReference
from infantbrain.methods.growth import Growth, RegionGrowth, yearly
from infantbrain.parameters import RegistrationParameters
from infantbrain.preprocessing.plausibility import growth_warnings
from infantbrain.preprocessing.scans import Channels, Scan, read_scan
from infantbrain.progress import Progress
from infantbrain.report.growth import growth_sections
from infantbrain.report.page import Picture, Table
from infantbrain.runner.record import Run
from infantbrain.workflows.register import RegistrationResult, prepared_pair, register_inputs
from infantbrain.workflows.result import choose_parameters


class GrowthResult(RegistrationResult):
    """What `growth` found: a `RegistrationResult` whose fixed scan is the earlier one.

    A Jacobian above 1 is growth.

    Attributes
    ----------
    growth_factor : dict of float
        The later volume over the earlier one: of ``"brain"``, of each label by its number, and of any known
        tissues.
    jacobian_per_year : SimpleITK.Image
        The Jacobian that a year at this rate would give.
    """

    _command = "growth"
    _roles = ("earlier", "later")
    _growth: Growth
    _table: list[Row]

    @property
    def growth_factor(self) -> dict[str, float]:
        """Later volume over earlier: of `brain`, of each label by its number, and of any known tissues."""
        return self.measures["growth_factor"]

    @cached_property
    def jacobian_per_year(self) -> sitk.Image:
        """The Jacobian that a year at this rate would give."""
        return to_image(Volume(self._growth.per_year, self._growth.grid))

    def _measure(self, ages: tuple[float, float], labels: np.ndarray | None, scheme: Scheme | None) -> None:
        months = ages[1] - ages[0]
        self._growth = growth = Growth(self._jacobian.values, self._jacobian.grid, months / 12)
        self._table = []
        self.measures = {
            "growth_factor": {},
            "growth_per_year": {},
            "interval_months": months,
            **self.measures,
        }
        self._add("brain", None, growth.of_region(self._brain))
        if labels is not None:
            for label, region in growth.of_labels(labels).items():
                self._add((scheme.names if scheme else {}).get(label, f"label {label}"), label, region)
            by_tissue = growth.of_labels(scheme.to_tissues(labels)) if scheme else {}
            for name, tissue in TISSUES.items():
                if tissue in by_tissue:
                    self._add(name, None, by_tissue[tissue])
        self.warnings += growth_warnings(self.growth_factor["brain"], *ages)

    def _add(self, name: str, label: int | None, region: RegionGrowth) -> None:
        key, per_year = name if label is None else str(label), yearly(region.factor, self._growth.years)
        self.measures["growth_factor"][key], self.measures["growth_per_year"][key] = region.factor, per_year
        if any(row["region"] == name and row["earlier_ml"] == region.earlier_ml for row in self._table):
            return  # a tissue that is exactly one label
        volumes = {"earlier_ml": region.earlier_ml, "later_ml": region.later_ml}
        self._table.append(
            {
                "region": name,
                "label": label,
                **volumes,
                "growth_factor": region.factor,
                "growth_per_year": per_year,
            }
        )

    def _outputs(self) -> dict[str, Output]:
        grid = self._growth.grid
        return super()._outputs() | {
            "jacobian_per_year": Volume(self._growth.per_year, grid),
            "mask": Volume(self._brain, grid),
            "table": self._table,
        }

    def _report(self) -> tuple[str, list[Picture | Table]]:
        sections = growth_sections(
            self._registration, self._jacobian, self._table, self.growth_factor["brain"]
        )
        return f"Growth over {12 * self._growth.years:.3g} months", sections


def growth(
    earlier: Channels,
    later: Channels,
    *,
    ages: tuple[Age, Age],
    labels: ImageSource | None = None,
    label_scheme: SchemeSource | None = None,
    earlier_mask: ImageSource | None = None,
    later_mask: ImageSource | None = None,
    brain_reference: BrainReference | None = None,
    parameters: RegistrationParameters | None = None,
    preset: str = "default",
    progress: Progress | None = None,
    **changes: Any,
) -> GrowthResult:
    """Measure how much each part of one child's brain grew between two scans.

    Parameters
    ----------
    earlier, later : path or SimpleITK.Image, or a list of them
        Two scans of one child. A list has one image for each contrast, such as ``[t1w, t2w]``, in the same
        order for both scans.
    ages : pair of str or float
        The age at each scan, such as ``("2wk", "1y")``. A number is months after term.
    labels : path or SimpleITK.Image, optional
        A label map of the earlier scan. Each label gets a growth factor, and with a `label_scheme` so does
        each tissue.
    label_scheme : str or path, optional
        The coding of the label maps, such as ``"bids"`` or ``"freesurfer"``, or a lookup table.
    earlier_mask, later_mask : path or SimpleITK.Image, optional
        Your own brain masks.
    brain_reference : library, or stripped images, optional
        Brains whose masks are registered to a whole head, in place of the built-in network's outline.
    parameters : RegistrationParameters, optional
        All the parameters at once, in place of a `preset`.
    preset : {"default", "paper"}, optional
        The best measured values, or the published ones.
    progress : Progress, optional
        It hears how far the work has come, and can cancel it.
    **changes
        Any fields of `RegistrationParameters`.

    Returns
    -------
    GrowthResult
        Its ``growth_factor["brain"]`` is the later volume of the brain over the earlier one.

    Raises
    ------
    InputError
        If a file cannot be read, or the ages are not in order.

    References
    ----------
    Aljabar et al., NeuroImage 39, 348 (2008).

    Examples
    --------
    >>> grown = infantbrain.growth("12mo_T1w.nii.gz", "24mo_T1w.nii.gz", ages=("12mo", "24mo"))
    >>> assert grown.growth_factor["brain"] > 1
    """
    months = parse_interval(ages)
    masks = {"earlier_mask": earlier_mask, "later_mask": later_mask, "brain_reference": brain_reference}
    run = Run(
        earlier=earlier, later=later, ages_months=months, labels=labels, label_scheme=label_scheme, **masks
    )
    parameters = choose_parameters(RegistrationParameters, parameters, preset, changes)
    reading, working = (progress or Progress()).stages(reading=1, working=13)
    reading.report(0.0, "Reading the scans")
    scheme = given_scheme(label_scheme)
    inputs = read_scan(earlier, "earlier", earlier_mask), read_scan(later, "later", later_mask)
    regions = None if labels is None else read_labels(labels, inputs[0].grid, inputs[0].mask)
    if labels is not None:
        scheme = with_segments(scheme, labels) if scheme else region_names(labels)
    inputs = prepared_pair(inputs, parameters, brain_reference, months, progress=reading)
    return measure_growth(run, parameters, inputs, months, regions, scheme, progress=working)


def measure_growth(
    run: Run,
    parameters: RegistrationParameters,
    inputs: tuple[Scan, Scan],
    months: tuple[float, float],
    regions: np.ndarray | None = None,
    scheme: Scheme | None = None,
    *,
    progress: Progress,
) -> GrowthResult:
    """Measure growth between two scans that are prepared already."""
    registering, measuring = progress.stages(registering=12, measuring=1)
    earlier_to_later = register_inputs(
        *inputs, parameters, same_subject=True, scheme=scheme, progress=registering
    )
    measuring.report(0.0, "Measuring growth")
    result = GrowthResult(run, parameters, *inputs, earlier_to_later)
    result._measure(months, regions, scheme)
    measuring.report(1.0)
    return result
