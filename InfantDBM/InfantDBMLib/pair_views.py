"""What the panel shows of a pair's growth: its views, its tables and its summary."""

from InfantBrainLib.scene.cortex import SURFACES
from InfantBrainLib.scene.view import View
from InfantDBMLib.growth_nodes import PairRun

TABLES = {"table": "Growth by region", "parcel_growth": "Growth by parcel"}
_VIEWS = {
    "growth": "Growth",
    "growth_per_year": "Growth per year",
    "warped": "Registered later scan",
    "labels": "Tissues",
    **{role: title.capitalize() for role, title in SURFACES.items()},
    "earlier_mask": "Brain mask",
}


def views_of(run: PairRun) -> dict[str, View]:
    """The views whose node is in the scene."""
    nodes = run.nodes
    behind = run.inputs.get("earlier") or nodes.get("warped")
    return {
        role: View(title, nodes[role], behind, [nodes.get("pial_surface")] if role == "growth" else [])
        for role, title in _VIEWS.items()
        if role in nodes
    }


def summary_of(run: PairRun) -> list[str]:
    return [f"The brain's volume grew {run.growth_factor['brain']:.3f} times. Red is growth, blue shrinkage."]
