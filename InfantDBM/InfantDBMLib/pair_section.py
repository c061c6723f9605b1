"""The part of the panel that measures one pair of scans."""

import slicer

from infantbrain.errors import InputError
from InfantBrainLib import Job
from InfantBrainLib.samples.scans import SampleChild
from InfantBrainLib.scene.cortex import SURFACES
from InfantBrainLib.scene.view import show_layers
from InfantBrainLib.widgets.derivatives_chooser import DerivativesChooser
from InfantBrainLib.widgets.panel import Panel
from InfantBrainLib.widgets.reference_chooser import ReferenceChooser
from InfantBrainLib.widgets.surface_colours import SurfaceColours
from InfantDBMLib.growth_nodes import GrowthNodes
from InfantDBMLib.pair_parameters import PairParameters

_ROLES = ("earlier", "later", "earlierSecond", "laterSecond", "earlierMask", "laterMask", "labels")

_SAMPLE = "Make a simulated child's scans at 12 and 24 months, with tissues as regions, and choose them."


class PairSection:
    def __init__(self, panel: Panel) -> None:
        self._panel, ui = panel, panel.ui
        for role in _ROLES:
            panel.bind_node(role, getattr(ui, f"{role}Selector"))
        panel.bind_text("earlierAge", ui.earlierAgeEdit)
        panel.bind_text("laterAge", ui.laterAgeEdit)
        self._reference = ReferenceChooser(panel, ui.optionalSection.layout(), "pairReference")
        self._derivatives = DerivativesChooser(panel, ui.optionalSection.layout(), "pairDerivatives")
        self._form = panel.bind_parameters(
            "parameters", PairParameters, ui.advancedSection.layout(), {"method": ui.scansSection.layout()}
        )
        panel.bind_job(ui.growthButton, self._start, self._show)
        ui.samplePairButton.toolTip = _SAMPLE
        panel.bind_job(
            ui.samplePairButton,
            lambda: panel.logic.start_sample_child(ages=(12, 24)),
            self._use_sample,
            keep=False,
        )
        self._surface = panel.bind_list("surface", ui.surfaceBox, self._surfaces, self._show_surface)
        panel.bind_view(lambda: ui.surfaceBox.setVisible(len(self._surfaces()) > 1))
        self._colours = SurfaceColours(panel, ui.surfaceMapBox, lambda: panel.state.get_node(self._surface()))
        panel.bind_table(ui.tableView, lambda: panel.state.get_node("table"))

    def _use_sample(self, child: SampleChild) -> None:
        state = self._panel.state
        nodes = {"earlier": child.t1w[0], "later": child.t1w[1], "labels": child.labels[0]}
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
        self._background = scans[0][0]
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

    def _surfaces(self) -> dict[str, str]:
        present = [role for role in SURFACES if self._panel.state.get_node(role)]
        return {
            "none": "No surface",
            **{role: SURFACES[role].capitalize() for role in present},
        }

    def _show_surface(self) -> None:
        self._colours.apply()
        for role in SURFACES:
            if model := self._panel.state.get_node(role):
                model.SetDisplayVisibility(role == self._surface())

    def _show(self, result: GrowthNodes) -> None:
        for role in ("table", *SURFACES):
            self._panel.state.set_node(role, getattr(result, role))
        background = self._background if slicer.mrmlScene.IsNodePresent(self._background) else result.warped
        show_layers(background, [result.growth])
        self._show_surface()
