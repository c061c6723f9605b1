"""`growth`: how much each part of one child's brain grew between two scans."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import SimpleITK as sitk

from infantbrain.anatomy.child import Anatomy, Settings, anatomy_of
from infantbrain.anatomy.measuring import surfaces_of
from infantbrain.anatomy.sources import Derivatives, Sources
from infantbrain.anatomy.thickening import NOT_THICKENED, thickened
from infantbrain.anatomy.visit import Visit
from infantbrain.domain.ages import Age, parse_interval
from infantbrain.geometry.grid import Volume
from infantbrain.io.images.reading import ImageSource
from infantbrain.io.labels.codings import region_names
from infantbrain.io.labels.schemes import Scheme, SchemeSource, given_scheme
from infantbrain.io.results.outputs import Output
from infantbrain.io.tables import Row
from infantbrain.library.references import BrainReference
from infantbrain.methods.child_growth import ChildGrowth
from infantbrain.methods.label_maps import register_label_maps
from infantbrain.parameters import EngineParameters, RegistrationParameters, part_of
from infantbrain.preprocessing.plausibility import growth_warnings
from infantbrain.preprocessing.scans import Channels
from infantbrain.progress import Progress, each_of
from infantbrain.registration.recipes import recipe_named
from infantbrain.report.growth import growth_sections
from infantbrain.report.page import Section, Table
from infantbrain.report.surfaces import surface_growth_sections
from infantbrain.runner.record import Run
from infantbrain.workflows.documenting import documented
from infantbrain.workflows.given import pair_files
from infantbrain.workflows.library import preparation_with
from infantbrain.workflows.register import RegistrationResult
from infantbrain.workflows.result import choose_parameters


class GrowthResult(RegistrationResult):
    """What `growth` found: a `RegistrationResult` whose fixed scan is the earlier one.

    A Jacobian above 1 is growth.

    Attributes
    ----------
    growth_factor : dict of float
        The later volume over the earlier one: of ``"brain"``, ``"GM"``, ``"WM"`` and ``"CSF"``, and of each
        structure by its FreeSurfer code, such as ``"10"``. With your own labels it has those instead.
    table : list of dict
        Each region's volumes and ``growth_factor``. Beside it stand the factor from the ``images`` alone and
        that from ``segmentation``, and whether they ``disagree``.
    jacobian_per_year : SimpleITK.Image
        The Jacobian that a year at this rate would give.
    cortex_table : list of dict
        The same for the cortex of each lobe and each parcel, unless you gave labels.
    parcel_growth : list of dict
        With ``surfaces=True``, each parcel's ``expansion`` in area and its ``thickness_change_mm``.
    """

    _command = "growth"
    _roles = ("earlier", "later")

    def __init__(
        self, run: Run, parameters: RegistrationParameters, grown: ChildGrowth, of_cortex: Sequence[Row] = ()
    ) -> None:
        earlier, later, on_surface, self._grown = grown.earlier, grown.later, grown.on_surface, grown
        measures, edited = grown.table.measures, "yes" if earlier.edited or later.edited else "no"
        measures["edited"] = {"earlier": list(earlier.edited), "later": list(later.edited)}
        self.growth_factor: dict[str, float] = measures["growth_factor"]
        self.table = [{**row, "edited": edited} for row in grown.rows]
        self.cortex_table, self.parcel_growth = list(of_cortex), on_surface.rows if on_surface else []
        outputs: dict[str, Output] = {
            "jacobian_per_year": grown.per_year,
            "mask": Volume(earlier.mask, earlier.grid),
            "table": self.table,
            **({"cortex_table": self.cortex_table} if of_cortex else {}),
        }
        if earlier.labels is None and grown.segmented:
            outputs |= earlier.label_maps() | {f"later_{k}": each for k, each in later.label_maps().items()}
        if on_surface is not None:
            outputs |= {**on_surface.earlier.outputs(), **on_surface.outputs()}
            measures["surface_growth"] = on_surface.measures
        warnings = list(growth_warnings(self.growth_factor["brain"], earlier.age, later.age))
        super().__init__(run, parameters, grown.alignment, measures, warnings, outputs)
        self.measures["steps"] += ["parcels"] * bool(of_cortex)

    @cached_property
    def jacobian_per_year(self) -> sitk.Image:
        return self._image("jacobian_per_year")

    def _report(self) -> tuple[str, list[Section]]:
        grown, brain = self._grown, self.growth_factor["brain"]
        sections: list[Section] = [
            *growth_sections(self._registration, grown.alignment.jacobian, grown.rows, brain),
            *(surface_growth_sections(grown.on_surface) if grown.on_surface else ()),
        ]
        if self.cortex_table:
            caption = "The growth in volume of the cortex of each lobe and parcel."
            sections.append(Table("Cortex", caption, self.cortex_table))
        return f"Growth over {12 * grown.table.growth.years:.3g} months", sections


@documented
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
    derivatives: Derivatives | None = None,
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
    {label_scheme}
    earlier_mask, later_mask : path or SimpleITK.Image, optional
        Your own brain masks.
    {brain_reference, derivatives, parameters, preset, progress, changes}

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
        earlier=earlier,
        later=later,
        ages_months=months,
        labels=labels,
        label_scheme=label_scheme,
        derivatives=derivatives,
        **masks,
    )
    parameters = choose_parameters(RegistrationParameters, parameters, preset, changes)
    fetching, working, meshing, measuring = (progress or Progress()).stages(
        fetching=0.1, working=13, meshing=6 * parameters.surfaces, measuring=1
    )
    pair = pair_files(earlier=(earlier, earlier_mask), later=(later, later_mask), named=True)
    pair = [replace(pair[0], age=months[0], labels=labels), replace(pair[1], age=months[1])]
    scheme = given_scheme(label_scheme) or (None if labels is None else region_names(labels))
    if parameters.method == "hammer":
        *scans, step = register_label_maps(
            pair, scheme, polish=parameters.polish, same_subject=True, progress=working
        )
        anatomy = Anatomy([Visit.of(scan) for scan in scans], [step])
    else:
        settings = Settings(
            preparation_with(parameters, brain_reference, fetching),
            "em"
            if labels is not None and parameters.segmentation == "auto" and not derivatives
            else parameters.segmentation,
            engine=part_of(parameters, EngineParameters),
            recipe=recipe_named(parameters.recipe),
            scheme=scheme or Scheme({}, {}),
            labels="regions",
        )
        anatomy = anatomy_of(list(map(Sources(derivatives), pair)), settings, working)
    (first, second), step = anatomy.visits, anatomy.steps[0]
    doubts = list[str]()
    before, after = (
        surfaces_of(visit, doubts, part) if parameters.surfaces else None
        for visit, part in each_of(anatomy.visits, meshing)
    )
    measuring.report(0.0, "Measuring growth")
    moved = thickened(step, first, second) if parameters.thickening else None
    grown = ChildGrowth.of(first, second, step, (before, after), moved)
    result = GrowthResult(run, parameters, grown, grown.cortex_rows())
    result.warnings += [NOT_THICKENED] * (parameters.thickening and moved is None)
    result.warnings += [*doubts, *(() if parameters.method == "hammer" else grown.cautions())]
    measuring.report(1.0)
    return result
