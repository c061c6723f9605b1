"""What the panel shows of a result: its views, and its scores."""

from InfantBrainLib.scene.view import View
from InfantBrainLib.widgets.scores import dice_lines, same_child_lines
from InfantForestRegLib.forest_nodes import ForestNodes


def views_of(result: ForestNodes) -> dict[str, View]:
    """The views whose node is in the scene."""
    fixed, nodes = result.fixed_image, result.nodes
    views = {
        "warped": ("Registered scan", fixed),
        "warped_template_like": ("Registered template-like scan", fixed),
        "template_like": ("Template-like scan", result.template_like),
        "confidence": ("Confidence", result.image),
        "surface": ("White matter distance", fixed),
        "warped_labels": ("Registered tissues", fixed),
        "template_labels": ("Template's tissues", fixed),
        "mask": ("Brain mask", result.image),
        "fixed_mask": ("Fixed scan's brain mask", fixed),
    }
    return {
        role: View(title, nodes[role], image, [result.surface] if role == "warped" else [])
        for role, (title, image) in views.items()
        if role in nodes
    }


def scores_of(result: ForestNodes) -> list[str]:
    dice = {"Dice after the initial transform": result.initial_dice, "Dice after registration": result.dice}
    lines = [f"Mean confidence: {result.measures['confidence']:.2f}.", *dice_lines(dice)]
    if result.distance_mm is not None:
        lines.append(f"Mean distance between the white matter surfaces: {result.distance_mm:.2f} mm.")
    for layer, mm in result.measures.get("cortical_distance_mm", {}).items():
        lines.append(f"Mean distance between the {layer} cortical surfaces: {mm:.2f} mm.")
    return [*lines, *same_child_lines(result.measures)]
