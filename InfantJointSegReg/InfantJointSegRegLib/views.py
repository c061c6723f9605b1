"""The ways in which a result can be shown in the slice and 3D views."""

from InfantBrainLib.scene.cortex import SURFACES
from InfantBrainLib.scene.view import View
from InfantJointSegRegLib.joint_nodes import JointNodes, TissueNodes
from InfantJointSegRegLib.titles import OF_A_SCAN


def views_of(result: TissueNodes) -> dict[str, View]:
    """The views whose node is in the scene, the tissues first, or without a library the structures."""
    if not isinstance(result, JointNodes):
        return _tissue_views(result, "")
    fixed = result.fixed
    behind = result.template if fixed is None else fixed.image
    across = {
        "key_points": ("Key points", result.image),
        "warped": ("Registered scan", behind),
        "warped_labels": ("Registered tissues", behind),
        "jacobian": ("Volume ratio to the fixed scan", behind),
        "fixed_key_points": ("Key points in the fixed scan", behind),
        "template_labels": ("Template's tissues", behind),
    }
    nodes = result.nodes
    return {
        **_tissue_views(result, ""),
        **{role: View(title, nodes[role], image) for role, (title, image) in across.items() if role in nodes},
        **({} if fixed is None else _tissue_views(fixed, "fixed scan's ")),
    }


def _tissue_views(scan: TissueNodes, whose: str) -> dict[str, View]:
    nodes, image, views = scan.nodes, scan.image, {}
    first = {} if scan.atlases else {"structures": OF_A_SCAN["structures"]}
    for role, name in (first | OF_A_SCAN | SURFACES).items():
        if role in nodes and not nodes[role].IsA("vtkMRMLTableNode"):
            title = whose + name
            beside = [scan.pial_surface] if role == "thickness" else []
            views[f"{scan.GROUP}.{role}"] = View(title[0].upper() + title[1:], nodes[role], image, beside)
    return views
