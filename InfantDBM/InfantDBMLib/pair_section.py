"""The part of the panel that measures one pair of scans."""

import slicer

from infantbrain.errors import InputError
from InfantBrainLib import Job
from InfantBrainLib.samples.scans import SampleChild
from InfantBrainLib.scene.view import show_layers
from InfantBrainLib.widgets.derivatives_chooser import DerivativesChooser
from InfantBrainLib.widgets.panel import Panel
from InfantBrainLib.widgets.proposals import ScanProposals
from InfantBrainLib.widgets.reference_chooser import ReferenceChooser
from InfantBrainLib.widgets.result_chooser import ResultChooser, Tables
from InfantDBMLib.growth_nodes import GrowthNodes, PairRun
from InfantDBMLib.pair_parameters import PairParameters
from InfantDBMLib.pair_views import TABLES, summary_of, views_of

_ROLES = ("earlier", "later", "earlierSecond", "laterSecond", "earlierMask", "laterMask", "labels")

_SAMPLE = "Make a simulated child's scans at 12 and 24 months, and choose them."


class PairSection:
    def __init__(self, panel: Panel) -> None:
        self._panel, ui = panel, panel.ui
        for time in _ROLES[:2]:
            ScanProposals(panel, {time: time}, f"{time}Age").bind({time: getattr(ui, f"{time}Selector")})
        for role in _ROLES[2:]:
            panel.bind_node(role, getattr(ui, f"{role}Selector"))
        panel.bind_text("earlierAge", ui.earlierAgeEdit)
        panel.bind_text("laterAge", ui.laterAgeEdit)
        self._reference = ReferenceChooser(panel, ui.optionalSection.layout(), "pairReference")
        self._derivatives = DerivativesChooser(
            panel, ui.advancedSection.layout(), "pairDerivatives", scene=True
        )
        self._form = panel.bind_parameters(
            "parameters", PairParameters, ui.advancedSection.layout(), {"method": ui.scansSection.layout()}
        )
        panel.bind_job(ui.growthButton, self._start, self._show, keep=False)
        ui.samplePairButton.toolTip = _SAMPLE
        panel.bind_job(
            ui.samplePairButton,
            lambda: panel.logic.start_sample_child(ages=(12, 24), spacing=1.5),
            self._use_sample,
            keep=False,
        )
        self.runs = ResultChooser(
            panel,
            ui.pairResultArea,
            PairRun.by_node,
            views_of=views_of,
            tables=self._tables,
            scores_of=summary_of,
        )

    def _use_sample(self, child: SampleChild) -> None:
        state = self._panel.state
        nodes = {"earlier": child.t1w[0], "later": child.t1w[1]}
        with slicer.util.NodeModify(state.node):
            for role in _ROLES:
                state.set_node(role, nodes.get(role))
            for key, age in zip(("earlierAge", "laterAge"), child.ages, strict=True):
                state.set(key, f"{age:g}mo")
        show_layers(child.t1w[0])

    def _start(self) -> Job[GrowthNodes]:
        state = self._panel.state
        scans, ages = [], []
        for time in ("earlier", "later"):
            first, second = state.get_node(time), state.get_node(f"{time}Second")
            if first is None:
                raise InputError(f"Choose the {time} scan.")
            if (age := state.text(f"{time}Age")) is None:
                raise InputError(f"Type the age at the {time} scan, such as 2wk, 6mo or 1.5y.")
            scans.append([first] if second is None else [first, second])
            ages.append(age)
        if scans[0][0] is scans[1][0]:
            raise InputError(f'"{scans[0][0].GetName()}" is both the earlier and the later scan: choose two.')
        return self._panel.logic.start_growth(
            *scans,
            ages=tuple(ages),
            labels=state.get_node("labels"),
            earlier_mask=state.get_node("earlierMask"),
            later_mask=state.get_node("laterMask"),
            brain_reference=self._reference.chosen(),
            derivatives=self._derivatives.chosen(),
            **self._form.changes,
        )

    def _tables(self) -> Tables:
        if (run := self.runs.chosen()) is None:  # a scene of version 0.3.0 or before has only its last table
            return {TABLES["table"]: self._panel.state.get_node("table")}
        return {title: run.nodes.get(role) for role, title in TABLES.items()}

    def _show(self, result: GrowthNodes) -> None:
        self._panel.state.set("tab", "pair")
        self.runs.choose(result.node)
