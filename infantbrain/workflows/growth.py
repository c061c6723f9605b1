"""`growth`: how much each part of one child's brain grew between two scans."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import SimpleITK as sitk

from infantbrain.domain.ages import Age, parse_interval
from infantbrain.domain.structures import STRUCTURES
from infantbrain.domain.tissues import TISSUES
from infantbrain.geometry.grid import Volume
from infantbrain.io.images.reading import ImageSource, to_image
from infantbrain.io.labels.codings import region_names, with_segments
from infantbrain.io.labels.schemes import Scheme, SchemeSource, given_scheme, read_labels
from infantbrain.io.results.outputs import LabelMap, Output, shortened
from infantbrain.io.tables import Row
from infantbrain.library.references import BrainReference
from infantbrain.methods.automatic import isointense_warnings, segment_visit
from infantbrain.methods.growth import Growth, RegionGrowth, bias_warnings, from_both_visits, yearly
from infantbrain.methods.visits.registering import Witnesses, register_visits
from infantbrain.methods.visits.together import together
from infantbrain.methods.visits.witness import Witness
from infantbrain.parameters import RegistrationParameters
from infantbrain.preprocessing.plausibility import SHRUNK, growth_warnings
from infantbrain.preprocessing.scans import Channels, Scan, read_scan
from infantbrain.progress import Progress
from infantbrain.report.growth import growth_sections
from infantbrain.report.page import Picture, Table
from infantbrain.runner.record import Run
from infantbrain.segmentation.builtin.naming import Named
from infantbrain.segmentation.builtin.segmenting import Segmented
from infantbrain.workflows.register import RegistrationResult, comparable, prepared_pair, register_labels
from infantbrain.workflows.result import choose_parameters


class GrowthResult(RegistrationResult):
    """What `growth` found: a `RegistrationResult` whose fixed scan is the earlier one.

    A Jacobian above 1 is growth.

    Attributes
    ----------
    growth_factor : dict of float
        The later volume over the earlier one: of ``"brain"``, ``"GM"``, ``"WM"`` and ``"CSF"``, and of each
        structure by its FreeSurfer code, such as ``"10"``. With your own labels it has those instead.
    jacobian_per_year : SimpleITK.Image
        The Jacobian that a year at this rate would give.
    """

    _command = "growth"
    _roles = ("earlier", "later")
    _growth: Growth
    _table: list[Row]
    _named: Sequence[Named] = ()  # each visit's own segmentation

    @property
    def growth_factor(self) -> dict[str, float]:
        """Later volume over earlier: of `brain`, of each label by its number, and of any known tissues."""
        return self.measures["growth_factor"]

    @cached_property
    def jacobian_per_year(self) -> sitk.Image:
        """The Jacobian that a year at this rate would give."""
        return to_image(self._per_year())

    def _per_year(self) -> Volume:
        """From the Jacobian as it is written, so that the two maps agree."""
        return Volume(
            replace(self._growth, jacobian=shortened(self._jacobian).values).per_year, self._growth.grid
        )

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

    def _measure_structures(self, earlier: Named, later: Named) -> None:
        """Each tissue and structure, as both visits outline it."""
        self._named, found = (earlier, later), self._registration
        ways = [
            (
                Growth(route.jacobian_determinant(each.tissues.grid), each.tissues.grid, self._growth.years),
                each,
            )
            for route, each in ((found.fixed_to_moving, earlier), (found.moving_to_fixed, later))
        ]
        for name, code in TISSUES.items():
            self._add(
                name, None, from_both_visits(*(way.of_region(each.tissues.share(code)) for way, each in ways))
            )
        there, back = (way.of_labels(each.structures) for way, each in ways)
        for code in sorted(there.keys() & back.keys()):
            self._add(STRUCTURES[code].name, code, from_both_visits(there[code], back[code]))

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
        grid, outputs = self._growth.grid, super()._outputs()
        for prefix, scan, named in zip(
            ("", "later_"), (self._fixed, self._moving), self._named, strict=False
        ):
            outputs[f"{prefix}labels"] = scan.label_map(named.tissues.labels)
            outputs[f"{prefix}structures"] = LabelMap(
                scan.restored(named.structures).values, scan.grid, named.names
            )
        return outputs | {
            "jacobian_per_year": self._per_year(),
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
        each tissue. Without one, both scans are segmented, and every tissue and structure gets a factor.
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
        Its ``growth_factor["WM"]`` is the later volume of white matter over the earlier one.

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
    segmenting, registering, measuring = working.stages(
        segmenting=6 if regions is None else 0.1, registering=6, measuring=1
    )
    plain = parameters.method == "hammer" or parameters.segmentation == "em"
    plain |= regions is not None and parameters.segmentation == "auto"
    found, doubts = ([], []) if plain else _segmented(inputs, months, parameters.segmentation, segmenting)
    visits = [Witness.of(each, age) for each, age in found]
    pair = (visits[0], visits[1]) if visits else None
    result = measure_growth(
        run, parameters, inputs, months, pair, regions, scheme, symmetric=not plain, progress=registering
    )
    measuring.report(0.0, "Measuring the structures")
    if found and regions is None:
        result._measure_structures(
            *together([each.named for each, _ in found], visits, [result._registration])
        )
    result.warnings += doubts
    if (found or regions is not None) and parameters.method != "hammer":
        result.warnings += bias_warnings(result.growth_factor["brain"], segmented=bool(found))
    measuring.report(1.0)
    return result


def _segmented(
    scans: tuple[Scan, Scan], months: tuple[float, float], method: str, progress: Progress
) -> tuple[list[tuple[Segmented, float]], list[str]]:
    """Each scan's segmentation with its age, or neither's, and the warnings.

    If the first brain is clearly the larger, the scans were swapped, so each takes the other's age.
    """
    found, warnings = [], list[str]()
    ages = months[::-1] if scans[1].millilitres < SHRUNK * scans[0].millilitres else months
    for scan, age, part in zip(scans, ages, progress.split([1, 1]), strict=True):
        instead, name = "only the whole brain's growth is given", scan.names[0]
        automatic = segment_visit(replace(scan, age=age), method, name, instead=instead, progress=part)
        if automatic.segmented is None:
            return [], automatic.warnings
        found.append((automatic.segmented, age))
        warnings += [*automatic.warnings, *isointense_warnings(name, age)]
    return found, warnings


def measure_growth(
    run: Run,
    parameters: RegistrationParameters,
    inputs: tuple[Scan, Scan],
    months: tuple[float, float],
    witnesses: Witnesses | None,
    regions: np.ndarray | None = None,
    scheme: Scheme | None = None,
    *,
    symmetric: bool,
    progress: Progress,
) -> GrowthResult:
    """Measure growth between two scans that are prepared already."""
    registering, measuring = progress.stages(registering=12, measuring=1)
    if parameters.method == "hammer":
        earlier_to_later = register_labels(
            *inputs, parameters, scheme, same_subject=True, progress=registering
        )
    else:
        earlier_to_later = register_visits(
            *comparable(*inputs), months[0], witnesses, parameters, symmetric=symmetric, progress=registering
        )
    measuring.report(0.0, "Measuring growth")
    result = GrowthResult(run, parameters, *inputs, earlier_to_later)
    result._measure(months, regions, scheme)
    return result
