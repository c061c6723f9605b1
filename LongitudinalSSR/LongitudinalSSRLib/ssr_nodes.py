"""The nodes that a run leaves in the scene."""

import json
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import slicer

from infantbrain.domain.ages import Age, parse_age
from infantbrain.domain.modalities import MODALITY_NAMES
from infantbrain.errors import InputError
from infantbrain.io.results.intensity_model import predict
from InfantBrainLib.scene.display import show_in_grey
from InfantBrainLib.scene.folder import Folder
from InfantBrainLib.scene.nodes import nodes_of
from InfantBrainLib.scene.outputs import volume_like
from InfantBrainLib.scene.sequences import items_of

FACTS = "InfantBrain.SSR"  # the browser's attribute for what is not a node, as JSON


def _node(role: str) -> Any:
    return property(lambda self: self.node(role))


def _by_modality(role: str) -> Any:
    return property(
        lambda self: {key: node for key in MODALITY_NAMES if (node := self.node(f"{role}_{key}"))}
    )


def _fact(key: str) -> Any:
    return property(lambda self: json.loads(self.browser.GetAttribute(FACTS))[key])


@dataclass(frozen=True)
class SSRNodes:
    """The result of a run. Its volumes lie where the target scan was displayed.

    Everything hangs on the browser node, so a loaded scene has it too. A node that the run did not
    make, or that has been deleted, is None.
    """

    browser: slicer.vtkMRMLSequenceBrowserNode  # plays every sequence

    ages = _fact("ages")  # months, youngest first
    target_age = _fact("target_age")
    model = _fact("model")  # logistic, quadratic, linear or constant
    warnings = _fact("warnings")
    brightest = _fact("brightest")  # the normalised intensity that is drawn white

    registered = _node("registered")  # a sequence of the scans, with their own intensities
    normalised = _by_modality("normalised")  # the same, with grey matter at 1
    fitted = _by_modality("fitted")  # sequences of the model at the scans' ages
    terms = _by_modality("terms")  # the model itself, as sequences of its six terms
    onset = _node("onset")  # months; -100 outside white matter
    rate = _node("rate")  # per month; 0 outside white matter
    onset_t2w = _node("onset_t2w")  # with both modalities: the same on T2w, where myelin shows later
    rate_t2w = _node("rate_t2w")
    onset_unknown = _node("onset_unknown")  # a label map of where the visits cannot tell the onset
    lobes = _node("lobes")  # a table of the onset in each lobe and deep region
    white_surface = _node("white_surface")  # a model, coloured by onset
    pial_surface = _node("pial_surface")  # likewise, if the network segmented the target
    inflated_surface = _node("inflated_surface")
    white_matter = _node("white_matter")
    labels = _node("labels")
    curves = _node("curves")
    landmark_errors = _node("landmark_errors")
    report = _node("report")  # HTML
    point = _node("point")
    chart = _node("chart")  # of the intensity at that point

    @classmethod
    def all_in(cls, scene: slicer.vtkMRMLScene) -> list[Self]:
        """Every result in a scene, oldest first."""
        return [
            cls(node) for node in nodes_of(scene, "vtkMRMLSequenceBrowserNode") if node.GetAttribute(FACTS)
        ]

    @property
    def transforms(self) -> list[slicer.vtkMRMLTransformNode]:
        """One for each of `ages`. As that scan's only parent, it aligns the scan with the target."""
        return [self.node(f"transform_{number}") for number in range(len(self.ages))]

    @property
    def masks(self) -> list[slicer.vtkMRMLLabelMapVolumeNode | None]:
        """For each of `ages`, the brain that was found in a whole head, where that scan was displayed."""
        return [self.node(f"mask_{number}") for number in range(len(self.ages))]

    @property
    def parent_transform(self) -> slicer.vtkMRMLTransformNode | None:
        """The transform under which the user has put the registered scans."""
        proxy = self.registered and self.browser.GetProxyNode(self.registered)
        return proxy and proxy.GetParentTransformNode()

    def node(self, role: str) -> slicer.vtkMRMLNode | None:
        return self.browser.GetNodeReference(f"ssr_{role}")

    def keep(self, role: str, node: slicer.vtkMRMLNode) -> None:
        self.browser.SetNodeReferenceID(f"ssr_{role}", node.GetID())

    def predict(self, age: Age, modality: str | None = None) -> slicer.vtkMRMLScalarVolumeNode:
        """Add the model's image at any age to the scene. The modality is T1w by default, if that was used."""
        months, models = parse_age(age), self.terms
        if not models:
            raise InputError("The model of this result has been deleted: run again.")
        if (key := (modality or next(iter(models))).lower()) not in models:
            raise InputError(f"There is no model of {modality}: choose {' or '.join(models)}.")
        name = f"{MODALITY_NAMES[key]} predicted at {months:.3g}mo"
        volume = Folder.around(self.browser).add(name, model_image(models[key], months))
        volume.SetAndObserveTransformNodeID(self.parent_transform and self.parent_transform.GetID())
        show_in_grey(volume, self.brightest)
        return volume


def model_image(terms: slicer.vtkMRMLSequenceNode, age: float) -> slicer.vtkMRMLScalarVolumeNode:
    volumes = items_of(terms)
    return volume_like(
        volumes[0], predict(np.array([slicer.util.arrayFromVolume(each) for each in volumes]), age)
    )
