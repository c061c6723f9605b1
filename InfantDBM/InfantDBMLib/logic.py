"""Growth between two scans in the scene."""

from functools import partial
from typing import Any

from infantbrain.errors import InputError
from infantbrain.io.ages import Age, parse_interval
from infantbrain.parameters import RegistrationParameters
from infantbrain.progress import Progress
from InfantBrainLib import Job
from InfantBrainLib.inputs import Regions, Scan, copy_labels, copy_scan, resizing_warnings
from InfantBrainLib.logic import Logic
from InfantDBMLib.growth_nodes import GrowthNodes, add_growth_nodes, growth_readers


class InfantDBMLogic(Logic):
    """Measures growth between scans in the scene."""

    def growth(
        self,
        earlier: Scan,
        later: Scan,
        *,
        ages: tuple[Age, Age],
        progress: Progress | None = None,
        **options: Any,
    ) -> GrowthNodes:
        """Measure growth, and wait for the result. The arguments are those of `start_growth`.

        >>> result = InfantDBMLogic().growth(earlier, later, ages=("12mo", "24mo"))
        >>> later.SetAndObserveTransformNodeID(result.transform.GetID())
        """
        return self.start_growth(earlier, later, ages=ages, **options).wait(progress)

    def start_growth(
        self,
        earlier: Scan,
        later: Scan,
        *,
        ages: tuple[Age, Age],
        labels: Regions | None = None,
        earlier_mask: Regions | None = None,
        later_mask: Regions | None = None,
        preset: str = "default",
        **parameters: Any,
    ) -> Job[GrowthNodes]:
        """Copy the inputs as the views show them, and return a job to poll, wait for or cancel.

        A scan is a volume node, or a list of them such as [T1w, T2w]. An age is text with a unit, or
        a number of months. `labels` are regions of the earlier scan; they and the brain masks are
        label maps or segmentations. Other keywords are fields of `RegistrationParameters`.
        """
        before, after = copy_scan(earlier, "earlier scan"), copy_scan(later, "later scan")
        if len(before) != len(after):
            raise InputError(
                f"The earlier scan has {len(before)} channel(s) and the later scan has {len(after)}: "
                "give the same contrasts for both, in the same order."
            )
        months = parse_interval(ages)
        checked = RegistrationParameters.preset(preset, **parameters)
        regions = {
            key: copy_labels(node, role, onto=scan[0].grid)
            for key, role, node, scan in (
                ("labels", "image of regions", labels, before),
                ("earlier_mask", "earlier mask", earlier_mask, before),
                ("later_mask", "later mask", later_mask, after),
            )
            if node is not None
        }
        arguments = {
            "earlier": before if len(before) > 1 else before[0],
            "later": after if len(after) > 1 else after[0],
            "ages": months,
            "preset": preset,
            **regions,
            **{name: getattr(checked, name) for name in parameters},
        }
        warnings = resizing_warnings([before[0], after[0]])
        warnings += regions["labels"].warnings if "labels" in regions else []
        return Job(
            self.scene,
            self.worker,
            "growth",
            arguments,
            readers=growth_readers(later_from_world=after[0].from_world),
            finish=partial(
                add_growth_nodes,
                scene=self.scene,
                name=f"{before[0].name} to {after[0].name}",
                label_names=regions["labels"].label_names if "labels" in regions else {},
            ),
            warnings=warnings,
        )
